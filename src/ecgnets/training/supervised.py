"""Classification and regression: any model, initialiser and optimiser on any data module.

The *raw* samples are what the data module gives, and what the saved model will take. They are turned once into
*encoded* samples, which hold scaled features, and the network is initialised and trained on those. Only a data module
that augments its batches, or makes them itself, has them encoded afresh in every epoch.
"""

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
from ecgnets.init import init_random
from ecgnets.models import Model
from ecgnets.nn import MLP, GrowingRBF
from ecgnets.nn.heads import basis_head, head_inputs
from ecgnets.optim import LevenbergMarquardt, Objective
from ecgnets.optim.hybrid import is_readout_last, solve_readout
from ecgnets.optim.objective import LOSSES
from ecgnets.training import loaders
from ecgnets.training.batches import EpochBatches
from ecgnets.training.data import SampleDataModule, Samples, present_splits, refuse_shared_groups
from ecgnets.training.encoding import check_splits, compute_features, standardise
from ecgnets.training.fingerprints import Fingerprint, fingerprint
from ecgnets.training.full_batch import compares_losses
from ecgnets.training.hydra.settings import build
from ecgnets.training.losses import class_weights, own_loss, weighted_by_class
from ecgnets.training.module import NetworkModule
from ecgnets.training.networks import place_units
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.supervised_checks import check_supervised, is_full_batch
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype
from ecgnets.training.unit_figures import draw_units

# Below this many samples threads only slow a step. With one, sums are also the same in any sweep.
_THREADED_SAMPLES = 10_000
# Levenberg-Marquardt solves a dense system in all the parameters at every step.
_MOST_LM_PARAMETERS = 20_000
# The samples that are taken at a time for the units' averages.
_CHUNK = 8192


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
        check_supervised(self.config, self.data)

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

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        device = trainer.strategy.root_device
        dtype = weights_dtype(trainer, config.trainer)

        # The test split is not even loaded until the model has been saved.
        raw = present_splits(self.data, ("train", "val"))
        if "train" not in raw:
            raise EcgnetsError("The training split is empty. Give it a larger share of the data.")
        metadata = self.data.metadata()
        features = self.data.features()
        classes = metadata.get("classes") or []
        check_splits(raw, classes)

        by_class = None
        if config.get("class_weights"):
            train = raw["train"]
            counts = torch.bincount(train.targets, train.weights, minlength=len(classes))
            by_class = class_weights(config.class_weights, classes, counts)
            raw["train"] = replace(train, weights=weighted_by_class(train.weights, train.targets, by_class))
        if len(raw["train"].targets) < _THREADED_SAMPLES:
            torch.set_num_threads(1)

        encoded = {}
        for split, samples in raw.items():
            encoded[split] = compute_features(samples, split, features, dtype, device)

        network = self._new_network(encoded["train"], classes).to(dtype).to(device)
        input_shape = raw["train"].inputs.shape[1:]
        model = Model(network, input_shape, features, self._kind_of_output(classes), metadata)
        self._standardise(model, encoded)
        self.check_same_data(model.metadata["training_data"], model.mean)
        with explained("could not be initialised", self.contract):
            self.initialise(network, encoded["train"])

        module = self._train_network(trainer, model, raw, encoded, by_class)
        if not trainer.is_global_zero:
            return None

        model.cpu().eval()
        if isinstance(network, GrowingRBF) and network.radius is None:
            _calibrate(network, encoded)
        self.finish(model, encoded)
        self.draw_history(module, self.data.simulated)
        self._describe_units(model, encoded["train"], raw["train"])
        return model

    def _new_network(self, train: Samples, classes: list[str]) -> nn.Module:
        n_outputs = len(classes) if classes else train.targets.shape[1]
        return build(self.config, "model", in_features=train.inputs.shape[1], out_features=n_outputs)

    def _kind_of_output(self, classes: list[str]) -> str:
        if not classes:
            return "values"
        return "scores" if self.config.loss == "squared_error" else "probabilities"

    def _standardise(self, model: Model, encoded: dict[str, Samples]) -> None:
        """Scale the features, and the targets of a regression, in place. The model keeps the scaling."""
        train, *held_out = encoded.values()
        if self.data.standardise:
            other_inputs = [samples.inputs for samples in held_out]
            model.mean, model.scale = standardise(train.inputs, other_inputs)
        if self.data.regression:
            other_targets = [samples.targets for samples in held_out]
            model.target_mean, model.target_scale = standardise(train.targets, other_targets)

    def _train_network(
        self,
        trainer: Trainer,
        model: Model,
        raw: dict[str, Samples],
        encoded: dict[str, Samples],
        by_class: Tensor | None,
    ) -> NetworkModule:
        """Train the model's network, and return the module that holds its history."""
        config = self.config
        train_loader = self._train_loader(trainer, model, encoded["train"], by_class)
        batch_weight = None
        if config.optimizer.get("batch_size") and not loaders.has_own_loader(self.data):
            batch_weight = _total_weight(encoded["train"]) / len(train_loader)

        module = NetworkModule(
            model.network,
            lambda parameters: build(config, "optimizer", params=parameters),
            own_loss(config, LOSSES) or config.loss,
            full_batch=is_full_batch(config, self.data),
            batch_weight=batch_weight,
            chunk_size=config.chunk_size,
            compile=config.get("compile", False),
        )
        val_loader = loaders.one_batch(encoded["val"], trainer) if "val" in encoded else None
        self.run_trainer(
            trainer, module, train_loader, val_loader, data=_fingerprint_of(raw), model=lambda: model
        )
        return module

    def _train_loader(
        self, trainer: Trainer, model: Model, train: Samples, by_class: Tensor | None
    ) -> EpochBatches | loaders.OneBatch:
        """Return the batches of an epoch. ``train`` is encoded, and ``by_class`` weighs a stream's classes."""
        config = self.config
        batch_size = config.optimizer.get("batch_size")
        if loaders.streams(self.data):
            return loaders.stream(
                self.data,
                model,
                trainer,
                batch_size=batch_size or config.chunk_size,
                seed=config.seed,
                workers=config.workers,
                class_weights=by_class,
            )
        if batch_size:
            return loaders.minibatches(train, trainer, batch_size, config.seed)
        if compares_losses(get_object(config.optimizer._target_)):
            return loaders.one_batch(train, trainer)
        # One batch too, but this loader seeds any dropout by the epoch.
        return EpochBatches([loaders.columns(train)], trainer, config.seed)

    def _describe_units(self, model: Model, encoded: Samples, raw: Samples) -> None:
        """Give a model that has units their average training samples, and draw those."""
        if not hasattr(model.network, "exponents") and not basis_head(model.network):
            return
        answers = _average_units(model, encoded, raw)
        if self.config.figures and answers is not None:
            draw_units(model, answers, self.data.simulated, self.folder / "figures" / "units.png")

    def initialise(self, network: nn.Module, train: Samples) -> None:
        """Place the units, and fit the read-out to them. All ranks do the same, and DDP copies rank 0's."""
        config = self.config
        n_parameters = sum(parameter.numel() for parameter in network.parameters())
        if get_object(config.optimizer._target_) is LevenbergMarquardt and n_parameters > _MOST_LM_PARAMETERS:
            raise UsageError(
                f"Levenberg-Marquardt would solve a system of {n_parameters:,} parameters at every step. Use fewer "
                "units, or optimizer=lbfgs."
            )
        place_units(config, network, train.inputs, train.targets)

        head = basis_head(network)
        if head is None:
            return
        two_samples = to_like(train.inputs[:2], head.centres)
        if not is_readout_last(network, (two_samples,)):
            return

        # On the encoder's outputs as the units met them: in batches, if it normalises by batch.
        codes = train.inputs if head is network else head_inputs(network, train.inputs)
        if len(codes) == len(train.targets):
            objective = Objective(
                head, codes, train.targets, weights=train.weights, chunk_size=config.chunk_size
            )
            solve_readout(objective)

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


