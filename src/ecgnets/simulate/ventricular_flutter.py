"""Draw ventricular flutter and fibrillation, of which the annotated databases hold a single patient.

All leads follow one phase, whose rate wanders. Each lead adds up three harmonics of it, whose own phases drift, under
an envelope. One number, the chaos, sets how much all of these vary: 0 is a regular flutter, and 1 is fibrillation.
"""

import numpy as np

from ecgnets.simulate.sampling import log_uniform

# What wanders is drawn at this spacing, and runs straight in between.
_KNOT_S = 0.4
_RATE_HZ = (3.3, 7)
# The largest sizes of the second and third harmonics, against the first.
_MOST_SECOND_HARMONIC = 0.35
_MOST_THIRD_HARMONIC = 0.12
# The smallest amplitude of a lead, in QRS heights. The largest is 1.
_LEAST_SIZE = 0.1


def ventricular_flutter(leads: int, samples: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Return ``(leads, samples)`` of waves at 200 to 420 a minute, from regular to chaotic, in QRS heights."""
    clock = np.arange(samples) / fs
    knots = np.arange(0, clock[-1] + 1, _KNOT_S)
    chaos = rng.uniform(0, 1)

    mean_rate_hz = rng.uniform(*_RATE_HZ)
    rates_hz = rng.normal(mean_rate_hz, 0.05 + chaos, len(knots))
    cycles = np.cumsum(_KNOT_S * rates_hz)
    phase = 2 * np.pi * np.interp(clock, knots, cycles)

    waves = np.zeros((leads, samples))
    for lead in waves:
        sizes = (1, rng.uniform(0, _MOST_SECOND_HARMONIC), rng.uniform(0, _MOST_THIRD_HARMONIC))
        for harmonic, size in enumerate(sizes, start=1):
            first_phase = rng.uniform(0, 2 * np.pi)
            phase_steps = rng.normal(0, 0.7 * chaos, len(knots))
            drift = np.interp(clock, knots, first_phase + np.cumsum(phase_steps))
            lead += size * np.sin(harmonic * phase + drift)

        log_envelope = rng.normal(0, 0.05 + 0.4 * chaos, len(knots))
        envelope = np.exp(np.interp(clock, knots, log_envelope))
        lead *= log_uniform(rng, _LEAST_SIZE, 1) * envelope
    return waves
