"""The random values of a batch's augmentation, drawn on its device.

torch's generators give other numbers on each kind of device, and cannot be compiled with a seed of their own. So
each value is a hash of its place and the batch's key, and every device trains on the same batches.
"""

import torch
from torch import Tensor
from torch.nn import functional

# A batch's key is two numbers below this.
KEY_RANGE = 2**31
# At most so many values are asked for, for each stretch, and so many that wander.
_STEADY = 40
_WANDERING = 10
# The fastest of those change over so many blocks.
_FASTEST_BLOCKS = 2
_WORD = 2**32 - 1
_MANTISSA_BITS = 24
# Mixes 32 bits well, and is small enough that no product overflows an int64.
_MULTIPLIER = 0x45D9F3B


def hashed_uniform(count: int, key: Tensor, dtype: torch.dtype) -> Tensor:
    """Return so many values from 0 up to 1, on the device of ``key``."""
    bits = torch.arange(count, device=key.device)
    for part in key.unbind():
        bits = bits ^ part
        bits = ((bits ^ (bits >> 16)) * _MULTIPLIER) & _WORD
        bits = ((bits ^ (bits >> 16)) * _MULTIPLIER) & _WORD
    return (bits >> (32 - _MANTISSA_BITS)).to(dtype) / 2**_MANTISSA_BITS


class Draws:
    """Values for each lead and stretch, spread over the stretch's blocks as ``(leads, blocks, 1)``.

    All are drawn at once, and each call takes the next. With ``shared``, one value serves all the leads.
    """

    def __init__(self, batch: dict[str, Tensor], leads: int) -> None:
        self.leads = leads
        self.of_block = batch["block_stretches"]
        n_stretches = batch["lead_counts"].shape[0]
        n_knots = self.of_block.shape[0] // _FASTEST_BLOCKS + 2
        sizes = [_STEADY * n_stretches, _WANDERING * n_knots]
        values = hashed_uniform(leads * (sizes[0] + sizes[1]), batch["key"], batch["signal"].dtype)
        steady, knots = values.view(leads, -1).split(sizes, 1)
        steady = steady.unflatten(1, (_STEADY, n_stretches)).index_select(2, self.of_block)
        self._steady = list(steady[..., None].unbind(1))
        self._knots = list((2 * knots - 1).unflatten(1, (_WANDERING, n_knots)).unbind(1))

    def uniform(self, low: float, high: float, shared: bool = False) -> Tensor:
        return low + (high - low) * self._next(shared)

    def chance(self, share: float, shared: bool = False) -> Tensor:
        values = self._next(shared)
        return (values < share).to(values.dtype)

    def wandering(self, blocks: int, shared: bool = False) -> Tensor:
        """Values from -1 to 1 that change over about so many blocks."""
        n_blocks = self.of_block.shape[0]
        knots = self._knots.pop()[None, : 1 if shared else None, : n_blocks // blocks + 2]
        return functional.interpolate(knots, n_blocks, mode="linear")[0, :, :, None]

    def _next(self, shared: bool) -> Tensor:
        values = self._steady.pop()
        return values[:1] if shared else values