def _total_weight(samples: Samples) -> float:
    if samples.weights is None:
        return float(len(samples.targets))
    return float(samples.weights.sum())


def _fingerprint_of(splits: dict[str, Samples]) -> Fingerprint:
    tensors: list[Tensor] = []
    for samples in splits.values():
        tensors += loaders.columns(samples)
    return fingerprint(tensors)


def _calibrate(network: GrowingRBF, encoded: dict[str, Samples]) -> None:
    """Set from the validation split how far from its units the network takes a sample for novel."""
    if "val" in encoded:
        network.calibrate(encoded["val"].inputs, encoded["val"].targets)
    else:
        message = (
            "With no validation split to calibrate it on, the model finds nothing novel. Set model.radius."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)


@torch.no_grad()
def _average_units(model: Model, encoded: Samples, raw: Samples) -> Tensor | None:
    """Set ``model.unit_averages``: for each unit, the mean of the samples weighted by its activation.

    Returns:
        Each unit's activation summed by class, ``(units, classes)``, with one column for a regression. None, with
        nothing set, if the units do not answer once for each sample.
    """
    network: Any = model.network
    head = None if hasattr(network, "exponents") else basis_head(network)
    waveforms = raw.inputs if raw.waveforms is None else raw.waveforms

    weighted_sums: Any = 0
    answers: Any = 0
    for rows in row_slices(len(waveforms), _CHUNK):
        features = encoded.inputs[rows]
        if head:
            activations = head.hidden(head_inputs(network, features)).double()
        else:
            activations = network.hidden(features).double()
        if len(activations) != len(features):
            return None

        weighted_sums += activations.T @ waveforms[rows].flatten(1).double().nan_to_num()
        if model.classes:
            is_of_class = nn.functional.one_hot(encoded.targets[rows], len(model.classes))
            answers += activations.T @ is_of_class.double()
        else:
            answers += activations.sum(0)[:, None]

    averages = weighted_sums / answers.sum(1, keepdim=True)
    model.unit_averages = averages.reshape(-1, *waveforms.shape[1:])
    return answers
