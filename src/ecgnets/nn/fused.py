"""A normalised Gaussian layer and its read-out in one pass, for many rows on a CPU.

Step by step, each operation streams a rows × units tensor through memory. Here a block of rows stays in the
cache from its inputs to its outputs, and the units lie along the slow axis, where their maximum is cheap.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ecgnets._tensors import row_slices

# A block's activations fill about one core's second-level cache.
_BLOCK_BYTES = 2**19
# With fewer blocks than this, the ordinary operations stay in the cache too.
_LEAST_BLOCKS = 4


def is_worth_fusing(x: Tensor, centres: Tensor) -> bool:
    """Whether `FusedMixture` applies and pays. Tracers, transforms and autocast get the ordinary operations."""
    return (
        not (torch.compiler.is_compiling() or torch.jit.is_tracing())
        and type(x) is Tensor
        and x.is_cpu
        and x.ndim == 2
        and x.shape[1] == centres.shape[1]
        and len(x) * len(centres) * x.element_size() >= _LEAST_BLOCKS * _BLOCK_BYTES
        and x.dtype == centres.dtype
        and x.dtype in (torch.float32, torch.float64)
        and torch.is_grad_enabled()
        and not (x.requires_grad or torch.is_autocast_enabled("cpu"))
        and not torch._C._are_functorch_transforms_active()
        and torch.autograd.forward_ad._current_level < 0
    )


class FusedMixture(torch.autograd.Function):
    """``softmax([u², u, 1] @ coefficientsᵀ) @ readoutᵀ``, where ``u = shift(x)``. ``x`` gets no gradient."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, coefficients: Tensor, readout: Tensor, shift: Callable[..., Tensor], floor: float
    ) -> Tensor:
        at_once = max(_BLOCK_BYTES // (len(coefficients) * x.element_size()), 1)
        # exp2 is twice as fast as exp.
        in_bits, with_ones = coefficients / math.log(2), _with_ones(readout)
        blocks, sums = [], []
        for rows in row_slices(len(x), at_once):
            shifted = shift(x[rows])
            terms = torch.cat([shifted * shifted, shifted, x.new_ones(len(shifted), 1)], 1)
            activations = in_bits @ terms.T
            activations.sub_(activations.amax(0)).clamp_min_(floor / math.log(2)).exp2_()
            blocks += [terms, activations]
            sums.append(with_ones @ activations)
        weighted, totals = torch.cat(sums, 1).split([len(readout), 1])
        outputs = weighted / totals
        ctx.save_for_backward(coefficients, readout, outputs, totals, *blocks)
        ctx.at_once = at_once
        return outputs.T.clone(memory_format=torch.contiguous_format)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        coefficients, readout, outputs, totals, *blocks = ctx.saved_tensors
        if torch.is_grad_enabled():  # for a second derivative, in operations that autograd can follow
            terms = torch.cat(blocks[::2])
            shares = (terms @ coefficients.T).softmax(1)
            by_share = upstream @ readout
            by_exponent = shares * (by_share - (shares * by_share).sum(1, keepdim=True))
            return None, by_exponent.T @ terms, upstream.T @ shares, None, None
        # An exponent's gradient is its share times (its read-out − the output) · upstream.
        by_sum = upstream.T.contiguous() / totals
        by_sum = torch.cat([by_sum, -(by_sum * outputs).sum(0, keepdim=True)])
        with_ones = _with_ones(readout).T.contiguous()
        by_coefficient, by_readout = torch.zeros_like(coefficients), torch.zeros_like(readout)
        for part, terms, activations in zip(
            by_sum.split(ctx.at_once, 1), blocks[::2], blocks[1::2], strict=True
        ):
            by_readout = by_readout + part[:-1] @ activations.T
            by_coefficient = by_coefficient + (with_ones @ part).mul_(activations) @ terms
        return None, by_coefficient, by_readout, None, None


def _with_ones(readout: Tensor) -> Tensor:
    """A last row of ones makes the read-out's product also add up the activations."""
    return torch.cat([readout, torch.ones_like(readout[:1])])
