"""A QRS as a sum of Gaussians in time, whose centres are chosen among its samples by OLS."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ecgnets._tensors import precise
from ecgnets.aiqp.methods.batches import by_shape, padded
from ecgnets.aiqp.orders import Order
from ecgnets.init.ols import forward_ols
from ecgnets.nn.basis import activate, gaussian_exponents
from ecgnets.nn.batched import BatchedRBF

# So many complexes are fitted together. Each needs a square matrix of candidates.
_AT_ONCE = 256


def times_ms(qrs: Tensor, fs: float) -> Tensor:
    """Return the network's input, ``(samples, 1)``: the time since the complex began."""
    return torch.arange(len(qrs), dtype=qrs.dtype, device=qrs.device)[:, None] * (1000 / fs)


@torch.no_grad()
def fit_rbf(
    complexes: Sequence[Tensor], orders: Sequence[Order], fs: float
) -> tuple[BatchedRBF, list[Tensor]]:
    """Return the networks and the residuals of complexes, given ``(centres, width in ms)`` for each.

    There is no bias. Where wide Gaussians become collinear, a network gets fewer centres than asked for.
    """
    complexes = [precise(qrs) for qrs in complexes]
    most_centres = int(max(n_centres for n_centres, _ in orders))
    # The network's random start is thrown away, and must not move the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        network = BatchedRBF(len(complexes), 1, most_centres).to(complexes[0])
    for parameter in network.parameters():
        parameter.zero_()

    residuals = {}
    for (length, (n_centres, width_ms)), group in by_shape(complexes, orders).items():
        # There is a candidate Gaussian on every sample.
        times = times_ms(complexes[0].new_zeros(length), fs)
        precision = times.new_full((1, 1), 1 / (2 * width_ms**2))
        gaussians = activate(gaussian_exponents(times, times, precision), normalised=False)

        for start in range(0, len(group), _AT_ONCE):
            members = group[start : start + _AT_ONCE]
            batch = [complexes[index] for index in members]
            chosen, weights, padded_residuals = _fit_batch(batch, gaussians, int(n_centres))
            units = slice(chosen.shape[1])
            for row, index in enumerate(members):
                residuals[index] = padded_residuals[row, : len(complexes[index])]
                network.centres[index, units] = times[chosen[row]]
                network.readout_weights[index, units] = weights[row]
                network.log_widths[index] = math.log(width_ms)
    return network, [residuals[index] for index in sorted(residuals)]


def _fit_batch(complexes: list[Tensor], gaussians: Tensor, n_centres: int) -> tuple[Tensor, Tensor, Tensor]:
    """Choose each complex's Gaussians among ``(samples, candidates)``.

    Returns the samples at their centres and their weights, each ``(complexes, centres)``, and the padded residuals.
    """
    length = len(gaussians)
    targets = torch.stack([padded(qrs, length) for qrs in complexes])
    # The padding is neither fitted nor a centre.
    is_real = torch.stack([padded(torch.ones_like(qrs), length) for qrs in complexes])
    candidates = gaussians * is_real[:, :, None] * is_real[:, None]

    chosen, _, weights = forward_ols(candidates, targets, min(n_centres, length))
    # A network that ran out of candidates has the index -1 there, and a weight of 0.
    chosen = chosen.clamp_min(0)

    weight_of_candidate = torch.zeros_like(targets).scatter_add_(1, chosen, weights)
    modelled = (candidates * weight_of_candidate[:, None]).sum(2)
    return chosen, weights, targets - modelled
