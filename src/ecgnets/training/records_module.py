"""The Lightning module of a network that classifies whole ECGs.

The AUROC rests on the order of all the records, so it cannot be summed batch by batch. Between epochs it comes
instead from histograms of the log odds, of the cases and of the controls, which do add up over batches and ranks.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgnets.errors import EcgnetsError
from ecgnets.training.losses import loss_of_each
from ecgnets.training.module import NetworkModule

# The histograms have so many bins of equal width.
_BINS = 1024
# They reach this far on both sides of 0. Log odds beyond that count in the outermost bins.
_LARGEST_LOG_ODDS = 16.0
# The score if no class has both cases and controls.
_CHANCE_AUROC = 0.5


class RecordsModule(NetworkModule):
    """Lowers the cross-entropy, or a loss of one's own, on mixed ECGs. Validates by the macro AUROC.

    Args:
        several_labels: the classes are independent. A loss then gets rows of 0 and 1, and otherwise indices.
        weights: for each class, of the records that have it.
    """

    weights: Tensor

    def __init__(
        self,
        network: nn.Module,
        make_optimizer: Callable[..., torch.optim.Optimizer],
        loss: Callable[[Tensor, Tensor], Tensor] | None,
        several_labels: bool,
        weights: Tensor,
        compile: bool,
    ) -> None:
        super().__init__(network, make_optimizer, compile=compile)
        usual_loss = nn.BCEWithLogitsLoss if several_labels else nn.CrossEntropyLoss
        self.label_loss = loss or usual_loss(reduction="none")
        self._several_labels = several_labels
        self.register_buffer("weights", weights, persistent=False)

    def losses(self, outputs: Any, targets: dict[str, Tensor]) -> Tensor:
        """Return each record's loss: that for its own labels and for those of the ECG mixed in, by their shares."""
        _check_logits(outputs, targets["labels"].shape)
        own_losses = self._losses_for(outputs, targets["labels"])
        mixed_losses = self._losses_for(outputs, targets["mixed_labels"])
        return own_losses + targets["mixed_share"] * (mixed_losses - own_losses)

    def _losses_for(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Return each record's loss, weighted by class. Both arguments are ``(records, classes)``."""
        if not self._several_labels:
            classes = labels.argmax(1)
            return loss_of_each(self.label_loss, logits, classes) * self.weights[classes]

        # A loss of one's own may give one value for a record, and not one for each label.
        losses = loss_of_each(self.label_loss, logits, labels).reshape(len(logits), -1)
        label_weights = torch.where(labels > 0, self.weights, 1.0)
        return (losses * label_weights).mean(1)

    def score_sums(self, outputs: Tensor, targets: dict[str, Tensor]) -> Tensor:
        """Return the histograms of the cases and of the controls, ``(2, classes, bins)``."""
        logits = outputs.float()
        log_odds = logits if self._several_labels else logits.softmax(1).logit()
        places = (log_odds / _LARGEST_LOG_ODDS + 1) * _BINS / 2
        bins = places.nan_to_num().clamp(0, _BINS - 1).long()
        is_in_bin = functional.one_hot(bins, _BINS).float()

        is_case = targets["labels"].float()
        is_in_group = torch.stack([is_case, 1 - is_case])
        # The axes are group, record, class and bin.
        return torch.einsum("grc,rcb->gcb", is_in_group, is_in_bin)

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        cases, controls = sums
        # A case beats the controls in lower bins, and half of those in its own.
        controls_beaten = controls.long().cumsum(1) - controls / 2
        pairs_won = (cases * controls_beaten).sum(1)
        all_pairs = cases.sum(1) * controls.sum(1)
        areas = pairs_won / all_pairs
        return {"score": areas.nanmean().nan_to_num(_CHANCE_AUROC)}


def _check_logits(outputs: Any, shape: torch.Size) -> None:
    if isinstance(outputs, Tensor) and outputs.shape == shape:
        return
    returned = tuple(outputs.shape) if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
    raise EcgnetsError(
        f"The network returns {returned}, but must return logits of shape {tuple(shape)}: "
        "(batch, classes). If its constructor has an argument n_classes, it is given the number."
    )
