"""A normalised Gaussian layer and its read-out in one pass, for many rows on a CPU.

Step by step, each operation streams a rows × units tensor through memory. In the kernel a block of rows stays in
the cache from its inputs to its outputs.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgnets import _kernels

# BLOCK_ROWS in mixture.h.
_BLOCK_ROWS = 48
# With fewer bytes of activations, the ordinary operations stay in the cache too.
_LEAST_ACTIVATION_BYTES = 2**20
# Larger weights leave a core's second-level cache, and then BLAS is faster.
_MOST_WEIGHT_BYTES = 2**18
# The gradients are summed in parts of at least so many rows, and in at most so many parts.
_PART_ROWS = 768
_MOST_PARTS = 64


def is_worth_fusing(x: Tensor, centres: Tensor, log_widths: Tensor, readout: Tensor) -> bool:
    """Whether `FusedMixture` applies and pays."""
    if not _kernels.serves(x, centres, log_widths, readout):
        return False
    if x.requires_grad or torch.is_autocast_enabled("cpu"):
        return False

    shapes_fit = x.ndim == 2 and centres.shape == (readout.shape[1], x.shape[1])
    has_one_dtype = x.dtype == centres.dtype == log_widths.dtype == readout.dtype
    if not (shapes_fit and has_one_dtype and x.dtype in (torch.float32, torch.float64)):
        return False

    activation_bytes = len(x) * len(centres) * x.element_size()
    weight_bytes = 2 * centres.nbytes + readout.nbytes
    return activation_bytes >= _LEAST_ACTIVATION_BYTES and weight_bytes <= _MOST_WEIGHT_BYTES


class FusedMixture(torch.autograd.Function):
    """``softmax([u², u, 1] @ coefficientsᵀ) @ readoutᵀ``, where ``u`` is ``x - origin`` within ``±limit``.

    No exponent counts as lower than ``floor`` below its row's highest. ``x`` gets no gradient.
    """

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, coefficients: Tensor, readout: Tensor, origin: Tensor, limit: float, floor: float
    ) -> Tensor:
        x = x.contiguous()
        n_rows, n_features = x.shape
        n_outputs = len(readout)
        threads = torch.get_num_threads()
        keep = any(ctx.needs_input_grad)

        # From here on, the units and the sums are padded to whole vectors.
        by_term = _in_whole_vectors(coefficients.T)
        by_term[-1, len(coefficients) :] = -math.inf  # the padding never wins
        by_unit = _in_whole_vectors(_with_ones(readout).T)
        n_terms, n_units = by_term.shape
        n_sums = by_unit.shape[1]

        # Unless a backward pass needs them, each thread holds only its own block's activations.
        activations = x.new_empty(n_rows if keep else threads * _BLOCK_ROWS, n_units)
        outputs = x.new_empty(n_rows, n_outputs)
        totals = x.new_empty(n_rows)
        scratch = x.new_empty(threads, _BLOCK_ROWS, n_sums + n_terms)
        tensors = (x, origin, by_term, by_unit, activations, outputs, totals, scratch)
        sizes = (n_rows, n_features, n_units, n_outputs, n_sums)
        _kernels.call(_for_dtype("mixture_forward", x), *tensors, *sizes, keep, threads, limit, floor)

        ctx.save_for_backward(x, coefficients, readout, origin, activations, outputs, totals)
        ctx.limit = limit
        # The caller may change its outputs in place.
        return outputs.clone() if keep else outputs

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        # A second derivative, or a batch of gradients, needs operations that autograd can follow.
        if torch.is_grad_enabled() or not _kernels.serves(upstream):
            by_coefficients, by_readout = _gradients_in_torch(ctx, upstream)
        else:
            by_coefficients, by_readout = _gradients_in_kernel(ctx, upstream)
        return None, by_coefficients, by_readout, None, None, None


def _gradients_in_torch(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor]:
    """Return the gradients of the coefficients and of the read-out."""
    x, coefficients, readout, origin, *_ = ctx.saved_tensors
    u = (x - origin).clamp(-ctx.limit, ctx.limit)
    terms = torch.cat([u * u, u, x.new_ones(len(x), 1)], 1)
    shares = (terms @ coefficients.T).softmax(1)

    by_share = upstream @ readout
    # The derivative of a softmax.
    by_exponent = shares * (by_share - (shares * by_share).sum(1, keepdim=True))
    return by_exponent.T @ terms, upstream.T @ shares


def _gradients_in_kernel(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor]:
    """Return the same. The rows are summed in fixed parts, so that the rounding does not depend on the threads."""
    x, coefficients, readout, origin, activations, outputs, totals = ctx.saved_tensors
    n_rows, n_features = x.shape
    n_real_units, n_terms = coefficients.shape
    n_units = activations.shape[1]
    n_outputs = len(readout)
    n_parts = min(math.ceil(n_rows / _PART_ROWS), _MOST_PARTS)
    threads = torch.get_num_threads()

    of_parts = x.new_zeros(n_parts, n_terms + n_outputs, n_units)
    scratch = x.new_empty(threads, _BLOCK_ROWS, n_units + n_terms + n_outputs + 1)
    tensors = (
        x,
        origin,
        _with_ones(readout),
        activations,
        outputs,
        totals,
        upstream.contiguous(),
        of_parts,
        scratch,
    )
    sizes = (n_rows, n_features, n_units, n_outputs, n_parts)
    _kernels.call(_for_dtype("mixture_backward", x), *tensors, *sizes, threads, ctx.limit)

    gradients = of_parts.sum(0)[:, :n_real_units]
    by_term, by_readout = gradients.split([n_terms, n_outputs])
    return by_term.T, by_readout


def _with_ones(readout: Tensor) -> Tensor:
    """A last row of ones makes the read-out's product also add up the activations."""
    return _in_whole_vectors(torch.cat([readout, torch.ones_like(readout[:1])]))


def _in_whole_vectors(rows: Tensor) -> Tensor:
    """Pad each row with zeros, to a whole number of the processor's vectors."""
    lacking = -rows.shape[1] % _kernels.lanes(rows)
    return pad(rows, (0, lacking)).contiguous()


def _for_dtype(kernel: str, x: Tensor) -> str:
    return f"{kernel}_{str(x.dtype).removeprefix('torch.')}"
