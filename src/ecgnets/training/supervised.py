"""Classification and regression: any model, initialiser and optimiser on any data module."""

import inspect
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from hydra.utils import get_object
from lightning import Trainer
from omegaconf import DictConfig
from torch import Tensor, nn

from ecgnets._tensors import row_slices, to_like
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.init import init_fcm, init_ols, init_random, init_subnetworks
from ecgnets.models import Model
from ecgnets.models.architectures import describe
from ecgnets.nn import MLP, GrowingRBF
from ecgnets.nn.heads import basis_head, head_inputs
from ecgnets.optim import (
    AdaptiveStep,
    BatchedLevenbergMarquardt,
    HybridLearning,
    LevenbergMarquardt,
    Objective,
)
from ecgnets.optim.hybrid import find_readout, is_readout_last, solve_readout
from ecgnets.optim.objective import LOSSES
from ecgnets.training import loaders
from ecgnets.training.batches import EpochBatches
from ecgnets.training.data import SampleDataModule, Samples, refuse_shared_groups
from ecgnets.training.encoding import check_splits, compute_features, standardise
from ecgnets.training.figures import draw_learning_curve, draw_units
from ecgnets.training.fingerprints import fingerprint
from ecgnets.training.full_batch import check_full_batch, compares_losses
from ecgnets.training.hydra.settings import build
from ecgnets.training.hydra.user_code import register_network
from ecgnets.training.losses import class_weights, own_loss
from ecgnets.training.module import NetworkModule
from ecgnets.training.networks import place_units
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

# Below this many samples threads only slow a step. With one, sums are also the same in any sweep.
_THREADED_SAMPLES = 10_000
_MOST_LM_PARAMETERS = 20_000


