"""The band-pass filter at the front of both networks, as one matrix product."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.beats.holter.names import BLOCK, RATE

# Above breathing and drift, and below mains hum.
_LOW_HZ = 0.7
_HIGH_HZ = 38.0
_HIGH_REACH = 20  # samples
# Rounding in float32 leaves this share of a constant level after filtering.
ROUNDING = 2e-5
# Below any ECG in any unit, and large enough to be squared in float32.
TINY = 1e-12


class BandPass(nn.Module):
    """A zero-phase FIR filter from 0.7 to 38 Hz. It has no weights."""

    matrix: Tensor

    def __init__(self) -> None:
        super().__init__()
        lags = (torch.arange(-BLOCK, 2 * BLOCK)[:, None] - torch.arange(BLOCK)).double()
        matrix = _low_pass(lags, _HIGH_HZ, _HIGH_REACH) - _low_pass(lags, _LOW_HZ, BLOCK)
        self.register_buffer("matrix", matrix.float(), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # Rounded to 16 bits, the filter would let a part of the electrodes' offset through.
        exact = self.matrix
        super()._apply(fn, recurse)
        if self.matrix.element_size() < torch.float32.itemsize:
            self.matrix = exact.float().to(self.matrix.device)
        return self

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Filter ``(leads, samples)``. Missing samples count as 0, and the last value is held.

        Returns:
            The filtered ``(leads, blocks, BLOCK)``, and the size below which each block counts as flat. Both
            are at least float32.
        """
        signal = at_least_float32(signal)
        signal = torch.where(signal.abs() < 1 / TINY, signal, 0)
        blocks = signal.shape[1] // BLOCK + 1
        padded = functional.pad(signal[None], (BLOCK, (blocks + 1) * BLOCK - signal.shape[1]), "replicate")[0]
        rows = padded.unflatten(1, (blocks + 2, BLOCK))
        threes = torch.arange(blocks, device=signal.device)[:, None] + torch.arange(3, device=signal.device)
        stacked = rows.index_select(1, threes.flatten()).reshape(signal.shape[0], blocks, 3 * BLOCK)
        with no_autocast(signal.device):
            return stacked @ self.matrix.to(signal.dtype), ROUNDING * stacked[..., BLOCK].abs() + TINY


def _low_pass(lags: Tensor, cutoff_hz: float, reach: int) -> Tensor:
    inside = (1 - (lags / reach).square()).clamp_min(0)
    kernel = torch.sinc(2 * cutoff_hz / RATE * lags) * torch.i0(5 * inside.sqrt()) * (inside > 0)
    return kernel / kernel.sum(0)
