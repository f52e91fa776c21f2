"""Train the networks that take raw leads: `holter` or one of your own for beats, and the detector before it.

There is no fixed set of samples. The data module draws stretches of signal, which are augmented on the training
device. So whatever needs to see the data, such as placing units or counting classes, looks at the first batches.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from hydra.utils import get_object
from lightning import Trainer
from omegaconf import DictConfig, OmegaConf
from torch import nn

from ecgnets._tensors import sent, to_like
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.losses import detector_loss, holter_loss
from ecgnets.beats.holter.network import HolterNetwork
from ecgnets.errors import UsageError
from ecgnets.models import Model
from ecgnets.models.architectures import describe
from ecgnets.models.signal_model import SignalModel, SignalNetwork, beat_logits
from ecgnets.models.signature import pulses
from ecgnets.models.user_code import open_model
from ecgnets.nn.basis import BasisNetwork
from ecgnets.training.batches import EpochBatches
from ecgnets.training.before_and_after import before_and_after
from ecgnets.training.holter_module import HolterModule
from ecgnets.training.holter_units import Example, calibrate, class_shares, place_heads
from ecgnets.training.hydra.settings import build
from ecgnets.training.losses import class_weights, loss_of_each, own_loss
from ecgnets.training.module import NetworkModule, compiled
from ecgnets.training.networks import (
    build_network,
    build_optimizer,
    check_init,
    check_minibatch_optimizer,
)
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype
from ecgnets.training.unit_figures import draw_units

_LOSSES = ("cross_entropy",)
# The units' average beats and the familiar distance are taken from so many training batches.
_CALIBRATION_BATCHES = 100
# Units are placed, and classes counted, on so many.
_SAMPLED_BATCHES = 20
# Scoring is tried on these numbers of leads and beats: a recording may have any leads, and a piece few beats.
_REHEARSED_SIZES = ((1, 1), (2, 40), (12, 12))
# The settings that only a network for beats has a use for.
_BEAT_SETTINGS = ("init", "class_weights", "loss")


class DetectorTask(Task):
    """Minibatches of augmented stretches, for a network on raw leads.

    With ``start_from``, a saved model or a shipped one's name, training goes on from its weights, and both
    are scored.
    """

    contract = (
        "A detector must answer as ecgnets.beats.holter.detector.BeatDetector does. Derive yours from it."
    )
    own_keys = ("start_from",)
    # The arguments of the networks that this task trains.
    network_inputs: tuple[str, ...] = ("signal",)

    def __init__(self, config: DictConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.data: Any = build(config, "data")
        if not hasattr(self.data, "examples"):
            raise UsageError(
                f"{config.data._target_} holds no raw leads. Leave data as the experiment sets it."
            )

    def check(self) -> None:
        config = self.config
        check_minibatch_optimizer(config)
        if config.optimizer.get("batch_size") is not None:
            raise UsageError(
                "These batches are stretches of signal. Set data.batch_s, not optimizer.batch_size."
            )
        if not config.resume:  # earlier releases accepted any name
            own_loss(config, _LOSSES)

        network_class = get_object(config.model._target_)
        if config.model._target_.startswith("ecgnets.") and not issubclass(network_class, SignalNetwork):
            raise UsageError(
                f"{network_class.__name__} does not take raw leads. Leave model as the experiment sets it, or name a "
                "network of your own."
            )
        network, _ = self._network()
        if tuple(SignalModel(network).input_axes) != self.network_inputs:
            raise UsageError(f"{type(network).__name__} does not suit this experiment. {self.contract}")
        build_optimizer(config, network)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings() | {"chunk_size": "data.batch_s bounds the memory here"}
        idle |= dict.fromkeys(("init", "class_weights"), "the detector has no units and no classes")
        if self.config.loss not in _LOSSES:
            idle["loss"] = "the detector has a loss of its own"
        if self.config.get("start_from"):
            network, _ = self._network()
            saved: Any = describe(network)
            wanted: Any = OmegaConf.to_container(self.config.model, resolve=True)
            for key, value in wanted.items():
                if key in saved and saved[key] != value:
                    idle[f"model.{key}"] = "the network is that of start_from"
        return idle

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        data = self.data
        network, earlier_data = self._network()
        network.to(weights_dtype(trainer, config.trainer))
        metadata = data.metadata()
        # The model's checks on overlap and its credit must reach back through every training.
        metadata["training_data"] = _merged(earlier_data, metadata["training_data"])
        model = SignalModel(network, metadata=metadata)

        data.setup("fit")
        # Now, and not after the training, is the time to refuse test data that are missing or have been met.
        data.check_scorable(model)
        self.describe_outputs(model)

        train, val = self._loaders(trainer, network)
        module = self.module(network)
        description = json.dumps(metadata["training_data"])
        checksum = hashlib.sha256(description.encode()).hexdigest()
        self.run_trainer(trainer, module, train, val, data=checksum, model=lambda: model)
        if not trainer.is_global_zero:
            return None

        self.draw_history(module)
        self.finish(model.eval())
        return model

    def module(self, network: nn.Module) -> NetworkModule:
        """Return the Lightning module of this network."""
        return NetworkModule(network, self._optimizer(network), detector_loss, compile=self.config.compile)

    def describe_outputs(self, model: SignalModel) -> None:
        """Complete the metadata of an untrained model."""

    def finish(self, model: SignalModel) -> None:
        """Complete a trained model."""

    def try_scoring(self, model: Model, folder: Path) -> None:
        assert isinstance(model, SignalModel)
        for n_leads, n_beats in _REHEARSED_SIZES:
            signal, peaks = pulses(n_leads, n_beats, model.metadata["sampling_rate"])
            model.run(signal=signal.numpy(), peaks=peaks.numpy())

    def score(self, model: Model) -> Report:
        if not isinstance(model, SignalModel):
            raise UsageError("The model does not take raw leads. Score it on the data of its own experiment.")
        report = self.data.score(model, self.folder, self.config.figures)
        is_detector = "findings" in model.output_axes
        if is_detector:
            report.outcomes = _detections(self.folder / "records.csv")

        start = self.config.get("start_from")
        if not start:
            return report
        before = self.data.score(open_model(str(start)), self.folder / "before", False)
        return before_and_after(before, report)

    def _network(self) -> tuple[Any, dict[str, Any]]:
        """Return the network to train, and what it has been trained on before."""
        start = self.config.get("start_from")
        if not start:
            return build_network(self.config), {}

        model = open_model(str(start))
        if not isinstance(model, SignalModel) or tuple(model.input_axes) != self.network_inputs:
            class_name = get_object(self.config.model._target_).__name__
            raise UsageError(f"start_from={start} is no {class_name}. Give a model of this experiment.")
        return model.network.train(), model.metadata["training_data"] or {}

    def _optimizer(self, network: nn.Module) -> Any:
        """Return a module's ``make_optimizer``. It takes the parameters from the network, to group them."""
        return lambda _: build_optimizer(self.config, network)

    def _loaders(self, trainer: Trainer, network: nn.Module) -> tuple[EpochBatches, EpochBatches | None]:
        """Return this rank's batches for training and, if the data have any, for validation."""
        augment = self.data.on_after_batch_transfer
        if self.config.get("compile"):
            augment = compiled(augment)

        def prepared(loader: Iterable[Any]) -> EpochBatches:
            prepare = partial(_examples, network=network, augment=augment)
            return EpochBatches(loader, trainer, self.config.seed, prepare)

        ranks = trainer.world_size, trainer.global_rank
        train = self.data.train_dataloader(ranks)
        val = self.data.val_dataloader(ranks)
        return prepared(train), prepared(val) if val else None


