"""Train the networks that take raw leads: `holter` or one of your own for beats, and the detector before it."""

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
from torch import Tensor, nn

from ecgnets._tensors import sent, to_like
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.familiarity import familiar_distance, unit_distance
from ecgnets.beats.holter.losses import Targets, detector_loss, holter_loss
from ecgnets.beats.holter.network import HolterNetwork
from ecgnets.errors import UsageError
from ecgnets.models import Model
from ecgnets.models.architectures import describe
from ecgnets.models.signal_model import SignalModel, SignalNetwork, beat_logits
from ecgnets.models.signature import pulses
from ecgnets.models.user_code import open_model
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import inputs_of_heads
from ecgnets.training.batches import EpochBatches
from ecgnets.training.before_and_after import before_and_after
from ecgnets.training.figures import draw_learning_curve, draw_units
from ecgnets.training.hydra.settings import build
from ecgnets.training.losses import class_weights, loss_of_each, own_loss
from ecgnets.training.module import NetworkModule, compiled
from ecgnets.training.networks import (
    build_network,
    build_optimizer,
    check_init,
    check_minibatch_optimizer,
    place_units,
)
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

_LOSSES = ("cross_entropy",)
# The units' average beats and the familiar distance are taken from so many training batches.
_CALIBRATION_BATCHES = 100
# Units are placed, and classes counted, on so many.
_SAMPLED_BATCHES = 20
_SCORED = [CLASSES.index(name) for name in "SV"]


