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
    """Filter along the last axis."""
    if not _frequencies(fs):
        return signal
    xp = engine_of(signal)
    amplitudes = filter_by_frames(signal, _measuring_matrix(fs), round(fs))
    per_knot = 2 * len(_frequencies(fs))
    margin = _LONG_REACH * per_knot
    seconds = xp.framed_product(pad(amplitudes, margin, margin), _hum_matrix(fs), _KNOTS_A_SECOND * per_knot)
    hum = seconds.reshape(*signal.shape[:-1], seconds.shape[-2] * round(fs))
    return signal - hum[..., : signal.shape[-1]]


def _frequencies(fs: float) -> list[int]:
    return [hz for hz in _MAINS_HZ if hz < _HIGHEST_SHARE * fs]


@lru_cache(maxsize=8)
def _measuring_matrix(fs: float) -> np.ndarray:
    """From a second's samples, with margins, to the amplitudes at its knots."""
    margin = math.ceil(round(fs) / _KNOTS_A_SECOND)
    waves, window = _waves(np.arange(-margin, round(fs) + margin), np.arange(_KNOTS_A_SECOND), 1, fs)
    return (2 * waves / window.sum(axis=0)[:, None]).reshape(len(waves), -1).astype(np.float32)


@lru_cache(maxsize=8)
def _hum_matrix(fs: float) -> np.ndarray:
    """From the amplitudes at a second's knots, with margins, to its samples."""
    knots = np.arange(-_LONG_REACH, _KNOTS_A_SECOND + _LONG_REACH)
    waves, _ = _waves(np.arange(round(fs)), knots, _LONG_REACH, fs)
    return np.ascontiguousarray(waves.reshape(len(waves), -1).T / _LONG_REACH, np.float32)


def _waves(samples: np.ndarray, knots: np.ndarray, reach: int, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Each knot's cosines and sines under a Hann window, ``(samples, knots, waves)``, and that window."""
    knot_step = round(fs) / _KNOTS_A_SECOND
    lags = samples[:, None] - knots * knot_step
    window = np.cos(np.pi / 2 * (lags / (reach * knot_step)).clip(-1, 1)) ** 2
    phases = 2 * np.pi * lags[..., None] * np.array(_frequencies(fs)) / fs
    return window[..., None] * np.concatenate([np.cos(phases), np.sin(phases)], axis=-1), window
