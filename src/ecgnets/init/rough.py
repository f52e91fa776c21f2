"""Products with a large matrix to about five digits, in a quarter of the time."""

import torch
from torch import Tensor

from ecgnets import _kernels

# A smaller matrix stays in the last-level cache as it is.
_LEAST_BYTES = 2**24


def is_worth_roughening(matrix: Tensor) -> bool:
    """Whether `RoughMatrix` applies and pays."""
    return (
        _kernels.serves(matrix)
        and matrix.dtype == torch.float64
        and matrix.is_contiguous()
        and matrix.nbytes >= _LEAST_BYTES
    )


class RoughMatrix:
    """A copy of a matrix in 16-bit counts, with a gain for each column."""

    def __init__(self, matrix: Tensor) -> None:
        self._threads, self._backwards = torch.get_num_threads(), False
        largest = matrix.new_zeros(self._threads, matrix.shape[1])
        _kernels.call("largest_magnitudes", matrix, largest, *matrix.shape, self._threads)
        self._gains = torch.iinfo(torch.int16).max / largest.amax(0).clamp_min(1e-300)
        self._counts = torch.empty_like(matrix, dtype=torch.int16)
        _kernels.call("quantise", matrix, self._gains, self._counts, *matrix.shape, self._threads)

    def weigh_rows(self, weights: Tensor) -> Tensor:
        """Return ``weights @ matrix`` for a vector of about unit length."""
        weights = weights.float().reshape(len(self._counts)).contiguous()
        sums = weights.new_zeros(self._threads, len(self._gains))
        self._backwards = not self._backwards
        _kernels.call(
            "weigh_rows", self._counts, weights, sums, *self._counts.shape, self._threads, self._backwards
        )
        return sums.sum(0) / self._gains
