"""What the two networks are trained to lower.

Most public ECGs have one label for the whole strip, and none for its beats. Such a label is *partial*: it allows each
beat any of several classes. It may also say that one beat at least is of some class, which is learnt from the beat
that already looks most like it, as in multiple-instance learning.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.holter.detector import SHUT

Targets = dict[str, Tensor]
ClassLoss = Callable[[Tensor, Tensor], Tensor]

# Of a beat's rhythm, against its class.
_RHYTHM_WEIGHT = 0.5
# A strip's word that it holds an early beat counts as much as this many labelled beats.
_PRESENCE_WEIGHT = 2.0
# Of a beat, of noise and of flutter. Beats matter more than the edges of a noisy stretch.
_FINDING_WEIGHTS = (1.0, 0.1, 0.2)


def partial_cross_entropy(logits: Tensor, allowed: Tensor) -> Tensor:
    """Return ``-log`` of the summed probability of each row's ``allowed`` classes."""
    of_all = logits.logsumexp(-1)
    of_allowed = torch.where(allowed, logits, SHUT).logsumexp(-1)
    return of_all - of_allowed


def holter_loss(
    outputs: tuple[Tensor, Tensor | None],
    targets: Targets,
    class_loss: ClassLoss | None = None,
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
    losses = _class_losses(class_logits, targets["classes"], class_loss, class_weights)
    if rhythm_logits is not None:
        losses = losses + _RHYTHM_WEIGHT * partial_cross_entropy(rhythm_logits, targets["rhythms"])

    of_presence = _presence_loss(class_logits, targets["stretches"], targets["present"])
    of_beats = (losses * targets["weights"]).sum()
    n_beats = max(len(losses), 1)
    return (of_beats + _PRESENCE_WEIGHT * of_presence) / n_beats


def _class_losses(
    logits: Tensor, allowed: Tensor, class_loss: ClassLoss | None, class_weights: Sequence[float] | None
) -> Tensor:
    """Return each beat's loss. A loss or weights of the user's own apply where only one class is allowed."""
    partial_losses = partial_cross_entropy(logits, allowed)
    if not (class_loss or class_weights):
        return partial_losses

    known_losses = partial_losses
    if class_loss:
        known_losses = class_loss(logits, allowed.int().argmax(1))
    if class_weights:
        is_of_class = allowed.to(known_losses.dtype).unbind(1)
        known_losses = known_losses * _weighted_sum(is_of_class, class_weights)
    is_known = allowed.sum(1) == 1
    return torch.where(is_known, known_losses, partial_losses)


def _presence_loss(logits: Tensor, stretches: Tensor, present: Tensor) -> Tensor:
    """Sum, over the classes that each stretch is said to hold, the cross-entropy of its likeliest beat."""
    cross_entropy = -logits.log_softmax(-1)
    stretch_of_each = stretches[:, None].expand_as(cross_entropy)
    zeros = cross_entropy.new_zeros(present.shape)
    least = zeros.scatter_reduce(0, stretch_of_each, cross_entropy, "amin", include_self=False)
    return (least * present).sum()


def detector_loss(outputs: tuple[Tensor, Tensor], targets: Targets) -> Tensor:
    """The mean loss of a frame. ``targets`` holds ``findings`` and their ``weights``, both ``(3, frames)``."""
    findings = targets["findings"]
    padded_logits, _ = outputs
    logits = padded_logits[:, : findings.shape[1]]
    losses = functional.binary_cross_entropy_with_logits(
        logits, findings, targets["weights"], reduction="none"
    )
    return _weighted_sum(losses.mean(1).unbind(), _FINDING_WEIGHTS)


def _weighted_sum(terms: Sequence[Tensor], weights: Sequence[float]) -> Tensor:
    # The weights stay numbers: as a tensor, they would be copied to the device in every step.
    weighted = [term * weight for term, weight in zip(terms, weights, strict=True)]
    return torch.stack(weighted).sum(0)
