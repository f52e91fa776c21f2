"""Resampling and fractional delays that are exact to a small part of a microvolt."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin, resample_poly

# Samples that the kernels reach to either side.
REACH = 24
# A QRS is a thousand times what is sought in it, so images and ripple must stay near -100 dB.
_KAISER_BETA = 10.0
# The ratio of two rates is taken for the nearest fraction with no larger a denominator.
_LARGEST_DENOMINATOR = 2000


def resample(signal: np.ndarray, fs: float, rate: float) -> np.ndarray:
    """Take ``(..., samples)`` from ``fs`` to ``rate``, to within a part in a million. Sample 0 stays."""
    ratio = Fraction(rate / fs).limit_denominator(_LARGEST_DENOMINATOR)
    if ratio == 1:
        return signal
    up, down = ratio.as_integer_ratio()
    kernel = _low_pass(max(up, down))
    level = signal.mean(-1, keepdims=True)
    resampled = resample_poly(signal - level, up, down, axis=-1, window=kernel, padtype="antireflect")
    return level + resampled


def cut_at(signal: np.ndarray, position: float, before: int, after: int) -> np.ndarray:
    """Return ``signal[..., position - before : position + after]`` for a position between samples.

    The signal must go on for `REACH` more samples on both sides.
    """
    whole = int(np.floor(position))
    lags = np.arange(1 - REACH, REACH + 1) - (position - whole)
    kaiser_window = np.i0(_KAISER_BETA * np.sqrt(1 - (lags / REACH) ** 2))
    kernel = np.sinc(lags) * kaiser_window
    span = signal[..., whole - before + 1 - REACH : whole + after + REACH]
    return sliding_window_view(span, 2 * REACH, axis=-1) @ (kernel / kernel.sum())


@lru_cache(maxsize=4)
def _low_pass(factor: int) -> np.ndarray:
    return firwin(2 * REACH * factor + 1, 1 / factor, window=("kaiser", _KAISER_BETA))
