"""Weighted means over the beats around each beat, and other arithmetic on one row a beat.

Beats are taken in blocks, so that every mean is a batch of matrix products. The neighbours of a beat are
those of its block and the 128 on either side. Weights have the shape (blocks, block, neighbours).
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BLOCK = 32
_REACH = 128
# Lower exponents would give denormal weights, which slow a CPU many times.
_LOWEST_EXPONENT = -30
# With no trusted neighbour at all, these turn a weighted mean into the plain one.
_LEAST_NEARNESS = 1e-6
_LEAST_TRUST = 1e-9


def alike(points: np.ndarray) -> np.ndarray:
    """Weigh neighbours by ``exp(-distance²)`` between their ``points``."""
    points = points.reshape(len(points), -1).astype(np.float32)
    square = dot(points, points)[:, None]
    one = np.ones_like(square)
    own = np.pad(np.hstack([2 * points, -square, one]), ((0, -len(points) % BLOCK), (0, 0)))
    weights = own.reshape(-1, BLOCK, own.shape[1]) @ _around(np.hstack([points, one, -square])).mT
    return np.exp(np.clip(weights, _LOWEST_EXPONENT, 0, out=weights), out=weights)


@lru_cache
def nearby(beats: int) -> np.ndarray:
    """Weigh neighbours less by a factor e for each so many ``beats``. A beat itself hardly counts."""
    lag = np.abs(np.arange(-_REACH, _REACH + BLOCK) - np.arange(BLOCK)[:, None])
    return (np.exp(-lag / beats) * (lag > 0) + _LEAST_NEARNESS).astype(np.float32)


def pool(weights: np.ndarray, values: np.ndarray, trust: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted mean of the neighbours' values. ``trust`` is a further weight for each beat."""
    columns = np.ones((len(values), values[0].size + 1), np.float32)
    columns[:, :-1] = values.reshape(len(values), -1)
    if trust is not None:
        columns *= trust.astype(np.float32)[:, None] + _LEAST_TRUST
    sums = _sums(weights, columns)
    return (sums[:, :-1] / (sums[:, -1:] + 1e-30)).reshape(values.shape)


def total(weights: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Return the sum of the neighbours' weights."""
    return _sums(weights, trust[:, None])[:, 0] + 1e-12


def share(weights: np.ndarray, beats: int) -> np.ndarray:
    """Return the mean of the neighbours' weights."""
    present = np.ones(beats, np.float32)
    return total(weights, present) / _around(present).sum(axis=1).repeat(BLOCK)[:beats]


def best_neighbour(score: np.ndarray) -> np.ndarray:
    """Return the index of the neighbour with the highest score."""
    best = _around(score, fill=-np.inf).argmax(axis=1)
    return (best + np.arange(0, len(score), BLOCK) - _REACH).repeat(BLOCK)[: len(score)]


def earlier(values: np.ndarray, beats: int = 1) -> np.ndarray:
    """The value so many beats before; at the ends, the first or last."""
    return values[np.clip(np.arange(len(values)) - beats, 0, len(values) - 1)]


def later(values: np.ndarray, beats: int = 1) -> np.ndarray:
    return earlier(values, -beats)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


def norm(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(rows, rows) + 1e-12)


def cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return dot(a, b) / (norm(a) * norm(b))


def centred(rows: np.ndarray) -> np.ndarray:
    return rows - rows.mean(axis=1, keepdims=True)


def above(values: np.ndarray, threshold: float, *, softness: float) -> np.ndarray:
    """A soft ``values > threshold``, from 0 to 1."""
    return 0.5 + 0.5 * np.tanh((values - threshold) / (2 * softness))


def log(values: np.ndarray, *, floor: float) -> np.ndarray:
    """A logarithm that does not tell apart values below ``floor``."""
    return np.log(np.maximum(values, 0) + floor)


def _around(values: np.ndarray, fill: float = 0) -> np.ndarray:
    """A view of the neighbours' values: (blocks, neighbours, ...)."""
    padding = [(_REACH, _REACH + -len(values) % BLOCK)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values.astype(np.float32, copy=False), padding, constant_values=fill)
    return np.moveaxis(sliding_window_view(padded, BLOCK + 2 * _REACH, axis=0)[::BLOCK], -1, 1)


def _sums(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return (weights @ _around(columns)).reshape(-1, columns.shape[1])[: len(columns)]
