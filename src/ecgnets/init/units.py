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

_SPREAD_SAMPLES = 10_000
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
        excess = 1 if getattr(head, "normalised", True) else inputs.shape[1] / _MOST_FEATURES_AT_OWN_WIDTH
        width_scale = math.sqrt(max(excess, 1))
    head.set_units(centres, widths * width_scale)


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
    x = inputs[rows].to(head.centres.device)
    y = targets[rows].to(head.centres.device)
    if not y.is_floating_point():
        y = y[:, None] == torch.arange(head.out_features, device=y.device)
    spreads = _spread(x, round_units=head.log_widths.shape[1] == 1) * width_scale
    exponents = gaussian_exponents(precise(x), precise(x), 0.5 / precise(spreads).square())
    selection = forward_ols(activate(exponents, normalised=False), precise(y), head.n_units)
    if len(selection.indices) < head.n_units:
        raise EcgnetsError(
            f"OLS found only {len(selection.indices)} independent centres for {head.n_units} units. "
            "Use fewer units, or a smaller width_scale."
        )
    head.set_units(x[selection.indices.to(x.device)], spreads)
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
    if basis_head(network) is not None:
        head, inputs, _ = _at_the_head(network, inputs, None)
        rows = _random_rows(inputs, head.n_units, max(_SPREAD_SAMPLES, head.n_units), generator)
        x = inputs[rows].to(head.centres.device)
        head.set_units(x[: head.n_units], _spread(x, round_units=False) * width_scale)


def _at_the_head(network: nn.Module, inputs: Inputs, targets: Any) -> tuple[Any, Tensor, Any]:
    """Return the head, its inputs, and a target for each of them."""
    if hasattr(network, "set_units") and isinstance(inputs, Tensor):
        return network, inputs, targets
    if (head := basis_head(network)) is None:
        raise EcgnetsError(f"{type(network).__name__} has no RBF or NEBF whose units could be placed.")
    encoded = head_inputs(network, inputs)
    if targets is not None and len(targets) != len(encoded):
        # The head answers at every step of a sequence.
        fits = targets.numel() == len(encoded) * (head.out_features if targets.is_floating_point() else 1)
        targets = targets.reshape(len(encoded), -1).squeeze(1) if fits else None
    return head, encoded, targets


def _random_rows(inputs: Tensor, least: int, most: int, generator: torch.Generator | None) -> Tensor:
    if len(inputs) < least:
        raise EcgnetsError(
            f"Cannot place {least} centres on {len(inputs)} samples. Use fewer units, or more data."
        )
    return torch.randperm(len(inputs), generator=generator, device="cpu")[:most]


def _spread(x: Tensor, round_units: bool) -> Tensor:
    variances = at_least_float32(x).var(0, correction=0)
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
        x = inputs[targets == label].to(network.centres.device)
        if units_per_class is None or units_per_class >= len(x):
            found = x
            spread = _spread(x, round_units=False)
        else:
            core = _without_outliers(x, outliers, units_per_class)
            found, widths = fuzzy_c_means(core, units_per_class, m=m, generator=generator)
            spread = at_least_float32(widths).square().mean(0).sqrt()
        spread = (spread * width_scale).clamp_min(least_width)
        centres.append(found)
        spreads.append(torch.full_like(found, width) if width else spread.expand_as(found))
        owners.append(torch.full((len(found),), label, device=found.device))
    network.set_units(torch.cat(centres), torch.cat(spreads), torch.cat(owners))


def _without_outliers(x: Tensor, share: float, least: int) -> Tensor:
    wide = at_least_float32(x)
    others = wide[:: len(x) // 2000 + 1]
    rank = min(10, len(others))
    loneliness = torch.cat([torch.cdist(rows, others).kthvalue(rank).values for rows in wide.split(4096)])
    return x[loneliness.argsort()[: max(len(x) - int(share * len(x)), least)]]
