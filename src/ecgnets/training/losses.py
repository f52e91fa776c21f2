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
    arguments: dict[str, Any] = {}
    if "reduction" in inspect.signature(target).parameters and "reduction" not in config.loss:
        arguments["reduction"] = "none"
    is_function = not isinstance(target, type)
    if is_function:
        return build(config, "loss", call=False, **arguments)

    loss = build(config, "loss", **arguments)
    if isinstance(loss, nn.Module) and any(parameter.requires_grad for parameter in loss.parameters()):
        raise UsageError(f"{target.__name__} has parameters, which would not learn. Put them in the network.")
    return loss


def loss_of_each(loss: Callable[[Tensor, Tensor], Tensor], outputs: Tensor, targets: Tensor) -> Tensor:
    """Call a user's loss where the samples have weights, and refuse one that returns only their mean."""
    losses = loss(outputs, targets)
    if losses.ndim == 0:
        raise UsageError(
            "The loss must return a value for each sample, as with reduction='none', not their mean."
        )
    return losses


def check_class_weights(setting: Any) -> None:
    """Refuse a value of ``class_weights`` that would suit no data."""
    if setting in (None, "balanced"):
        return
    if not isinstance(setting, DictConfig) or not all(_is_weight(value) for value in setting.values()):
        raise UsageError(
            f"class_weights cannot be {setting}. Give balanced, or weights from 0 by name: 'class_weights={{V:3}}'."
        )


def _is_weight(value: Any) -> bool:
    return isinstance(value, int | float) and 0 <= value < math.inf


def class_weights(setting: Any, classes: Sequence[str], counts: Tensor) -> Tensor:
    """Return a weight for each class. ``balanced`` ones make the ``counts`` weigh alike, and keep their sum."""
    if setting == "balanced":
        is_present = counts > 0
        balanced = counts.sum() / (is_present.sum() * counts)
        return torch.where(is_present, balanced, 1.0)

    given = {str(name): float(weight) for name, weight in (setting or {}).items()}
    for name in given:
        if name not in classes:
            raise UsageError(f"class_weights names '{name}', which is no class. {suggest(name, classes)}")
    return torch.tensor([given.get(name, 1.0) for name in classes])


def weighted_by_class(weights: Tensor | None, targets: Tensor, by_class: Tensor) -> Tensor:
    """Return each sample's weight, or 1 if it has none, times that of its class."""
    of_class = by_class[targets]
    return of_class if weights is None else of_class * weights
