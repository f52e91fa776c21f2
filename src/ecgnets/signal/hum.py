"""Take mains hum out of a signal, and nothing else. Tensor code.

Ten times a second the hum's amplitude and phase are measured under a short window. Sinusoids of those amplitudes,
each under a long window, add up to the hum. That is a zero-phase notch 1.7 Hz wide, for two small matrix products.
"""

import math
from functools import lru_cache

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad
from ecgnets.signal.filters import filter_by_frames

_MAINS_HZ = (50, 60)
# Hum above this share of the sampling rate is left alone.
_HIGHEST_SHARE = 0.49
_KNOTS_A_SECOND = 10
# The short window reaches one knot to either side, and the long one so many.
_LONG_REACH = 6


def without_hum(signal: Array, fs: float) -> Array:
    """Take away hum of 50 and 60 Hz, along the last axis."""
    if not _frequencies(fs):
        return signal
    xp = engine_of(signal)
    second = round(fs)
    amplitudes = filter_by_frames(signal, _measuring_matrix(fs), second)

    # Each knot has a cosine and a sine of each frequency.
    per_knot = 2 * len(_frequencies(fs))
    margin = _LONG_REACH * per_knot
    padded = pad(amplitudes, margin, margin)
    by_second = xp.framed_product(padded, _hum_matrix(fs), _KNOTS_A_SECOND * per_knot)
    hum = by_second.reshape(*signal.shape[:-1], by_second.shape[-2] * second)
    return signal - hum[..., : signal.shape[-1]]


def _frequencies(fs: float) -> list[int]:
    return [hz for hz in _MAINS_HZ if hz < _HIGHEST_SHARE * fs]


@lru_cache(maxsize=8)
def _measuring_matrix(fs: float) -> np.ndarray:
    """Return the matrix from a second's samples, with margins, to the amplitudes at its knots."""
    margin = math.ceil(round(fs) / _KNOTS_A_SECOND)
    samples = np.arange(-margin, round(fs) + margin)
    waves, window = _waves(samples, knots=np.arange(_KNOTS_A_SECOND), reach=1, fs=fs)
    # The mean square of a sinusoid is a half.
    normalised = 2 * waves / window.sum(axis=0)[:, None]
    return normalised.reshape(len(samples), -1).astype(np.float32)


@lru_cache(maxsize=8)
def _hum_matrix(fs: float) -> np.ndarray:
    """Return the matrix from the amplitudes at a second's knots, with margins, to its samples."""
    samples = np.arange(round(fs))
    knots = np.arange(-_LONG_REACH, _KNOTS_A_SECOND + _LONG_REACH)
    waves, _ = _waves(samples, knots, _LONG_REACH, fs)
    # At any sample, the long windows add up to their reach.
    normalised = waves.reshape(len(samples), -1).T / _LONG_REACH
    return np.ascontiguousarray(normalised, np.float32)


def _waves(samples: np.ndarray, knots: np.ndarray, reach: int, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each knot's cosines and sines under a Hann window, ``(samples, knots, waves)``, and that window."""
    knot_step = round(fs) / _KNOTS_A_SECOND
    lags = samples[:, None] - knots * knot_step
    shares_of_reach = (lags / (reach * knot_step)).clip(-1, 1)
    window = np.cos(np.pi / 2 * shares_of_reach) ** 2

    phases = 2 * np.pi * lags[..., None] * np.array(_frequencies(fs)) / fs
    sinusoids = np.concatenate([np.cos(phases), np.sin(phases)], axis=-1)
    return window[..., None] * sinusoids, window
