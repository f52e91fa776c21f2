"""Zero-phase FIR filters, applied a second at a time as matrix products.

A product with a banded matrix runs at the speed of BLAS, several times faster than a recursive filter.
Each output depends on a bounded neighbourhood, so a signal filtered in pieces has no seams. The filters are
tensor code, and work along the last axis.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad_with_edges

# Every lead is analysed at this many samples to `round(fs)` of its own: within 0.5% of 120 Hz.
WORKING_RATE = 120
# Passes the QRS complex, and stops mains hum and all that a 100 Hz recorder would not have seen.
_CUTOFF_HZ = 36.0
# As much as the working rate can hold, for a network that does its own filtering.
_WIDE_CUTOFF_HZ = 50.0
# Both are lowered for a recording of under about 100 Hz, to these shares of its rate.
_MOST_CUTOFF_SHARE = 0.36
_MOST_WIDE_CUTOFF_SHARE = 0.45
# The resampling filter reaches this far to either side.
_REACH_S = 0.14
# Of the Kaiser windows. A higher one stops more, and has a wider edge.
_RESAMPLING_BETA = 7
_BAND_BETA = 5


def to_working_rate(signal: Array, fs: float) -> Array:
    """Low-pass at 36 Hz and resample. The result is float32, padded to whole seconds."""
    second = round(fs)
    cutoff_hz = min(_CUTOFF_HZ, _MOST_CUTOFF_SHARE * second)
    return filter_by_frames(signal, _resampling_matrix(second, WORKING_RATE, cutoff_hz), second)


def resample(signal: Array, fs: float, rate: int = WORKING_RATE) -> Array:
    """Give ``rate`` samples for every ``round(fs)``, keeping up to 50 Hz. Float32, padded to whole seconds."""
    second = round(fs)
    cutoff_hz = min(_WIDE_CUTOFF_HZ, _MOST_WIDE_CUTOFF_SHARE * second)
    return filter_by_frames(signal, _resampling_matrix(second, rate, cutoff_hz), second)


def band_pass(working: Array, low_hz: float, high_hz: float | None, reach_s: float) -> Array:
    """Filter a signal at the working rate, with a kernel that reaches ``reach_s`` to either side."""
    return filter_by_frames(working, _band_matrix(low_hz, high_hz, reach_s), WORKING_RATE)


def smooth(working: Array, reach_s: float) -> Array:
    """Average a signal at the working rate under a raised cosine that reaches ``reach_s`` to either side."""
    return filter_by_frames(working, _smoothing_matrix(reach_s), WORKING_RATE)


def windows_at(signal: np.ndarray, centres: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return ``signal[centre - before : centre + after]`` for each centre, with zeros beyond the ends."""
    padded = np.pad(signal, (before, after))
    every_window = sliding_window_view(padded, before + after)
    return every_window[np.clip(centres, 0, len(signal))]


def filter_by_frames(signal: Array, matrix: np.ndarray, step: int) -> Array:
    """Turn every ``step`` samples into a row of the matrix's width. Its height includes their two margins."""
    xp = engine_of(signal)
    reach = (len(matrix) - step) // 2
    to_whole_frames = -signal.shape[-1] % step
    padded = pad_with_edges(xp.floats(signal), reach, reach + to_whole_frames)
    rows = xp.framed_product(padded, matrix, step)
    length = rows.shape[-2] * matrix.shape[1]
    return rows.reshape(*signal.shape[:-1], length)


@lru_cache
def high_pass_matrix(low_hz: float, reach_s: float, outputs: int) -> np.ndarray:
    """Return the matrix that filters so many samples at the working rate, from a window with their margins."""
    matrix = _band_matrix(low_hz, None, reach_s)
    margins = len(matrix) - WORKING_RATE
    return matrix[: outputs + margins, :outputs]


def _lags_s(rate: int, reach_s: float, new_rate: int = WORKING_RATE) -> np.ndarray:
    """Return the time from each output of one second (columns) to each input that it can see (rows)."""
    reach = int(np.ceil(reach_s * rate))
    input_times_s = np.arange(-reach, rate + reach) / rate
    output_times_s = np.arange(new_rate) / new_rate
    return input_times_s[:, None] - output_times_s


def _low_pass(lags_s: np.ndarray, cutoff_hz: float, reach_s: float, beta: float) -> np.ndarray:
    """Return a sinc under a Kaiser window. Each column sums to 1, so that a constant level passes whole."""
    parabola = np.clip(1 - (lags_s / reach_s) ** 2, 0, None)
    kaiser_window = np.i0(beta * np.sqrt(parabola))
    is_within_reach = parabola > 1e-9
    kernel = np.sinc(2 * cutoff_hz * lags_s) * kaiser_window * is_within_reach
    return kernel / kernel.sum(axis=0)


@lru_cache(maxsize=8)
def _resampling_matrix(rate: int, new_rate: int, cutoff_hz: float) -> np.ndarray:
    lags_s = _lags_s(rate, _REACH_S, new_rate)
    return _low_pass(lags_s, cutoff_hz, _REACH_S, _RESAMPLING_BETA).astype(np.float32)


@lru_cache
def _band_matrix(low_hz: float, high_hz: float | None, reach_s: float) -> np.ndarray:
    """Return what lies below the high edge, less what lies below the low one."""
    lags_s = _lags_s(WORKING_RATE, reach_s)
    if high_hz is None:
        below_high = np.abs(lags_s) < 1e-9  # the identity
    else:
        below_high = _low_pass(lags_s, high_hz, reach_s, _BAND_BETA)
    below_low = _low_pass(lags_s, low_hz, reach_s, _BAND_BETA)
    return (below_high - below_low).astype(np.float32)


@lru_cache
def _smoothing_matrix(reach_s: float) -> np.ndarray:
    shares_of_reach = np.clip(_lags_s(WORKING_RATE, reach_s) / reach_s, -1, 1)
    kernel = 1 + np.cos(np.pi * shares_of_reach)
    return (kernel / kernel.sum(axis=0)).astype(np.float32)
