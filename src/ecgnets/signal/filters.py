"""Zero-phase FIR filters, applied a second at a time as matrix products.

A product with a banded matrix runs at the speed of BLAS, several times faster than a recursive filter.
Each output depends on a bounded neighbourhood, so a signal filtered in pieces has no seams.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

# Every lead is analysed at this many samples to `round(fs)` of its own: within 0.5% of 120 Hz.
WORKING_RATE = 120
# Passes the QRS complex, and stops mains hum and all that a 100 Hz recorder would not have seen.
_CUTOFF_HZ, _REACH_S = 36.0, 0.14
# As much as the working rate can hold, for a network that does its own filtering.
_WIDE_CUTOFF_HZ = 50.0
# Sorting each short window is quick, and spares the default analysis of beats the slow import of SciPy's filters.
_LONGEST_SORTED, _SORTED_AT_ONCE = 64, 4096


def to_working_rate(signal: np.ndarray, fs: float) -> np.ndarray:
    """Low-pass at 36 Hz and resample. The result is float32, padded to whole seconds."""
    cutoff_hz = min(_CUTOFF_HZ, 0.36 * round(fs))
    return _apply(signal, _resampling_matrix(round(fs), WORKING_RATE, cutoff_hz), round(fs))


def resample(signal: np.ndarray, fs: float, rate: int = WORKING_RATE) -> np.ndarray:
    """Give ``rate`` samples for every ``round(fs)``, keeping up to 50 Hz. Float32, padded to whole seconds."""
    cutoff_hz = min(_WIDE_CUTOFF_HZ, 0.45 * round(fs))
    return _apply(signal, _resampling_matrix(round(fs), rate, cutoff_hz), round(fs))


def band_pass(working: np.ndarray, low_hz: float, high_hz: float | None, reach_s: float) -> np.ndarray:
    """Filter a signal at the working rate, with a kernel that reaches ``reach_s`` to either side."""
    return _apply(working, _band_matrix(low_hz, high_hz, reach_s), WORKING_RATE)


def smooth(working: np.ndarray, reach_s: float) -> np.ndarray:
    """Average a signal at the working rate under a raised cosine that reaches ``reach_s`` to either side."""
    return _apply(working, _smoothing_matrix(reach_s), WORKING_RATE)


def median(values: np.ndarray, axis: int = -1, keepdims: bool = False) -> np.ndarray:
    """Return the median of numbers, none of them NaN. On a strip's few, `numpy.median` is slower."""
    ordered, count = np.sort(values, axis), values.shape[axis]
    middle = ordered.take([(count - 1) // 2, count // 2], axis)
    return middle.sum(axis, keepdims=keepdims) / 2


def running_median(values: np.ndarray, size: int, quantile: float = 0.5) -> np.ndarray:
    """Return the median, or another quantile, of the ``size`` values around each; ``size`` is odd."""
    if len(values) == 0:
        return values
    half = size // 2
    padded = np.pad(values, half, mode="symmetric")
    rank = round(quantile * (size - 1))
    if size > _LONGEST_SORTED:
        return scipy.ndimage.rank_filter(padded, rank, size)[half : half + len(values)]
    windows, found = sliding_window_view(padded, size), np.empty_like(values)
    for start in range(0, len(values), _SORTED_AT_ONCE):
        found[start : start + _SORTED_AT_ONCE] = np.sort(windows[start : start + _SORTED_AT_ONCE])[:, rank]
    return found


def running_sum(values: np.ndarray, size: int) -> np.ndarray:
    """Return the sum of the ``size`` values around each, of which the ends have fewer; ``size`` is odd."""
    return np.convolve(values, np.ones(size, values.dtype))[size // 2 : size // 2 + len(values)]


def windows_at(signal: np.ndarray, centres: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return ``signal[centre - before : centre + after]`` for each centre, with zeros beyond the ends."""
    padded = np.pad(signal, (before, after))
    return sliding_window_view(padded, before + after)[np.clip(centres, 0, len(signal))]


def _apply(signal: np.ndarray, matrix: np.ndarray, step: int) -> np.ndarray:
    reach = (len(matrix) - step) // 2
    padded = np.empty(len(signal) + 2 * reach + -len(signal) % step, np.float32)
    padded[:reach], padded[reach + len(signal) :] = signal[0], signal[-1]
    padded[reach : reach + len(signal)] = signal
    seconds = np.ascontiguousarray(sliding_window_view(padded, len(matrix))[::step])
    return (seconds @ matrix).ravel()


def _lags_s(rate: int, reach_s: float, new_rate: int = WORKING_RATE) -> np.ndarray:
    """The time from each output of one second (columns) to each input that it can see (rows)."""
    reach = int(np.ceil(reach_s * rate))
    return np.arange(-reach, rate + reach)[:, None] / rate - np.arange(new_rate) / new_rate


def _low_pass(lags_s: np.ndarray, cutoff_hz: float, reach_s: float, beta: float) -> np.ndarray:
    inside = np.clip(1 - (lags_s / reach_s) ** 2, 0, None)
    kernel = np.sinc(2 * cutoff_hz * lags_s) * np.i0(beta * np.sqrt(inside)) * (inside > 1e-9)
    return kernel / kernel.sum(axis=0)


@lru_cache(maxsize=8)
def _resampling_matrix(rate: int, new_rate: int, cutoff_hz: float) -> np.ndarray:
    return _low_pass(_lags_s(rate, _REACH_S, new_rate), cutoff_hz, _REACH_S, beta=7).astype(np.float32)


@lru_cache
def _band_matrix(low_hz: float, high_hz: float | None, reach_s: float) -> np.ndarray:
    lags = _lags_s(WORKING_RATE, reach_s)
    passed = np.abs(lags) < 1e-9 if high_hz is None else _low_pass(lags, high_hz, reach_s, beta=5)
    return (passed - _low_pass(lags, low_hz, reach_s, beta=5)).astype(np.float32)


@lru_cache
def _smoothing_matrix(reach_s: float) -> np.ndarray:
    kernel = 1 + np.cos(np.pi * np.clip(_lags_s(WORKING_RATE, reach_s) / reach_s, -1, 1))
    return (kernel / kernel.sum(axis=0)).astype(np.float32)