class HolterModule(NetworkModule):
    """Calls any network for beats, and validates by the mean F1 of S and V, over the beats whose class is known."""

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, Tensor | None]:
        return beat_logits(self.network, *inputs)

    def score_sums(self, outputs: tuple[Tensor, Tensor], targets: Targets) -> Tensor:
        truth = targets["classes"]
        said = outputs[0].argmax(1, keepdim=True) == torch.arange(truth.shape[1], device=truth.device)
        known = truth.sum(1, keepdim=True) == 1
        return (torch.stack([truth & said, truth, said]) & known).sum(1)

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        hits, true, said = sums[:, _SCORED]
        return {"score": (2 * hits / (true + said).clamp_min(1)).mean()}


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
        kind = get_object(config.model._target_)
        if config.model._target_.startswith("ecgnets.") and not issubclass(kind, SignalNetwork):
            raise UsageError(
                f"{kind.__name__} does not take raw leads. Leave model as the experiment sets it, or name a "
                "network of your own."
            )
        network = self._network()[0]
        if tuple(SignalModel(network).input_axes) != self.network_inputs:
            raise UsageError(f"{type(network).__name__} does not suit this experiment. {self.contract}")
        build_optimizer(config, network)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings() | {"chunk_size": "data.batch_s bounds the memory here"}
        idle |= dict.fromkeys(("init", "class_weights"), "the detector has no units and no classes")
        if self.config.loss not in _LOSSES:
            idle["loss"] = "the detector has a loss of its own"
        if self.config.get("start_from"):
            saved: Any = describe(self._network()[0])
            wanted: Any = OmegaConf.to_container(self.config.model, resolve=True)
            differing = [key for key, value in wanted.items() if saved.get(key, value) != value]
            idle |= {f"model.{key}": "the network is that of start_from" for key in differing}
        return idle

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        data = self.data
        network, learnt = self._network()
        network.to(weights_dtype(trainer, config.trainer))
        metadata = data.metadata()
        # The model's checks on overlap and its credit must reach back through every training.
        metadata["training_data"] = _merged(learnt, metadata["training_data"])
        model = SignalModel(network, metadata=metadata)
        data.setup("fit")
        # Now, and not after the training, is the time to refuse test data that are missing or have been met.
        data.check_scorable(model)
        self.describe_outputs(model)

        augment = data.on_after_batch_transfer
        if config.get("compile"):
            augment = compiled(augment)

        def prepared(loader: Iterable[Any]) -> EpochBatches:
            return EpochBatches(loader, trainer, config.seed, lambda x: self._examples(x, network, augment))

        ranks = trainer.world_size, trainer.global_rank
        train = data.train_dataloader(ranks)
        val = data.val_dataloader(ranks)
        module = self.module(network)
        seen = hashlib.sha256(json.dumps(metadata["training_data"]).encode()).hexdigest()
        self.run_trainer(
            trainer, module, prepared(train), prepared(val) if val else None, seen, lambda: model
        )
        if not trainer.is_global_zero:
            return None
        if config.figures and module.history:
            draw_learning_curve(module.history, False, self.folder / "figures" / "learning_curve.png")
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
        # A recording may have any number of leads, and a piece of it few beats.
        for n_leads, n_beats in ((1, 1), (2, 40), (12, 12)):
            signal, peaks = pulses(n_leads, n_beats, model.metadata["sampling_rate"])
            model.run(signal=signal.numpy(), peaks=peaks.numpy())

    def score(self, model: Model) -> Report:
        if not isinstance(model, SignalModel):
            raise UsageError("The model does not take raw leads. Score it on the data of its own experiment.")
        report = self.data.score(model, self.folder, self.config.figures)
        if "findings" in model.output_axes:
            report.outcomes = _detections(self.folder / "records.csv")
        if start := self.config.get("start_from"):
            before = self.data.score(open_model(str(start)), self.folder / "before", False)
            return before_and_after(before, report)
        return report

    def _network(self) -> tuple[Any, dict[str, Any]]:
        """The network to train, and what it has been trained on."""
        if not (start := self.config.get("start_from")):
            return build_network(self.config), {}
        model = open_model(str(start))
        if not isinstance(model, SignalModel) or tuple(model.input_axes) != self.network_inputs:
            kind = get_object(self.config.model._target_)
            raise UsageError(f"start_from={start} is no {kind.__name__}. Give a model of this experiment.")
        return model.network.train(), model.metadata["training_data"] or {}

    def _optimizer(self, network: nn.Module) -> Any:
        return lambda _: build_optimizer(self.config, network)

    def _examples(self, batch: Any, network: nn.Module, augment: Callable[[Any], Any] | None = None) -> Any:
        reference = next(network.parameters())
        return (augment or self.data.on_after_batch_transfer)(sent(batch, reference.device, reference.dtype))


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
            check_init(self.config, self._network()[0])

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        for key in ("init", "class_weights", "loss"):
            idle.pop(key, None)
        return idle

    def module(self, network: nn.Module) -> NetworkModule:
        config = self.config
        if config.get("init") and not self.resumes:
            with explained("could not be initialised", self.contract):
                self._place_units(network)
        loss = partial(holter_loss, class_weights=self._class_weights(network))
        if isinstance(config.loss, DictConfig) and (class_loss := own_loss(config, _LOSSES)):
            loss = partial(loss, class_loss=partial(loss_of_each, class_loss))
        return HolterModule(network, self._optimizer(network), loss, compile=config.compile)

    @torch.no_grad()
    def describe_outputs(self, model: SignalModel) -> None:
        if isinstance(model.network, SignalNetwork):
            return
        signal, peaks = pulses(2, 40, model.metadata["sampling_rate"])
        with explained("could not label a few beats", self.contract):
            signal = to_like(signal, next(model.parameters()))
            _, rhythm_logits = beat_logits(model.network.eval(), signal, peaks)
        model.network.train()
        if rhythm_logits is None:
            model.metadata["rhythms"] = None

    def _first_examples(self, network: nn.Module, count: int) -> Iterator[Any]:
        """The same on every rank."""
        batches = islice(self.data.train_dataloader((1, 0)), count)
        return (self._examples(batch, network) for batch in batches)

    def _place_units(self, network: nn.Module) -> None:
        """Each basis head on what reaches it: of the beats whose class, or rhythm, is known."""
        inputs, targets = zip(*self._first_examples(network, _SAMPLED_BATCHES), strict=True)
        masks = [torch.cat([each[name] for each in targets]) for name in ("classes", "rhythms")]
        for head, codes in inputs_of_heads(network, beat_logits, inputs).items():
            allowed = next((mask for mask in masks if mask.shape == (len(codes), head.out_features)), None)
            if allowed is None:
                place_units(self.config, head, codes, None)
            # Records without marks of rhythm teach that head nothing, so it stays as it was drawn.
            elif (known := allowed.sum(1) == 1).any():
                place_units(self.config, head, codes[known], allowed[known].int().argmax(1))

    def _class_weights(self, network: nn.Module) -> list[float] | None:
        if not (setting := self.config.get("class_weights")):
            return None
        counts = torch.zeros(len(CLASSES))
        for _, targets in self._first_examples(network, _SAMPLED_BATCHES) if setting == "balanced" else ():
            counts += (targets["classes"] / targets["classes"].sum(1, keepdim=True)).sum(0)
        return class_weights(setting, CLASSES, counts).tolist()

    @torch.no_grad()
    def finish(self, model: SignalModel) -> None:
        network = model.network
        if not (isinstance(network, HolterNetwork) and isinstance(network.head, BasisNetwork)):
            return
        sums = torch.zeros(())
        answers = torch.zeros(())
        distances = []
        for inputs, targets in self._first_examples(network, _CALIBRATION_BATCHES):
            encoded = network.encode(*inputs)
            activations = network.head.hidden(encoded.beat_code)
            classes = targets["classes"]
            sums = sums + activations.T @ encoded.main_waveforms()
            answers = answers + activations.T @ (classes / classes.sum(1, keepdim=True)).to(activations.dtype)
            distances.append(unit_distance(network.head, encoded.beat_code))
        model.unit_averages = sums / answers.sum(1, keepdim=True)
        network.familiar_distance.fill_(familiar_distance(torch.cat(distances)))
        if self.config.figures:
            draw_units(model, answers, False, self.folder / "figures" / "units.png")


def _detections(counts: Path) -> list[Outcomes]:
    """From the table in which a detector's score has counted each record's beats."""
    outcomes = []
    for view, rows in pd.read_csv(counts).sort_values("record").groupby("split"):
        hits, missed, false = rows[["true_positives", "false_negatives", "false_positives"]].to_numpy().T
        records = rows["record"].tolist()
        outcomes.append(Outcomes(str(view), digest(records, hits + missed), records))
        outcomes[-1].add_class("QRS", hits, missed, false)
    return outcomes


def _merged(earlier: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """What a model has learnt from, over two trainings."""
    return now | {
        "records": {f"earlier/{name}": mark for name, mark in earlier.get("records", {}).items()}
        | now["records"],
        "strips": earlier.get("strips", {}) | now["strips"],
        "strip_patients": " ".join(
            sorted({*earlier.get("strip_patients", "").split(), *now["strip_patients"].split()})
        ),
        "credit": list(dict.fromkeys([*earlier.get("credit", []), *now["credit"]])),
    }