class SupervisedTask(Task):
    """Features, scaling, initialisation and then the optimiser."""

    contract = "The network must map (batch, in_features) to (batch, out_features), in float32 and float64."

    def __init__(self, config: DictConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.data: SampleDataModule = build(config, "data")
        if not isinstance(self.data, SampleDataModule):
            raise UsageError(
                f"{config.data._target_} holds no samples to classify or regress. Start from the experiment "
                "that uses these data."
            )

    def check(self) -> None:
        config = self.config
        for key in (key for key in ("init", "optimizer") if not config.get(key)):
            raise UsageError(f"These data need an {key}. Choose one, or leave the experiment's.")
        model, initialiser, optimizer = (
            get_object(config[key]._target_) for key in ("model", "init", "optimizer")
        )
        loss_name = config.loss._target_ if own_loss(config, LOSSES) else config.loss
        if optimizer is BatchedLevenbergMarquardt:
            raise UsageError(
                "optimizer=batched_lm fits the cohort of experiment=aiqp_narx. Use optimizer=lm."
            )
        if "in_features" not in inspect.signature(model).parameters:
            raise UsageError(
                f"{model.__name__} does not map features to outputs, so it cannot learn these data. Choose "
                "model=nebf, rbf or mlp; NARX models signals, as in experiment=aiqp_narx."
            )
        if (model is GrowingRBF) != (initialiser is init_subnetworks):
            raise UsageError(
                "model=growing_rbf and init=subnetworks need each other. Choose both, or neither."
            )
        if model is GrowingRBF and (self.data.regression or config.loss != "squared_error"):
            raise UsageError(
                "GrowingRBF has a sub-network for each class. It needs classes, and loss=squared_error."
            )
        if issubclass(optimizer, HybridLearning | LevenbergMarquardt) and config.loss != "squared_error":
            raise UsageError(
                f"{optimizer.__name__} solves least-squares problems, so it cannot minimise {loss_name}. "
                "Use loss=squared_error, or optimizer=adaptive, adam or lbfgs."
            )
        batch_size = config.optimizer.get("batch_size")
        if batch_size is not None and compares_losses(optimizer):
            raise UsageError(
                f"{optimizer.__name__} compares losses between steps, so it needs all the data in each. To bound "
                "memory, lower chunk_size; for minibatches, use optimizer=adam."
            )
        if batch_size is not None and not (isinstance(batch_size, int) and batch_size > 0):
            raise UsageError(
                f"optimizer.batch_size must be a positive whole number or null, not {batch_size}."
            )
        if batch_size is None and (compares_losses(optimizer) or not loaders.has_own_loader(self.data)):
            settings = config.trainer
            check_full_batch(
                optimizer, settings.get("gradient_clip_val"), settings.get("accumulate_grad_batches")
            )
        # The adaptive step's lr is only where its own step sizes start.
        has_rate = "lr" in inspect.signature(optimizer).parameters and not issubclass(optimizer, AdaptiveStep)
        if (config.optimizer.get("cosine_decay") or config.get("scheduler")) and not has_rate:
            raise UsageError(
                f"{optimizer.__name__} has no learning rate to decay. Leave cosine_decay and scheduler out."
            )
        if config.get("compile") and (compares_losses(optimizer) or self._is_full_batch):
            raise UsageError(
                "compile is for minibatches. Use optimizer=adam with a batch_size, or leave it out."
            )
        if self.data.regression and config.get("class_weights"):
            raise UsageError("class_weights needs classes, but the data are for regression. Leave it out.")
        if self.data.regression and config.loss == "cross_entropy":
            raise UsageError(
                "Cross-entropy needs classes, but the data are for regression. Use loss=squared_error."
            )
        if self.data.regression and config.init.get("per_class"):
            raise UsageError(
                "Clustering by class needs classes, but the data are for regression. Use init=fcm."
            )
        self._check_network(initialiser, optimizer)

    def idle_settings(self) -> dict[str, str]:
        config = self.config
        idle = super().idle_settings()
        if loaders.has_own_loader(self.data):
            idle["workers"] = "the data module has a loader of its own"
        elif not loaders.streams(self.data):
            idle["workers"] = "these data are not augmented batch by batch"
        if get_object(config.model._target_) is MLP and get_object(config.init._target_) is init_random:
            idle["init.width_scale"] = "an MLP has no widths"
        if config.init.get("width"):
            idle |= dict.fromkeys(("init.width_scale", "init.least_width"), "init.width sets the widths")
        if config.model.get("radius") is not None:
            idle["model.margin"] = "it widens calibrated radii, and model.radius is set"
        return idle

    @property
    def _is_full_batch(self) -> bool:
        return self.config.optimizer.get("batch_size") is None and not loaders.has_own_loader(self.data)

    def _check_network(self, initialiser: Any, optimizer: type) -> None:
        """Building the parts once, small, finds bad values before any data load."""
        register_network(self.config)
        try:
            network = build(self.config, "model", in_features=2, out_features=2)
        except UsageError:
            if self.config.model._target_.startswith("ecgnets."):
                raise
            return  # a user's network may need the true size of its input
        name = type(network).__name__
        if initialiser in (init_fcm, init_ols) and not (hasattr(network, "set_units") or basis_head(network)):
            raise UsageError(f"{name} has no centres for {initialiser.__name__} to place. Use init=random.")
        if issubclass(optimizer, HybridLearning) and find_readout(network) is None:
            raise UsageError(f"{name} has no linear read-out to solve for. Use optimizer=lm or adaptive.")
        build(self.config, "optimizer", params=network.parameters())
        try:
            describe(network)
        except EcgnetsError as error:
            raise UsageError(str(error)) from error

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        device = trainer.strategy.root_device
        dtype = weights_dtype(trainer, config.trainer)
        # The test split is not even loaded until the model has been saved.
        splits = {name: found for name in ("train", "val") if (found := self.data.samples(name)) is not None}
        if "train" not in splits:
            raise EcgnetsError("The training split is empty. Give it a larger share of the data.")
        metadata = self.data.metadata()
        features = self.data.features()
        classes = metadata.get("classes") or []
        check_splits(splits, classes)
        by_class = None
        if config.get("class_weights"):
            train = splits["train"]
            counts = torch.bincount(train.targets, train.weights, len(classes))
            by_class = class_weights(config.class_weights, classes, counts)
            weights = by_class[train.targets] * (1 if train.weights is None else train.weights)
            splits["train"] = replace(train, weights=weights)
        if len(splits["train"].targets) < _THREADED_SAMPLES:
            torch.set_num_threads(1)

        encoded = {
            name: compute_features(split, name, features, dtype, device) for name, split in splits.items()
        }
        train, *held_out = encoded.values()
        n_outputs = len(classes) or train.targets.shape[1]
        network = build(config, "model", in_features=train.inputs.shape[1], out_features=n_outputs)
        network = network.to(dtype).to(device)
        output = "values" if not classes else "scores" if config.loss == "squared_error" else "probabilities"
        model = Model(network, splits["train"].inputs.shape[1:], features, output, metadata)
        if self.data.standardise:
            model.mean, model.scale = standardise(train.inputs, [split.inputs for split in held_out])
        if self.data.regression:
            model.target_mean, model.target_scale = standardise(train.targets, [s.targets for s in held_out])
        self.check_same_data(model.metadata["training_data"], model.mean)
        with explained("could not be initialised", self.contract):
            self.initialise(network, train)

        module = self._train_network(trainer, model, splits, encoded, by_class)
        if not trainer.is_global_zero:
            return None
        model.cpu().eval()
        if isinstance(network, GrowingRBF) and network.radius is None:
            _calibrate(network, encoded)
        self.finish(model, encoded)
        if config.figures and module.history:
            draw_learning_curve(
                module.history, self.data.simulated, self.folder / "figures" / "learning_curve.png"
            )
        if hasattr(network, "exponents") or basis_head(network):
            answers = _average_units(model, train, splits["train"])
            if config.figures and answers is not None:
                draw_units(model, answers, self.data.simulated, self.folder / "figures" / "units.png")
        return model

    def _train_network(
        self,
        trainer: Trainer,
        model: Model,
        raw: dict[str, Samples],
        encoded: dict[str, Samples],
        by_class: Tensor | None,
    ) -> NetworkModule:
        config = self.config
        data = self.data
        train = encoded["train"]
        batch_size = config.optimizer.get("batch_size")
        batch_weight = None
        loader: Any
        if loaders.streams(data):
            loader = loaders.stream(
                data, model, trainer, batch_size or config.chunk_size, config.seed, config.workers, by_class
            )
        elif batch_size:
            loader = loaders.minibatches(train, trainer, batch_size, config.seed)
        else:
            loader = loaders.one_batch(train, trainer)
            if not compares_losses(get_object(config.optimizer._target_)):
                # Seeds any dropout by the epoch.
                loader = EpochBatches([loaders.columns(train)], trainer, config.seed)
        if batch_size and not loaders.has_own_loader(data):
            batch_weight = float(len(train.targets) if train.weights is None else train.weights.sum()) / len(
                loader
            )
        module = NetworkModule(
            model.network,
            lambda parameters: build(config, "optimizer", params=parameters),
            own_loss(config, LOSSES) or config.loss,
            full_batch=self._is_full_batch,
            batch_weight=batch_weight,
            chunk_size=config.chunk_size,
            compile=config.get("compile", False),
        )
        val = loaders.one_batch(encoded["val"], trainer) if "val" in encoded else None
        seen = fingerprint(column for split in raw.values() for column in loaders.columns(split))
        self.run_trainer(trainer, module, loader, val, seen, lambda: model)
        return module

    def initialise(self, network: nn.Module, train: Samples) -> None:
        """Place the units, and fit the read-out to them. All ranks do the same, and DDP copies rank 0's."""
        size = sum(parameter.numel() for parameter in network.parameters())
        if get_object(self.config.optimizer._target_) is LevenbergMarquardt and size > _MOST_LM_PARAMETERS:
            raise UsageError(
                f"Levenberg-Marquardt would solve a system of {size:,} parameters at every step. Use fewer "
                "units, or optimizer=lbfgs."
            )
        place_units(self.config, network, train.inputs, train.targets)
        if (head := basis_head(network)) is None:
            return
        if not is_readout_last(network, (to_like(train.inputs[:2], head.centres),)):
            return
        # On the encoder's outputs as the units met them: in batches, if it normalises by batch.
        encoded = train.inputs if head is network else head_inputs(network, train.inputs)
        if len(encoded) == len(train.targets):
            chunk_size = self.config.chunk_size
            solve_readout(
                Objective(head, encoded, train.targets, weights=train.weights, chunk_size=chunk_size)
            )

    def finish(self, model: Model, encoded: dict[str, Samples]) -> None:
        """Complete a trained model, given the scaled features of the training and validation splits."""

    def try_scoring(self, model: Model, folder: Path) -> None:
        self.data.try_scoring(model, folder)

    def score(self, model: Model) -> Report:
        self.data.adopt(model)
        report = self.data.score(model, self.folder, self.config.figures)
        # A data module's own `score` may not have checked.
        refuse_shared_groups(self.data.loaded)
        return report


def _calibrate(network: GrowingRBF, encoded: dict[str, Samples]) -> None:
    if "val" in encoded:
        network.calibrate(encoded["val"].inputs, encoded["val"].targets)
    else:
        message = (
            "With no validation split to calibrate it on, the model finds nothing novel. Set model.radius."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)


@torch.no_grad()
def _average_units(model: Model, encoded: Samples, raw: Samples) -> Tensor | None:
    """Set ``model.unit_averages``, and return each unit's activation summed by class, if a row is a sample."""
    network: Any = model.network
    head = None if hasattr(network, "exponents") else basis_head(network)
    waveforms = raw.inputs if raw.waveforms is None else raw.waveforms
    sums: Any = 0
    answers: Any = 0
    for rows in row_slices(len(waveforms), 8192):
        x = encoded.inputs[rows]
        activations = (head.hidden(head_inputs(network, x)) if head else network.hidden(x)).double()
        if len(activations) != len(x):
            return None
        sums += activations.T @ waveforms[rows].flatten(1).double().nan_to_num()
        if model.classes:
            answers += (
                activations.T @ nn.functional.one_hot(encoded.targets[rows], len(model.classes)).double()
            )
        else:
            answers += activations.sum(0)[:, None]
    model.unit_averages = (sums / answers.sum(1, keepdim=True)).reshape(-1, *waveforms.shape[1:])
    return answers
