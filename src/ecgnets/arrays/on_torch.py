"""The engine for a torch device."""

from collections.abc import Sequence

import numpy as np
import torch

from ecgnets.arrays.engine import Array, Engine

_DTYPES = {bool: torch.bool, int: torch.int64, float: torch.float32}


class TorchEngine(Engine):
    """Computes on one device. Python's numbers become tensors there."""

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def asarray(self, values: np.ndarray) -> Array:
        # Not every device has float64.
        dtype = np.float32 if values.dtype.kind == "f" else values.dtype
        return torch.from_numpy(np.array(values, dtype)).to(self.device)

    def to_numpy(self, values: Array) -> np.ndarray:
        return values.cpu().numpy()

    def never(self, mask: Array) -> bool:
        return not self._tensor(mask).any()

    def empty(self, values: Array) -> bool:
        return values.numel() == 0

    def arange(self, start: Array, stop: Array) -> Array:
        start = int(start)
        # Unlike NumPy, torch refuses a stop before the start.
        stop = max(start, int(stop))
        return torch.arange(start, stop, device=self.device)

    def full(self, shape: Sequence[Array], value: float, like: Array = None) -> Array:
        dtype = _DTYPES[type(value)] if like is None else like.dtype
        return torch.full([int(size) for size in shape], value, dtype=dtype, device=self.device)

    def floats(self, values: Array) -> Array:
        return self._tensor(values).float()

    def integers(self, values: Array) -> Array:
        return self._tensor(values).long()

    def where(self, condition: Array, chosen: Array, other: Array) -> Array:
        return torch.where(self._tensor(condition), self._tensor(chosen), self._tensor(other))

    def maximum(self, first: Array, second: Array) -> Array:
        return torch.maximum(self._tensor(first), self._tensor(second))

    def minimum(self, first: Array, second: Array) -> Array:
        return torch.minimum(self._tensor(first), self._tensor(second))

    def sqrt(self, values: Array) -> Array:
        return values.sqrt()

    def floor(self, values: Array) -> Array:
        return values.floor()

    def amax(self, values: Array, axis: int = -1) -> Array:
        return values.amax(axis)

    def amin(self, values: Array, axis: int = -1) -> Array:
        return values.amin(axis)

    def concat(self, parts: Sequence[Array], axis: int = -1) -> Array:
        return torch.cat(list(parts), axis)

    def sort(self, values: Array) -> Array:
        return values.sort().values

    def nonzero(self, mask: Array) -> Array:
        return mask.flatten().nonzero()[:, 0]

    def count_up_to(self, rising: Array, limits: Array) -> Array:
        return torch.searchsorted(rising.contiguous(), limits.contiguous(), right=True)

    def take_along(self, rows: Array, places: Array) -> Array:
        return rows.gather(-1, places)

    def put(self, values: Array, places: Array, new: Array) -> Array:
        return values.index_put((places,), new)

    def framed_product(self, values: Array, matrix: Array, step: int) -> Array:
        return values.unfold(-1, len(matrix), step) @ self.asarray(matrix)

    def running_rank(self, values: Array, size: int, rank: int) -> Array:
        return self.sort(values.unfold(-1, size, 1))[..., rank]

    def _tensor(self, values: Array) -> torch.Tensor:
        return values if isinstance(values, torch.Tensor) else self.full((), values)
