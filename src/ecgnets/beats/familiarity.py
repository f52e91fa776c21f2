"""How far a beat lies from all that a model has learnt.

A normalised network is as sure of itself far from every unit as near one, so its output cannot tell.
"""

import math

from torch import Tensor

from ecgnets.nn.basis import BasisNetwork

# The familiar distance holds this share of the training beats.
_FAMILIAR_SHARE = 0.995
# Familiarity halves with each such share of that distance beyond it.
_HALVING = 0.25


def unit_distance(head: BasisNetwork, encoded: Tensor) -> Tensor:
    """Return each beat's squared distance from its nearest unit, in that unit's widths."""
    return -head.exponents(encoded).amax(1)


def familiar_distance(distances: Tensor) -> float:
    """Return the limit for `familiarity`, from the `unit_distance` of the training beats."""
    ordered = distances.sort().values
    n_familiar = int(_FAMILIAR_SHARE * len(distances))
    return round(float(ordered[n_familiar]), 3)


def familiarity(head: BasisNetwork, encoded: Tensor, limit: float | Tensor) -> Tensor:
    """Return 1 for beats within the limit, a half at 1.25 times it, and so on."""
    excess = (unit_distance(head, encoded) / limit - 1).clamp_min(0)
    decay_rate = -math.log(2) / _HALVING
    return (excess * decay_rate).exp()
