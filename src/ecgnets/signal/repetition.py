"""Notice a signal that repeats faster than any human heart, without detecting a beat."""

import numpy as np

from ecgnets.signal.filters import WORKING_RATE, band_pass, resample
from ecgnets.signal.quality import Stretch, touches

_WINDOW = 4 * WORKING_RATE
_WINDOWS = 6
# Above the fastest human rhythms that have separate complexes, and up to a mouse's.
_TOO_FAST_BPM = (265, 800)
_QRS_BAND_HZ = (8.0, 36.0)
# The least correlation of the slopes' energy with itself one cycle later, and its least share of the best.
_REGULAR = 0.4
_NEARLY_BEST = 0.75
_SLOWEST_LAG = 2 * WORKING_RATE


def fast_rates_bpm(signal: np.ndarray, fs: float, dead: list[Stretch]) -> np.ndarray:
    """For some live windows of a signal: the rate at which it repeats if that is too fast, and NaN otherwise."""
    length = _WINDOW // WORKING_RATE * round(fs)
    starts = np.linspace(0, len(signal) - length, min(len(signal) // length, _WINDOWS)).astype(int)
    # The line across a dead stretch has only rounding errors, and those repeat.
    starts = starts[~touches(starts, starts + length, dead)]
    return np.array([_fast_rate(resample(signal[start : start + length], fs)) for start in starts])


def _fast_rate(window: np.ndarray) -> float:
    energy = np.convolve(
        band_pass(window, *_QRS_BAND_HZ, reach_s=0.2).astype(float) ** 2, np.hanning(7), "same"
    )
    energy -= energy.mean()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(energy, 2 * _WINDOW)) ** 2)[:_SLOWEST_LAG]
    longest, shortest = (round(60 * WORKING_RATE / bpm) for bpm in _TOO_FAST_BPM)
    lags = np.arange(shortest, longest + 1)
    least = max(_REGULAR * correlation[0], _NEARLY_BEST * correlation[shortest:].max())
    height = correlation[lags]
    cycles = lags[(height > least) & (height > correlation[lags - 1]) & (height >= correlation[lags + 1])]
    return 60 * WORKING_RATE / cycles[0] if len(cycles) else np.nan
