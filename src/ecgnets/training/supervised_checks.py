"""Refuse the settings of a supervised run that make no sense together, before any data are read."""

import inspect
from typing import Any

from hydra.utils import get_object
from omegaconf import DictConfig

from ecgnets.errors import UsageError
from ecgnets.init import init_fcm, init_ols, init_subnetworks
from ecgnets.nn import GrowingRBF
from ecgnets.nn.heads import basis_head
from ecgnets.optim import AdaptiveStep, BatchedLevenbergMarquardt, HybridLearning, LevenbergMarquardt
from ecgnets.optim.hybrid import find_readout
from ecgnets.optim.objective import LOSSES
from ecgnets.training.data import SampleDataModule
from ecgnets.training.full_batch import check_full_batch, compares_losses
from ecgnets.training.hydra.settings import build
from ecgnets.training.hydra.user_code import register_network
from ecgnets.training.loaders import has_own_loader
from ecgnets.training.losses import own_loss
from ecgnets.training.networks import check_saveable


def is_full_batch(config: DictConfig, data: SampleDataModule) -> bool:
    """Whether nothing cuts the training data into batches: neither a batch size nor the data's own loader."""
    return config.optimizer.get("batch_size") is None and not has_own_loader(data)


def check_supervised(config: DictConfig, data: SampleDataModule) -> None:
    """Raise `UsageError` if the model, initialiser, optimiser, loss and data do not suit each other."""
    for group in ("init", "optimizer"):
        if not config.get(group):
            raise UsageError(f"These data need an {group}. Choose one, or leave the experiment's.")
    model = get_object(config.model._target_)
    initialiser = get_object(config.init._target_)
    optimizer = get_object(config.optimizer._target_)
    loss_name = config.loss._target_ if own_loss(config, LOSSES) else config.loss

    if optimizer is BatchedLevenbergMarquardt:
        raise UsageError("optimizer=batched_lm fits the cohort of experiment=aiqp_narx. Use optimizer=lm.")
    _check_model(config, data, model, initialiser)
    if issubclass(optimizer, HybridLearning | LevenbergMarquardt) and config.loss != "squared_error":
        raise UsageError(
            f"{optimizer.__name__} solves least-squares problems, so it cannot minimise {loss_name}. "
            "Use loss=squared_error, or optimizer=adaptive, adam or lbfgs."
        )
    _check_batch_size(config, optimizer)
    _check_steps(config, data, optimizer)
    if data.regression:
        _check_regression(config)
    _check_small_network(config, initialiser, optimizer)


def _check_model(config: DictConfig, data: SampleDataModule, model: Any, initialiser: Any) -> None:
    """Refuse a class of network that takes no features, and a `GrowingRBF` without all that it needs."""
    if "in_features" not in inspect.signature(model).parameters:
        raise UsageError(
            f"{model.__name__} does not map features to outputs, so it cannot learn these data. Choose "
            "model=nebf, rbf or mlp; NARX models signals, as in experiment=aiqp_narx."
        )
    is_growing = model is GrowingRBF
    if is_growing != (initialiser is init_subnetworks):
        raise UsageError("model=growing_rbf and init=subnetworks need each other. Choose both, or neither.")
    if is_growing and (data.regression or config.loss != "squared_error"):
        raise UsageError(
            "GrowingRBF has a sub-network for each class. It needs classes, and loss=squared_error."
        )


def _check_batch_size(config: DictConfig, optimizer: type) -> None:
    batch_size = config.optimizer.get("batch_size")
    if batch_size is None:
        return
    if compares_losses(optimizer):
        raise UsageError(
            f"{optimizer.__name__} compares losses between steps, so it needs all the data in each. To bound "
            "memory, lower chunk_size; for minibatches, use optimizer=adam."
        )
    if not isinstance(batch_size, int) or batch_size <= 0:
        raise UsageError(f"optimizer.batch_size must be a positive whole number or null, not {batch_size}.")


def _check_steps(config: DictConfig, data: SampleDataModule, optimizer: type) -> None:
    """Refuse clipping, accumulation, decay and compiling where the optimiser's steps have no use for them."""
    steps_once_an_epoch = compares_losses(optimizer) or is_full_batch(config, data)
    if steps_once_an_epoch:
        check_full_batch(
            optimizer,
            clip=config.trainer.get("gradient_clip_val"),
            accumulate=config.trainer.get("accumulate_grad_batches"),
        )

    # The adaptive step's lr is only where its own step sizes start.
    has_rate = "lr" in inspect.signature(optimizer).parameters and not issubclass(optimizer, AdaptiveStep)
    decays_rate = config.optimizer.get("cosine_decay") or config.get("scheduler")
    if decays_rate and not has_rate:
        raise UsageError(
            f"{optimizer.__name__} has no learning rate to decay. Leave cosine_decay and scheduler out."
        )

    if config.get("compile") and steps_once_an_epoch:
        raise UsageError("compile is for minibatches. Use optimizer=adam with a batch_size, or leave it out.")


def _check_regression(config: DictConfig) -> None:
    """Refuse the settings that need classes."""
    if config.get("class_weights"):
        raise UsageError("class_weights needs classes, but the data are for regression. Leave it out.")
    if config.loss == "cross_entropy":
        raise UsageError(
            "Cross-entropy needs classes, but the data are for regression. Use loss=squared_error."
        )
    if config.init.get("per_class"):
        raise UsageError("Clustering by class needs classes, but the data are for regression. Use init=fcm.")


def _check_small_network(config: DictConfig, initialiser: Any, optimizer: type) -> None:
    """Build the network and its optimiser once, with two inputs and outputs, to find bad values."""
    register_network(config)
    try:
        network = build(config, "model", in_features=2, out_features=2)
    except UsageError:
        if config.model._target_.startswith("ecgnets."):
            raise
        return  # a user's network may need the true size of its input

    name = type(network).__name__
    places_centres = initialiser in (init_fcm, init_ols)
    if places_centres and not hasattr(network, "set_units") and not basis_head(network):
        raise UsageError(f"{name} has no centres for {initialiser.__name__} to place. Use init=random.")
    if issubclass(optimizer, HybridLearning) and find_readout(network) is None:
        raise UsageError(f"{name} has no linear read-out to solve for. Use optimizer=lm or adaptive.")
    build(config, "optimizer", params=network.parameters())
    check_saveable(network)
