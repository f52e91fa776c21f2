"""The functions that an engine offers, as NumPy computes them. The other engines override each."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.lib.stride_tricks import as_strided

# A NumPy array, a torch tensor or a `graph.Symbol`. In a graph, sizes are such arrays too.
Array: TypeAlias = Any

# Sorting each short window is quick, and spares the default analysis of beats the slow import of SciPy's filters.
_LONGEST_SORTED = 64
_SORTED_AT_ONCE = 4096


class Engine:
    """Functions work along the last axis, unless they take another."""

    def asarray(self, values: np.ndarray) -> Array:
        """Bring an array to this engine."""
        return values

    def to_numpy(self, values: Array) -> np.ndarray:
        """Bring an array of this engine back."""
        return values

    def never(self, mask: Array) -> bool:
        """Whether it is known that nothing in the mask is true. A graph never knows."""
        return not np.asarray(mask).any()

    def empty(self, values: Array) -> bool:
        """Whether it is known that there are no values. A graph never knows."""
        return values.size == 0

    def arange(self, start: Array, stop: Array) -> Array:
        return np.arange(start, stop)

    def full(self, shape: Sequence[Array], value: float, like: Array = None) -> Array:
        """Return an array of one value, with the dtype of ``like``, or else bool, int64 or float32."""
        return np.full(shape, value, dtype_for(value) if like is None else like.dtype)

    def floats(self, values: Array) -> Array:
        """Cast to float32."""
        return np.asarray(values, np.float32)

    def integers(self, values: Array) -> Array:
        """Cast to int64, which rounds towards zero."""
        return np.asarray(values).astype(np.int64)

    def where(self, condition: Array, chosen: Array, other: Array) -> Array:
        return np.where(condition, chosen, other)

    def maximum(self, first: Array, second: Array) -> Array:
        return np.maximum(first, second)

    def minimum(self, first: Array, second: Array) -> Array:
        return np.minimum(first, second)

    def sqrt(self, values: Array) -> Array:
        return np.sqrt(values)

    def floor(self, values: Array) -> Array:
        return np.floor(values)

    def amax(self, values: Array, axis: int = -1) -> Array:
        return values.max(axis)

    def amin(self, values: Array, axis: int = -1) -> Array:
        return values.min(axis)

    def concat(self, parts: Sequence[Array], axis: int = -1) -> Array:
        return np.concatenate(parts, axis)

    def sort(self, values: Array) -> Array:
        return np.sort(values)

    def nonzero(self, mask: Array) -> Array:
        """Return the places of the true values in the flattened mask."""
        return np.flatnonzero(mask)

    def count_up_to(self, rising: Array, limits: Array) -> Array:
        """Return how many of the sorted integers, of one axis, are at most each limit."""
        return np.searchsorted(rising, limits, side="right")

    def take_along(self, rows: Array, places: Array) -> Array:
        """Read each row at its own places. Both have the same leading axes."""
        # Several times as fast as `numpy.take_along_axis`.
        leading = rows.shape[:-1]
        row_numbers = np.arange(math.prod(leading)).reshape(*leading, 1)
        firsts = row_numbers * rows.shape[-1]
        return rows.ravel()[places + firsts]

    def put(self, values: Array, places: Array, new: Array) -> Array:
        """Return a copy of the values, of one axis, that has ``new`` at the places, which have its shape."""
        changed = values.copy()
        changed[places] = new
        return changed

    def framed_product(self, values: Array, matrix: Array, step: int) -> Array:
        """Multiply the matrix by frames of its height that begin ``step`` apart: ``(..., frames, columns)``."""
        return np.ascontiguousarray(_frames(values, len(matrix), step)) @ matrix

    def running_rank(self, values: Array, size: int, rank: int) -> Array:
        """Return the value of this rank in each whole window of ``size`` values; ``size`` is odd."""
        count = values.shape[-1] - size + 1
        if size > _LONGEST_SORTED and values.ndim == 1:
            centred = scipy.ndimage.rank_filter(values, rank, size)
            return centred[size // 2 :][:count]

        windows = _frames(values, size, 1)
        found = np.empty(windows.shape[:-1], values.dtype)
        for start in range(0, count, _SORTED_AT_ONCE):
            batch = slice(start, start + _SORTED_AT_ONCE)
            found[..., batch] = np.sort(windows[..., batch, :])[..., rank]
        return found


NUMPY = Engine()


def dtype_for(value: float) -> type[np.generic]:
    """Return the dtype in which all engines hold a Python number."""
    if isinstance(value, bool):
        return np.bool_
    return np.int64 if isinstance(value, int) else np.float32


def _frames(values: np.ndarray, size: int, step: int) -> np.ndarray:
    """Return a view ``(..., frames, size)`` of the last axis, with a frame every ``step`` values."""
    n_frames = (values.shape[-1] - size) // step + 1
    *outer_strides, value_stride = values.strides
    shape = (*values.shape[:-1], n_frames, size)
    strides = (*outer_strides, step * value_stride, value_stride)
    return as_strided(values, shape, strides)
