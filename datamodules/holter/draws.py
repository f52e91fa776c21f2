"""The random values of a batch's augmentation, drawn on its device.

torch's generators give other numbers on each kind of device, and cannot be compiled with a seed of their own. So
each value is a hash of its place and the batch's key, and every device trains on the same batches.
"""

import torch
from torch import Tensor
from torch.nn import functional

# A batch's key is two numbers below this.
KEY_RANGE = 2**31
# The most calls of `uniform` and `chance` that a batch may make,
_STEADY = 40
# and of `wandering`.
_WANDERING = 10
# The fastest wandering values change over so many blocks.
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
        bits = _mixed(_mixed(bits))
    # As many of the top bits as a float32 holds exactly.
    top_bits = bits >> (32 - _MANTISSA_BITS)
    return top_bits.to(dtype) / 2**_MANTISSA_BITS


def _mixed(bits: Tensor) -> Tensor:
    """Return one round of the hash of 32-bit words."""
    folded = bits ^ (bits >> 16)
    return (folded * _MULTIPLIER) & _WORD


class Draws:
    """Values for each lead and stretch, spread over the stretch's blocks as ``(leads, blocks, 1)``.

    All are drawn at once, and each call takes the next. With ``shared``, one value serves all the leads.

    Attributes:
        of_block: the number of each block's stretch.
    """

    def __init__(self, batch: dict[str, Tensor], leads: int) -> None:
        self.leads = leads
        self.of_block = batch["block_stretches"]
        n_stretches = batch["lead_counts"].shape[0]
        n_knots = self.of_block.shape[0] // _FASTEST_BLOCKS + 2
        n_steady = _STEADY * n_stretches
        n_wandering = _WANDERING * n_knots
        values = hashed_uniform(leads * (n_steady + n_wandering), batch["key"], batch["signal"].dtype)
        steady, knots = values.view(leads, -1).split([n_steady, n_wandering], 1)

        by_stretch = steady.unflatten(1, (_STEADY, n_stretches))
        by_block = by_stretch.index_select(2, self.of_block)
        self._steady = list(by_block[..., None].unbind(1))

        signed_knots = (2 * knots - 1).unflatten(1, (_WANDERING, n_knots))
        self._knots = list(signed_knots.unbind(1))

    def uniform(self, low: float, high: float, shared: bool = False) -> Tensor:
        """Return a value in this range for each stretch."""
        return low + (high - low) * self._next(shared)

    def chance(self, share: float, shared: bool = False) -> Tensor:
        """Return 1 for that share of the stretches, and 0 for the others."""
        values = self._next(shared)
        return (values < share).to(values.dtype)

    def wandering(self, blocks: int, shared: bool = False) -> Tensor:
        """Return values from -1 to 1 that run straight between knots, which are about so many blocks apart."""
        n_blocks = self.of_block.shape[0]
        n_leads = 1 if shared else self.leads
        n_knots = n_blocks // blocks + 2
        knots = self._knots.pop()[:n_leads, :n_knots]
        values = functional.interpolate(knots[None], n_blocks, mode="linear")
        return values[0, :, :, None]

    def _next(self, shared: bool) -> Tensor:
        values = self._steady.pop()
        return values[:1] if shared else values
