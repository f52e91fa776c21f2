"""The settings ``loss`` and ``class_weights``."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from hydra.utils import get_object
from omegaconf import DictConfig
from torch import Tensor, nn

from ecgnets.errors import UsageError, suggest
from ecgnets.training.hydra.settings import build

_EXAMPLE = "loss._target_=torch.nn.CrossEntropyLoss"


def own_loss(config: DictConfig, names: Sequence[str]) -> Callable[[Tensor, Tensor], Tensor] | None:
    """Return the loss that ``loss._target_`` names, or None if ``loss`` is one of the task's ``names``.

    It is asked for a loss for each sample, if it has an argument ``reduction``, so that weights apply.
    """
    if config.loss in names:
        return None
    if not isinstance(config.loss, DictConfig) or "_target_" not in config.loss:
        raise UsageError(
            f"This experiment has no loss '{config.loss}'. {suggest(str(config.loss), names)} For one of your "
            f"own, name a class or a function: {_EXAMPLE}."
        )
    target = get_object(config.loss._target_)
    reduces = "reduction" in inspect.signature(target).parameters and "reduction" not in config.loss
    arguments: dict[str, Any] = {"reduction": "none"} if reduces else {}
    if not isinstance(target, type):
        return build(config, "loss", call=False, **arguments)
    loss = build(config, "loss", **arguments)
    if isinstance(loss, nn.Module) and any(parameter.requires_grad for parameter in loss.parameters()):
        raise UsageError(f"{target.__name__} has parameters, which would not learn. Put them in the network.")
    return loss


def loss_of_each(loss: Callable[[Tensor, Tensor], Tensor], outputs: Tensor, targets: Tensor) -> Tensor:
    """Call a user's loss where the samples have weights."""
    losses = loss(outputs, targets)
    if not losses.ndim:
        raise UsageError(
            "The loss must return a value for each sample, as with reduction='none', not their mean."
        )
    return losses


def check_class_weights(setting: Any) -> None:
    """Refuse a value of ``class_weights`` that would suit no data."""
    if setting in (None, "balanced"):
        return
    values = list(setting.values()) if isinstance(setting, DictConfig) else [None]
    if not all(isinstance(value, int | float) and 0 <= value < math.inf for value in values):
        raise UsageError(
            f"class_weights cannot be {setting}. Give balanced, or weights from 0 by name: 'class_weights={{V:3}}'."
        )


def class_weights(setting: Any, classes: Sequence[str], counts: Tensor) -> Tensor:
    """Return a weight for each class. ``balanced`` ones make the ``counts`` weigh alike, and keep their sum."""
    if setting == "balanced":
        is_present = counts > 0
        return torch.where(is_present, counts.sum() / (is_present.sum() * counts), 1.0)
    given = {str(name): float(weight) for name, weight in (setting or {}).items()}
    for name in given.keys() - set(classes):
        raise UsageError(f"class_weights names '{name}', which is no class. {suggest(name, classes)}")
    return torch.tensor([given.get(name, 1.0) for name in classes])
