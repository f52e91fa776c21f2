"""The Lightning module of a network that labels beats."""

import torch
from torch import Tensor

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.losses import Targets
from ecgnets.models.signal_model import beat_logits
from ecgnets.training.module import NetworkModule

_SCORED_CLASSES = [CLASSES.index("S"), CLASSES.index("V")]


class HolterModule(NetworkModule):
    """Calls any network for beats, and validates by the mean F1 of S and V, over the beats whose class is known."""

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, Tensor | None]:
        return beat_logits(self.network, *inputs)

    def score_sums(self, outputs: tuple[Tensor, Tensor], targets: Targets) -> Tensor:
        """Count each class's hits, true beats and predicted beats, ``(3, classes)``."""
        # A beat's row marks every class that it may have, so its class is known if there is just one.
        is_true = targets["classes"]
        is_known = is_true.sum(1, keepdim=True) == 1

        class_logits = outputs[0]
        all_classes = torch.arange(is_true.shape[1], device=is_true.device)
        is_predicted = class_logits.argmax(1, keepdim=True) == all_classes

        marks = torch.stack([is_true & is_predicted, is_true, is_predicted])
        return (marks & is_known).sum(1)

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        n_hits, n_true, n_predicted = sums[:, _SCORED_CLASSES]
        f1 = 2 * n_hits / (n_true + n_predicted).clamp_min(1)
        return {"score": f1.mean()}
