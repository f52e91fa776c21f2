"""Place the units of a basis network, in place. The read-out is left to the optimiser.

All take ``(network, inputs, targets)``, so that one can stand in for another. Targets are class indices
or values. The data may stay on the CPU, memory-mapped, while the network is on another device.
A network may have an encoder before its RBF or NEBF head. The units then go on the encoder's outputs.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, precise
from ecgnets.errors import EcgnetsError
from ecgnets.init.fcm import fuzzy_c_means
from ecgnets.init.ols import forward_ols
from ecgnets.nn.basis import activate, gaussian_exponents
from ecgnets.nn.growing import GrowingRBF
from ecgnets.nn.heads import basis_head, head_inputs

# `init_random` measures the spread of the data on so many samples.
_SPREAD_SAMPLES = 10_000
# A sample's loneliness is its distance from the tenth nearest of about so many others.
_COMPARED_SAMPLES = 2000
_NEIGHBOUR_RANK = 10
_DISTANCE_ROWS = 4096
# Each feature adds -1/2 to the exponent of a cluster's typical member. Unless activations are normalised,
# more features than this leave them, and their gradients, too small to learn from.
_MOST_FEATURES_AT_OWN_WIDTH = 32

Inputs = Tensor | tuple[Tensor, ...]


def init_fcm(
    network: nn.Module,
    inputs: Inputs,
    targets: Tensor | None = None,
    *,
    per_class: bool = False,
    m: float = 2.0,
    width_scale: float | None = None,
    max_iterations: int = 100,
    generator: torch.Generator | None = None,
) -> None:
    """Put the units on fuzzy c-means clusters, ``width_scale`` times as wide as those.

    Args:
        inputs: ``(samples, features)``, or the arguments of a network with an encoder.
        m: the fuzziness to start from. It is lowered if centres collapse, as they do on many features.
        width_scale: by default 1, or ``sqrt(features / 32)`` for an unnormalised `RBF` on more than 32.

    Raises:
        EcgnetsError: if the network has no RBF or NEBF, has more units than samples, or ``per_class`` lacks classes.
    """
    head, inputs, targets = _at_the_head(network, inputs, targets)
    if per_class and (targets is None or targets.is_floating_point()):
        raise EcgnetsError("Clustering by class needs class indices as targets. Set per_class to false.")
    centres, widths = fuzzy_c_means(
        inputs,
        head.n_units,
        labels=targets if per_class else None,
        m=m,
        lower_m=True,
        max_iterations=max_iterations,
        device=head.centres.device,
        generator=generator,
    )
    if width_scale is None:
        width_scale = _default_width_scale(head, n_features=inputs.shape[1])
    head.set_units(centres, widths * width_scale)


def _default_width_scale(head: nn.Module, n_features: int) -> float:
    if getattr(head, "normalised", True):
        return 1.0
    return math.sqrt(max(n_features / _MOST_FEATURES_AT_OWN_WIDTH, 1))


def init_ols(
    network: nn.Module,
    inputs: Inputs,
    targets: Tensor,
    *,
    width_scale: float = 1.0,
    max_samples: int = 2000,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Put the units on the samples that forward OLS selects, and return their error reduction ratios.

    The candidates are Gaussians on at most ``max_samples`` random samples, each ``width_scale`` times
    as wide as the data.

    Args:
        inputs: ``(samples, features)``, or the arguments of a network with an encoder.

    Returns:
        Each unit's share of the targets' energy, ``(n_units,)``, in the order chosen.

    Raises:
        EcgnetsError: if the network has no RBF or NEBF, or more units than there are independent centres.
    """
    head, inputs, targets = _at_the_head(network, inputs, targets)
    if targets is None:
        raise EcgnetsError("OLS needs a target for each row that reaches the head. Use init_fcm.")
    rows = _random_rows(inputs, head.n_units, max(max_samples, head.n_units), generator)
    samples = inputs[rows].to(head.centres.device)
    wanted = targets[rows].to(head.centres.device)
    if not wanted.is_floating_point():
        classes = torch.arange(head.out_features, device=wanted.device)
        wanted = wanted[:, None] == classes

    has_round_units = head.log_widths.shape[1] == 1
    spreads = _spread(samples, has_round_units) * width_scale
    exponents = gaussian_exponents(precise(samples), precise(samples), 0.5 / precise(spreads).square())
    candidates = activate(exponents, normalised=False)
    selection = forward_ols(candidates, precise(wanted), head.n_units)
    if len(selection.indices) < head.n_units:
        raise EcgnetsError(
            f"OLS found only {len(selection.indices)} independent centres for {head.n_units} units. "
            "Use fewer units, or a smaller width_scale."
        )
    head.set_units(samples[selection.indices.to(samples.device)], spreads)
    return selection.error_reduction_ratios


