"""What the two networks are trained to lower. A label may be partial: any of several classes."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.holter.detector import SHUT

Targets = dict[str, Tensor]

_RHYTHM_WEIGHT = 0.5
# A strip's word that it holds an early beat counts as much as this many labelled beats.
_PRESENCE_WEIGHT = 2.0
# Beats matter more than the edges of a noisy stretch.
_FINDING_WEIGHTS = (1.0, 0.1, 0.2)


def partial_cross_entropy(logits: Tensor, allowed: Tensor) -> Tensor:
    """Return ``-log`` of the summed probability of each row's ``allowed`` classes."""
    return logits.logsumexp(-1) - torch.where(allowed, logits, SHUT).logsumexp(-1)


def holter_loss(
    outputs: tuple[Tensor, Tensor | None],
    targets: Targets,
    class_loss: Callable[[Tensor, Tensor], Tensor] | None = None,
    class_weights: Sequence[float] | None = None,
) -> Tensor:
    """The mean loss of a beat, from the logits of its class and, if there are any, of its rhythm.

    Args:
        targets: the masks of each beat's allowed ``classes`` and ``rhythms``, its ``weights`` and its
            ``stretches``; and ``present``, ``(stretches, classes)``: the classes of which a stretch has at least one.
        class_loss: of logits and indices, in place of the cross-entropy of each beat whose class is known.
        class_weights: of the loss of those beats.
    """
    class_logits, rhythm_logits = outputs
    allowed = targets["classes"]
    losses = partial_cross_entropy(class_logits, allowed)
    if class_loss or class_weights:
        classes = allowed.int().argmax(1)
        if_known = class_loss(class_logits, classes) if class_loss else losses
        if class_weights:
            if_known = if_known * _weighted_sum(allowed.to(if_known.dtype).unbind(1), class_weights)
        losses = torch.where(allowed.sum(1) == 1, if_known, losses)
    if rhythm_logits is not None:
        losses = losses + _RHYTHM_WEIGHT * partial_cross_entropy(rhythm_logits, targets["rhythms"])
    present = targets["present"]
    surprise = -class_logits.log_softmax(-1)
    rows = targets["stretches"][:, None].expand_as(surprise)
    least = surprise.new_zeros(present.shape).scatter_reduce(0, rows, surprise, "amin", include_self=False)
    return ((losses * targets["weights"]).sum() + _PRESENCE_WEIGHT * (least * present).sum()) / max(
        len(losses), 1
    )


def detector_loss(outputs: tuple[Tensor, Tensor], targets: Targets) -> Tensor:
    """The mean loss of a frame. ``targets`` holds ``findings`` and their ``weights``, both ``(3, frames)``."""
    findings = targets["findings"]
    logits = outputs[0][:, : findings.shape[1]]
    losses = functional.binary_cross_entropy_with_logits(
        logits, findings, targets["weights"], reduction="none"
    )
    return _weighted_sum(losses.mean(1).unbind(), _FINDING_WEIGHTS)


def _weighted_sum(terms: Sequence[Tensor], weights: Sequence[float]) -> Tensor:
    """The weights stay numbers: as a tensor, they would be copied to the device in every step."""
    return torch.stack([term * weight for term, weight in zip(terms, weights, strict=True)]).sum(0)
