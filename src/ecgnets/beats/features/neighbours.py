"""Weighted means over the beats around each beat.

Beats are taken in blocks, so that every mean is a batch of matrix products. The neighbours of a beat are
those of its block and the 128 on either side. Weights have the shape (blocks, block, neighbours).
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.beats.features.rows import dot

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
    squares = dot(points, points)[:, None]
    ones = np.ones_like(squares)

    # The product of these two rows is 2 a·b - |a|² - |b|², the negative squared distance.
    as_own = np.hstack([2 * points, -squares, ones])
    as_neighbour = np.hstack([points, ones, -squares])

    whole_blocks = np.pad(as_own, ((0, _lacking_beats(points)), (0, 0)))
    by_block = whole_blocks.reshape(-1, BLOCK, as_own.shape[1])
    exponents = by_block @ _around(as_neighbour).mT
    # In place, since this is the largest array of all the features.
    np.clip(exponents, _LOWEST_EXPONENT, 0, out=exponents)
    return np.exp(exponents, out=exponents)


@lru_cache
def nearby(beats: int) -> np.ndarray:
    """Weigh neighbours less by a factor e for each so many ``beats``. A beat itself hardly counts."""
    own_places = np.arange(BLOCK)[:, None]
    neighbour_places = np.arange(-_REACH, _REACH + BLOCK)
    lags = np.abs(neighbour_places - own_places)
    nearness = np.where(lags > 0, np.exp(-lags / beats), 0)
    return (nearness + _LEAST_NEARNESS).astype(np.float32)


def pool(weights: np.ndarray, values: np.ndarray, trust: np.ndarray | None = None) -> np.ndarray:
    """Return the weighted mean of the neighbours' values. ``trust`` is a further weight for each beat."""
    # A last column of ones gives the sum of the weights, in the same product.
    columns = np.ones((len(values), values[0].size + 1), np.float32)
    columns[:, :-1] = values.reshape(len(values), -1)
    if trust is not None:
        columns *= trust.astype(np.float32)[:, None] + _LEAST_TRUST
    sums = _sums(weights, columns)
    means = sums[:, :-1] / (sums[:, -1:] + 1e-30)
    return means.reshape(values.shape)


def total(weights: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Return the sum of the neighbours' weights, each times its ``trust``. It is never 0."""
    return _sums(weights, trust[:, None])[:, 0] + 1e-12


def share(weights: np.ndarray, beats: int) -> np.ndarray:
    """Return the mean of the neighbours' weights, of so many ``beats``."""
    present = np.ones(beats, np.float32)
    neighbours_of_blocks = _around(present).sum(axis=1)
    n_neighbours = neighbours_of_blocks.repeat(BLOCK)[:beats]
    return total(weights, present) / n_neighbours


def best_neighbour(score: np.ndarray) -> np.ndarray:
    """Return the index of the neighbour with the highest score."""
    first_neighbours = np.arange(0, len(score), BLOCK) - _REACH
    best_of_blocks = first_neighbours + _around(score, fill=-np.inf).argmax(axis=1)
    return best_of_blocks.repeat(BLOCK)[: len(score)]


def _lacking_beats(values: np.ndarray) -> int:
    """Return how many beats would fill the last block."""
    return -len(values) % BLOCK


def _around(values: np.ndarray, fill: float = 0) -> np.ndarray:
    """Return a view of the neighbours' values, ``(blocks, neighbours, ...)``, with ``fill`` beyond the ends."""
    padding = [(0, 0)] * values.ndim
    padding[0] = (_REACH, _REACH + _lacking_beats(values))
    padded = np.pad(values.astype(np.float32, copy=False), padding, constant_values=fill)
    windows = sliding_window_view(padded, BLOCK + 2 * _REACH, axis=0)[::BLOCK]
    return np.moveaxis(windows, -1, 1)


def _sums(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each beat's weighted sum of its neighbours' rows."""
    n_beats, n_columns = columns.shape
    by_block = weights @ _around(columns)
    return by_block.reshape(-1, n_columns)[:n_beats]