def init_random(
    network: nn.Module,
    inputs: Inputs,
    targets: Tensor | None = None,
    *,
    width_scale: float = 1.0,
    generator: torch.Generator | None = None,
) -> None:
    """The baseline: units on random samples, as wide as the data. Other networks stay as drawn.

    Raises:
        EcgnetsError: if there are more units than samples.
    """
    if basis_head(network) is None:
        return
    head, inputs, _ = _at_the_head(network, inputs, None)
    rows = _random_rows(inputs, head.n_units, max(_SPREAD_SAMPLES, head.n_units), generator)
    samples = inputs[rows].to(head.centres.device)
    head.set_units(samples[: head.n_units], _spread(samples, round_units=False) * width_scale)


def _at_the_head(network: nn.Module, inputs: Inputs, targets: Any) -> tuple[Any, Tensor, Any]:
    """Return the head, its inputs, and a target for each of them."""
    if hasattr(network, "set_units") and isinstance(inputs, Tensor):
        return network, inputs, targets
    head = basis_head(network)
    if head is None:
        raise EcgnetsError(f"{type(network).__name__} has no RBF or NEBF whose units could be placed.")
    encoded = head_inputs(network, inputs)
    if targets is not None and len(targets) != len(encoded):
        targets = _for_each_step(targets, len(encoded), head.out_features)
    return head, encoded, targets


def _for_each_step(targets: Tensor, n_rows: int, n_outputs: int) -> Tensor | None:
    """Give a row of targets to a head that answers at every step of a sequence. None if they are not of the steps."""
    values_a_row = n_outputs if targets.is_floating_point() else 1
    if targets.numel() != n_rows * values_a_row:
        return None
    return targets.reshape(n_rows, -1).squeeze(1)


def _random_rows(inputs: Tensor, least: int, most: int, generator: torch.Generator | None) -> Tensor:
    """Draw up to ``most`` different rows, and refuse inputs that have fewer than ``least``."""
    if len(inputs) < least:
        raise EcgnetsError(
            f"Cannot place {least} centres on {len(inputs)} samples. Use fewer units, or more data."
        )
    return torch.randperm(len(inputs), generator=generator, device="cpu")[:most]


def _spread(samples: Tensor, round_units: bool) -> Tensor:
    """Return each feature's standard deviation or, for round units, one for all. A constant feature has 1."""
    variances = at_least_float32(samples).var(0, correction=0)
    if round_units:
        variances = variances.mean()
    return torch.where(variances > 0, variances, 1.0).sqrt()


def init_subnetworks(
    network: GrowingRBF,
    inputs: Tensor,
    targets: Tensor,
    *,
    units_per_class: int | None = 16,
    width: float | None = None,
    width_scale: float = 1.5,
    m: float = 1.3,
    outliers: float = 0.02,
    least_width: float = 0.0,
    generator: torch.Generator | None = None,
) -> None:
    """Give each class of a `GrowingRBF` its units: fuzzy c-means clusters, or with None one on every sample.

    ``width`` is the σ of all units. By default it is the spread within the clusters, pooled over a class,
    times ``width_scale``. The loneliest samples, a share ``outliers`` of each class, are not clustered:
    a unit on one of them would make its surroundings pass for known. ``least_width`` is a floor under the spread,
    for a feature that is nearly constant within a class.
    """
    centres = []
    spreads = []
    owners = []
    for label in range(network.out_features):
        samples = inputs[targets == label].to(network.centres.device)
        if units_per_class is None or units_per_class >= len(samples):
            own_centres = samples
            spread = _spread(samples, round_units=False)
        else:
            core = _without_outliers(samples, outliers, least=units_per_class)
            own_centres, cluster_widths = fuzzy_c_means(core, units_per_class, m=m, generator=generator)
            spread = at_least_float32(cluster_widths).square().mean(0).sqrt()
        spread = (spread * width_scale).clamp_min(least_width)

        centres.append(own_centres)
        spreads.append(torch.full_like(own_centres, width) if width else spread.expand_as(own_centres))
        owners.append(torch.full((len(own_centres),), label, device=own_centres.device))
    network.set_units(torch.cat(centres), torch.cat(spreads), torch.cat(owners))


def _without_outliers(samples: Tensor, share: float, least: int) -> Tensor:
    """Leave out this share of the samples, those farthest from their neighbours, but keep at ``least`` so many."""
    points = at_least_float32(samples)
    others = points[:: len(samples) // _COMPARED_SAMPLES + 1]
    rank = min(_NEIGHBOUR_RANK, len(others))
    loneliness = [torch.cdist(rows, others).kthvalue(rank).values for rows in points.split(_DISTANCE_ROWS)]

    n_kept = max(len(samples) - int(share * len(samples)), least)
    least_lonely_first = torch.cat(loneliness).argsort()
    return samples[least_lonely_first[:n_kept]]
