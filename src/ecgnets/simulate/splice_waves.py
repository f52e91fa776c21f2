"""The waves that a spliced lead cannot take from its patient: those of ectopic and fibrillating atria, and noise."""

import numpy as np

from ecgnets.simulate.rhythms import FLUTTER_CYCLE_S

# The rate and the size of fibrillation waves are drawn at this spacing, and run straight in between.
_FIBRILLATION_KNOT_S = 0.3
_FIBRILLATION_RATE_HZ = (4.5, 7.5)
_FIBRILLATION_RATE_DEVIATION_HZ = 1.0
# Amplitudes, in heights of the patient's P wave.
_FIBRILLATION_SIZE = (0.02, 0.35)
_FLUTTER_SIZE = (0.3, 1)
# The interval at this percentile is taken for two flutter waves.
_TWO_WAVES_PERCENTILE = 5
_NOISE_KNOT_S = 2.0
# The logarithm of the usual deviation of muscle noise, which is 0.25% to 1.5% of the QRS's height.
_LOG_NOISE_LEVEL = (-6, -4.2)


def ectopic_p_waves(sinus_waves: np.ndarray, lags_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the P waves of another focus: smaller, inverted or biphasic, and earlier or later.

    ``sinus_waves`` are ``(beats, lags)``. Their mean is replaced, and each keeps its own noise.
    """
    usual = sinus_waves.mean(axis=0)
    shift_s = rng.uniform(-0.03, 0.05)
    moved = np.interp(lags_s - shift_s, lags_s, usual, left=0, right=0)

    bump_centre_s = rng.uniform(-0.2, -0.1)
    bump_width_s = rng.uniform(0.015, 0.03)
    bump = np.exp(-0.5 * ((lags_s - bump_centre_s) / bump_width_s) ** 2)

    gain = rng.uniform(-0.7, 1.1)
    bump_height = rng.normal(0, 0.4) * np.ptp(usual)
    return sinus_waves - usual + gain * moved + bump_height * bump


def fibrillation_waves(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return waves whose rate and size wander, in heights of the P wave, at the seconds of ``clock``."""
    size = rng.uniform(*_FIBRILLATION_SIZE)
    knots = np.arange(0, clock[-1] + 1, _FIBRILLATION_KNOT_S)

    mean_rate_hz = rng.uniform(*_FIBRILLATION_RATE_HZ)
    rates_hz = rng.normal(mean_rate_hz, _FIBRILLATION_RATE_DEVIATION_HZ, len(knots))
    cycles = np.cumsum(_FIBRILLATION_KNOT_S * rates_hz)
    phase = 2 * np.pi * np.interp(clock, knots, cycles)

    swells = rng.uniform(0.3, 1.5, len(knots))
    envelope = size * np.interp(clock, knots, swells)
    return envelope * _sawtooth(phase, skew=0.3)


def flutter_waves(
    clock: np.ndarray,
    times_s: np.ndarray,
    intervals_s: np.ndarray,
    is_flutter: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a sawtooth that keeps in step with the beats at ``times_s``, in heights of the P wave."""
    two_waves_s = np.percentile(intervals_s[is_flutter], _TWO_WAVES_PERCENTILE)
    cycle_s = np.clip(two_waves_s / 2, *FLUTTER_CYCLE_S)
    # Each interval holds a whole number of waves.
    cycles_at_beats = np.cumsum(np.round(intervals_s / cycle_s))
    cycles = np.interp(clock, times_s, cycles_at_beats) + rng.random()

    waves = _sawtooth(2 * np.pi * cycles, skew=rng.uniform(-0.5, 0.5))
    return waves * rng.uniform(*_FLUTTER_SIZE)


def muscle_noise(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return white noise that comes and goes, in QRS heights."""
    knots = np.arange(0, clock[-1] + _NOISE_KNOT_S, _NOISE_KNOT_S)
    usual_log_level = rng.uniform(*_LOG_NOISE_LEVEL)
    unsteadiness = rng.uniform(0, 1)
    levels = np.exp(usual_log_level + unsteadiness * rng.normal(size=len(knots)))
    return np.interp(clock, knots, levels) * rng.normal(size=len(clock))


def _sawtooth(phase: np.ndarray, skew: float) -> np.ndarray:
    """Return a sine that its second harmonic tilts to one side."""
    return np.sin(phase) + skew * np.sin(2 * phase)
