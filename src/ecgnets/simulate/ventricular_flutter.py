"""Draw ventricular flutter and fibrillation, of which the annotated databases hold a single patient."""

import numpy as np

_KNOT_S = 0.4


def ventricular_flutter(leads: int, samples: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Return ``(leads, samples)`` of waves at 200 to 420 a minute, from regular to chaotic, in QRS heights."""
    clock = np.arange(samples) / fs
    knots = np.arange(0, clock[-1] + 1, _KNOT_S)
    chaos = rng.uniform(0, 1)
    cycles = np.cumsum(_KNOT_S * rng.normal(rng.uniform(3.3, 7), 0.05 + chaos, len(knots)))
    phase = 2 * np.pi * np.interp(clock, knots, cycles)
    waves = np.zeros((leads, samples))
    for lead in waves:
        for harmonic, size in enumerate((1, rng.uniform(0, 0.35), rng.uniform(0, 0.12)), start=1):
            drift = np.interp(
                clock, knots, rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.7 * chaos, len(knots)))
            )
            lead += size * np.sin(harmonic * phase + drift)
        envelope = np.exp(np.interp(clock, knots, rng.normal(0, 0.05 + 0.4 * chaos, len(knots))))
        lead *= np.exp(rng.uniform(np.log(0.1), 0)) * envelope
    return waves