class HolterTask(DetectorTask):
    """The same for beats, and then what `explain` and the confidence need of the head's units."""

    contract = (
        "Its forward(signal, peaks) must take (leads, samples), for any number of leads, and (beats,), and return "
        "(beats, 5) logits: see docs/extending.md."
    )
    network_inputs = ("signal", "peaks")

    def check(self) -> None:
        super().check()
        if not self.config.resume:
            network, _ = self._network()
            check_init(self.config, network)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        for key in _BEAT_SETTINGS:
            idle.pop(key, None)
        return idle

    def module(self, network: nn.Module) -> NetworkModule:
        config = self.config
        if config.get("init") and not self.resumes:
            with explained("could not be initialised", self.contract):
                place_heads(config, network, self._first_examples(network, _SAMPLED_BATCHES))

        loss = partial(holter_loss, class_weights=self._class_weights(network))
        class_loss = own_loss(config, _LOSSES) if isinstance(config.loss, DictConfig) else None
        if class_loss:
            loss = partial(loss, class_loss=partial(loss_of_each, class_loss))
        return HolterModule(network, self._optimizer(network), loss, compile=config.compile)

    @torch.no_grad()
    def describe_outputs(self, model: SignalModel) -> None:
        """Try a user's network on a few beats, and note if it tells no rhythms."""
        if isinstance(model.network, SignalNetwork):
            return
        signal, peaks = pulses(2, 40, model.metadata["sampling_rate"])
        with explained("could not label a few beats", self.contract):
            signal = to_like(signal, next(model.parameters()))
            _, rhythm_logits = beat_logits(model.network.eval(), signal, peaks)
        model.network.train()
        if rhythm_logits is None:
            model.metadata["rhythms"] = None

    def _first_examples(self, network: nn.Module, count: int) -> Iterator[Example]:
        """Return the inputs and targets of the first training batches, whole, and so the same on every rank."""
        as_only_rank = (1, 0)
        batches = islice(self.data.train_dataloader(as_only_rank), count)
        return (_examples(batch, network, self.data.on_after_batch_transfer) for batch in batches)

    def _class_weights(self, network: nn.Module) -> list[float] | None:
        """Return a weight for each class, if the run has any. Balanced ones rest on the first batches."""
        setting = self.config.get("class_weights")
        if not setting:
            return None
        counts = torch.zeros(len(CLASSES))
        if setting == "balanced":
            for _, targets in self._first_examples(network, _SAMPLED_BATCHES):
                counts += class_shares(targets).sum(0)
        return class_weights(setting, CLASSES, counts).tolist()

    @torch.no_grad()
    def finish(self, model: SignalModel) -> None:
        """Give each unit its average beat, and the network the distance beyond which a beat is unfamiliar."""
        network = model.network
        if not (isinstance(network, HolterNetwork) and isinstance(network.head, BasisNetwork)):
            return

        examples = self._first_examples(network, _CALIBRATION_BATCHES)
        calibration = calibrate(network, network.head, examples)
        model.unit_averages = calibration.average_beats
        network.familiar_distance.fill_(calibration.familiar_distance)
        if self.config.figures:
            draw_units(model, calibration.answers, False, self.folder / "figures" / "units.png")


