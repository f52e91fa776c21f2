"""Notice a signal that repeats faster than any human heart, without detecting a beat.

A detector's refractory period would hide such a rate. The autocorrelation of the QRS band's energy has none: its
first high peak lies one cycle out.
"""

import numpy as np

from ecgnets.signal.filters import WORKING_RATE, band_pass, resample
from ecgnets.signal.quality import Stretch, touches

# At most so many windows of so many seconds are looked at, spread over the signal.
_MOST_WINDOWS = 6
_WINDOW_S = 4
# Above the fastest human rhythms that have separate complexes, and up to a mouse's.
_LOWEST_BPM = 265
_HIGHEST_BPM = 800
_QRS_BAND_HZ = (8.0, 36.0)
_FILTER_REACH_S = 0.2
# The energy is smoothed over so many samples, about one complex.
_SMOOTHING_SAMPLES = 7
# The energy must correlate at least so well with itself one cycle later.
_REGULAR = 0.4
# And at least this share as well as at the best lag up to `_LONGEST_CYCLE_S`, where a human rhythm would show.
_NEARLY_BEST = 0.75
_LONGEST_CYCLE_S = 2


def fast_rates_bpm(signal: np.ndarray, fs: float, dead: list[Stretch]) -> np.ndarray:
    """Return for some live windows of a signal the rate at which it repeats, if that is too fast, or else NaN."""
    length = _WINDOW_S * round(fs)
    n_windows = min(len(signal) // length, _MOST_WINDOWS)
    starts = np.linspace(0, len(signal) - length, n_windows).astype(int)
    # The line across a dead stretch has only rounding errors, and those repeat.
    starts = starts[~touches(starts, starts + length, dead)]
    windows = [resample(signal[start : start + length], fs) for start in starts]
    return np.array([_fast_rate_bpm(window) for window in windows])


def _fast_rate_bpm(window: np.ndarray) -> float:
    correlation = _energy_autocorrelation(window)
    shortest = round(60 * WORKING_RATE / _HIGHEST_BPM)
    longest = round(60 * WORKING_RATE / _LOWEST_BPM)
    least_height = max(_REGULAR * correlation[0], _NEARLY_BEST * correlation[shortest:].max())

    lags = np.arange(shortest, longest + 1)
    height = correlation[lags]
    is_peak = (height > correlation[lags - 1]) & (height >= correlation[lags + 1])
    cycles = lags[is_peak & (height > least_height)]
    if not len(cycles):
        return np.nan
    return 60 * WORKING_RATE / cycles[0]


def _energy_autocorrelation(window: np.ndarray) -> np.ndarray:
    """Return the autocorrelation of the QRS band's energy, at each lag up to `_LONGEST_CYCLE_S`."""
    band = band_pass(window, *_QRS_BAND_HZ, _FILTER_REACH_S).astype(float)
    energy = np.convolve(band**2, np.hanning(_SMOOTHING_SAMPLES), "same")
    energy -= energy.mean()
    # Padding to twice the length keeps the correlation from wrapping around.
    power = np.abs(np.fft.rfft(energy, 2 * len(energy))) ** 2
    return np.fft.irfft(power)[: _LONGEST_CYCLE_S * WORKING_RATE]
