"""Medians, quantiles and sums, of whole rows and of running windows."""

import math

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, mirrored, pad


def median(values: Array) -> Array:
    """Return the median along the last axis of numbers, none of them NaN. On few, `numpy.median` is slower."""
    ordered = engine_of(values).sort(values)
    count = values.shape[-1]
    # Of an odd count, these are the same value.
    lower_middle = ordered[..., (count - 1) // 2]
    upper_middle = ordered[..., count // 2]
    return (lower_middle + upper_middle) / 2


def quantile_of(values: Array, chosen: Array, quantile: float = 0.5) -> Array:
    """Return a quantile along the last axis of the chosen values, or 0 if there are none.

    The other axes of ``chosen`` broadcast to those of the values.
    """
    xp = engine_of(values)
    zero_for_each_row = xp.full(values.shape[:-1], 0)
    count = (chosen.sum(-1) + zero_for_each_row)[..., None]
    # The values that are not chosen sort last. One more leaves something to read in an empty row.
    chosen_values = xp.where(chosen, values, math.inf)
    ordered = xp.sort(pad(chosen_values, 0, 1, math.inf))

    last = (count - 1).clip(0)
    rank = quantile * xp.floats(last)
    lower = xp.integers(rank)
    upper = xp.minimum(lower + 1, last)
    below = xp.where(count > 0, xp.take_along(ordered, lower), 0)
    above = xp.where(count > 0, xp.take_along(ordered, upper), 0)
    between = below + (rank - xp.floats(lower)) * (above - below)
    return between[..., 0]


def running_median(values: Array, size: int, quantile: float = 0.5) -> Array:
    """Return the median, or another quantile, of the ``size`` values around each; ``size`` is odd.

    The last axis is mirrored at its ends.
    """
    xp = engine_of(values)
    if xp.empty(values):
        return values
    length = values.shape[-1]
    half = size // 2
    head = at(values, mirrored(xp.arange(-half, 0), length))
    # One more than is needed leaves a whole window even where there are no values.
    tail = at(values, mirrored(length + xp.arange(0, half + 1), length))
    padded = xp.concat([head, values, tail])
    rank = round(quantile * (size - 1))
    return xp.running_rank(padded, size, rank)[..., :-1]


def running_sum(values: Array, size: int) -> Array:
    """Return the sum of the ``size`` numbers around each, of which the ends have fewer; ``size`` is odd."""
    # One zero more than is needed lets every slice below end at a negative index.
    padded = pad(values, size // 2, size // 2 + 1)
    total = padded[..., :-size]
    for lag in range(1, size):
        total = total + padded[..., lag : lag - size]
    return total


def running_mean(values: Array, size: int) -> Array:
    """Return the mean of the ``size`` numbers around each, of which the ends have fewer; ``size`` is odd."""
    xp = engine_of(values)
    places = xp.arange(0, values.shape[-1])
    half = size // 2
    n_before = xp.minimum(places, half)
    n_after = xp.minimum(values.shape[-1] - 1 - places, half)
    return running_sum(values, size) / xp.floats(n_before + 1 + n_after)
