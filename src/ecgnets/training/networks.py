"""What the tasks on raw signal do alike with a network: build it, place its units, and give it an optimiser."""

import inspect
from typing import Any

import torch
from hydra.utils import get_object
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.optim import Optimizer

from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.init import init_subnetworks
from ecgnets.models.architectures import describe
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import basis_head
from ecgnets.training.full_batch import compares_losses
from ecgnets.training.hydra.settings import build
from ecgnets.training.hydra.user_code import register_network


def build_network(config: DictConfig, **sizes: Any) -> nn.Module:
    """Build ``model``, with those of the ``sizes`` that its constructor names. Refuse one that cannot be saved."""
    register_network(config)
    parameters = inspect.signature(get_object(config.model._target_)).parameters
    arguments = {}
    for name, size in sizes.items():
        if name in parameters and name not in config.model:
            arguments[name] = size

    network = build(config, "model", **arguments)
    if not isinstance(network, nn.Module):
        raise UsageError(
            f"model._target_={config.model._target_} gives no torch.nn.Module. Name one that does."
        )
    check_saveable(network)
    return network


def check_saveable(network: nn.Module) -> None:
    """Refuse a network that a saved model could not describe."""
    try:
        describe(network)
    except EcgnetsError as error:
        raise UsageError(str(error)) from error


def check_minibatch_optimizer(config: DictConfig) -> None:
    """Refuse an optimiser that cannot learn from batches that are drawn afresh."""
    if not config.get("optimizer"):
        raise UsageError("This experiment needs an optimiser. Use optimizer=adam.")
    optimizer = get_object(config.optimizer._target_)
    if compares_losses(optimizer):
        raise UsageError(f"{optimizer.__name__} needs the same data in every step. Use optimizer=adam.")


def build_optimizer(config: DictConfig, network: nn.Module) -> Optimizer:
    """Build ``optimizer``, with weight decay for the matrices outside the basis heads alone."""
    # Decay would draw the units together, and says nothing of a bias or a gain.
    ids_in_heads: set[int] = set()
    for part in network.modules():
        if isinstance(part, BasisNetwork):
            ids_in_heads.update(map(id, part.parameters()))

    with_decay = []
    without_decay = []
    for parameter in network.parameters():
        if parameter.ndim > 1 and id(parameter) not in ids_in_heads:
            with_decay.append(parameter)
        else:
            without_decay.append(parameter)
    groups = [{"params": with_decay}, {"params": without_decay, "weight_decay": 0.0}]

    # foreach updates all the parameters in one call. torch would choose it by itself only on a GPU.
    takes_foreach = "foreach" in inspect.signature(get_object(config.optimizer._target_)).parameters
    user_has_chosen = "foreach" in config.optimizer or "fused" in config.optimizer
    if takes_foreach and not user_has_chosen:
        return build(config, "optimizer", params=groups, foreach=True)
    return build(config, "optimizer", params=groups)


def check_init(config: DictConfig, network: nn.Module) -> None:
    """Refuse an ``init`` that has no units to place."""
    if not config.get("init"):
        return
    if get_object(config.init._target_) is init_subnetworks:
        raise UsageError("init=subnetworks is for model=growing_rbf. Use init=fcm, ols or random.")
    if basis_head(network) is None:
        raise UsageError(
            f"This {type(network).__name__} has no RBF or NEBF whose units init could place. Leave init out."
        )


def place_units(config: DictConfig, network: nn.Module, inputs: Tensor, targets: Tensor | None) -> None:
    """Apply ``init``. All ranks do the same, and DDP copies rank 0's."""
    generator = torch.Generator().manual_seed(config.seed)
    initialise = build(config, "init", call=False)
    initialise(network, inputs, targets, generator=generator)