def _examples(batch: Any, network: nn.Module, augment: Callable[[Any], Any]) -> Any:
    """Send a batch of stretches to the network's device and dtype, and make inputs and targets of it there."""
    reference = next(network.parameters())
    return augment(sent(batch, reference.device, reference.dtype))


def _detections(path: Path) -> list[Outcomes]:
    """Return a detector's outcomes, from the table in which its score has counted each record's beats."""
    table = pd.read_csv(path).sort_values("record")
    all_outcomes = []
    for view, rows in table.groupby("split"):
        hits, missed, false = rows[["true_positives", "false_negatives", "false_positives"]].to_numpy().T
        records = rows["record"].tolist()
        outcomes = Outcomes(str(view), data=digest(records, hits + missed), patients=records)
        outcomes.add_class("QRS", hits, missed, false)
        all_outcomes.append(outcomes)
    return all_outcomes


def _merged(earlier: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """Return the ``training_data`` of a model that has been trained twice."""
    earlier_records = {f"earlier/{name}": mark for name, mark in earlier.get("records", {}).items()}
    strip_patients = earlier.get("strip_patients", "").split() + now["strip_patients"].split()
    credit = [*earlier.get("credit", []), *now["credit"]]
    return now | {
        "records": earlier_records | now["records"],
        "strips": earlier.get("strips", {}) | now["strips"],
        "strip_patients": " ".join(sorted(set(strip_patients))),
        "credit": list(dict.fromkeys(credit)),
    }
