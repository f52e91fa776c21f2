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
    with torch.random.fork_rng(devices=[]):
        network = BatchedRBF(len(complexes), 1, int(max(order[0] for order in orders))).to(complexes[0])
    for parameter in network.parameters():
        parameter.zero_()
    residuals = {}
    for (length, (n_centres, width_ms)), group in by_shape(complexes, orders).items():
        time = times_ms(complexes[0].new_zeros(length), fs)
        precision = time.new_full((1, 1), 1 / (2 * width_ms**2))
        gaussians = activate(gaussian_exponents(time, time, precision), normalised=False)
        for members in (group[start : start + _AT_ONCE] for start in range(0, len(group), _AT_ONCE)):
            targets = torch.stack([padded(complexes[index], length) for index in members])
            real = torch.stack([padded(torch.ones_like(complexes[index]), length) for index in members])
            candidates = gaussians * real[:, :, None] * real[:, None]
            chosen, _, weights = forward_ols(candidates, targets, min(int(n_centres), length))
            # A network that ran out of candidates has the index -1 there, and a weight of 0.
            chosen, units = chosen.clamp_min(0), slice(chosen.shape[1])
            spread_out = torch.zeros_like(targets).scatter_add_(1, chosen, weights)
            left = targets - (candidates * spread_out[:, None]).sum(2)
            for row, index in enumerate(members):
                residuals[index] = left[row, : len(complexes[index])]
                network.centres[index, units] = time[chosen[row]]
                network.readout_weights[index, units] = weights[row]
                network.log_widths[index] = math.log(width_ms)
    return network, [residuals[index] for index in sorted(residuals)]
