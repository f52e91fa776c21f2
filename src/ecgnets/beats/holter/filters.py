"""The band-pass filter at the front of both networks, as one matrix product.

The filter is the difference of two low-passes, each a sinc under a Kaiser window. Neither reaches further than one
block, so a block of the output depends on three blocks of the input. One matrix maps those three to the one.
"""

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
# In samples, to either side. The low edge needs a whole block.
_HIGH_REACH = 20
_KAISER_BETA = 5
# Rounding in float32 leaves this share of a constant level after filtering.
ROUNDING = 2e-5
# Below any ECG in any unit, and large enough to be squared in float32.
TINY = 1e-12


class BandPass(nn.Module):
    """A zero-phase FIR filter from 0.7 to 38 Hz. It has no weights."""

    matrix: Tensor

    def __init__(self) -> None:
        super().__init__()
        input_places = torch.arange(-BLOCK, 2 * BLOCK)
        output_places = torch.arange(BLOCK)
        lags = (input_places[:, None] - output_places).double()
        matrix = _low_pass(lags, _HIGH_HZ, _HIGH_REACH) - _low_pass(lags, _LOW_HZ, BLOCK)
        self.register_buffer("matrix", matrix.float(), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move the matrix as ``to`` and ``half`` ask, but keep it in at least float32.

        Rounded to 16 bits, the filter would let a part of the electrodes' offset through.
        """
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
        # The comparison is false for NaN too.
        signal = torch.where(signal.abs() < 1 / TINY, signal, 0)
        surroundings = _three_blocks_around_each(signal)
        with no_autocast(signal.device):
            filtered = surroundings @ self.matrix.to(signal.dtype)
            first_samples = surroundings[..., BLOCK]
            return filtered, ROUNDING * first_samples.abs() + TINY


def _three_blocks_around_each(signal: Tensor) -> Tensor:
    """Return ``(leads, blocks, 3 BLOCK)``: each block, between the one before it and the one after it."""
    n_leads, n_samples = signal.shape
    n_blocks = n_samples // BLOCK + 1
    padding_after = (n_blocks + 1) * BLOCK - n_samples
    padded = functional.pad(signal[None], (BLOCK, padding_after), "replicate")[0]
    blocks = padded.unflatten(1, (n_blocks + 2, BLOCK))

    firsts = torch.arange(n_blocks, device=signal.device)
    triples = firsts[:, None] + torch.arange(3, device=signal.device)
    return blocks.index_select(1, triples.flatten()).reshape(n_leads, n_blocks, 3 * BLOCK)


def _low_pass(lags: Tensor, cutoff_hz: float, reach: int) -> Tensor:
    """Return the filter's weight at each lag. Each column sums to 1, so that a constant level passes whole."""
    parabola = (1 - (lags / reach).square()).clamp_min(0)
    kaiser_window = torch.i0(_KAISER_BETA * parabola.sqrt())
    ideal = torch.sinc(2 * cutoff_hz / RATE * lags)
    kernel = ideal * kaiser_window * (parabola > 0)
    return kernel / kernel.sum(0)
