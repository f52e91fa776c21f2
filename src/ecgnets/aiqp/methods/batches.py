"""Group complexes into batches, so that no fit depends on what it is batched with."""

import math
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import Tensor

from ecgnets.aiqp.orders import Order

# A complex is padded to a multiple of so many samples. Padding to the longest of a batch would change the
# rounding of sums, and a fit's steps amplify that.
_PADDING = 16


def padded_length(n_samples: int) -> int:
    """Return the length that a complex is fitted at, which depends on nothing but its own."""
    return math.ceil(n_samples / _PADDING) * _PADDING


def by_shape(complexes: Sequence[Tensor], orders: Sequence[Order]) -> dict[tuple[int, Order], list[int]]:
    """Return the indices of the complexes of each padded length and order."""
    groups = defaultdict(list)
    for index, (qrs, order) in enumerate(zip(complexes, orders, strict=True)):
        groups[padded_length(len(qrs)), tuple(order)].append(index)
    return dict(groups)


def padded(series: Tensor, length: int) -> Tensor:
    """Append zeros to the last dimension."""
    return torch.nn.functional.pad(series, (0, length - series.shape[-1]))
