"""Train the networks that take raw leads: `holter`, and the detector before it."""

import hashlib
import json
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from hydra.utils import get_object
from lightning import Trainer
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.optim import Optimizer

from ecgnets._tensors import map_tensors, to_like
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.familiarity import familiar_distance, unit_distance
from ecgnets.beats.holter.losses import Targets, detector_loss, holter_loss
from ecgnets.beats.holter.network import HolterNetwork
from ecgnets.errors import UsageError
from ecgnets.models import Model, load_model
from ecgnets.models.signal_model import SignalModel, SignalNetwork
from ecgnets.nn.basis import BasisNetwork
from ecgnets.training.batches import EpochBatches
from ecgnets.training.before_and_after import before_and_after
from ecgnets.training.figures import draw_learning_curve, draw_units
from ecgnets.training.full_batch import compares_losses
from ecgnets.training.hydra.settings import build
from ecgnets.training.module import NetworkModule
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

# The units' average beats and the familiar distance are taken from so many training batches.
_CALIBRATION_BATCHES = 100
_SCORED = [CLASSES.index(name) for name in "SV"]


class HolterModule(NetworkModule):
    """Validates by the mean F1 of S and V, over the beats whose class is known."""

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

    def __init__(self, config: DictConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.data: Any = build(config, "data")
        if not hasattr(self.data, "examples"):
            raise UsageError(
                f"{config.data._target_} holds no raw leads. Leave data as the experiment sets it."
            )

    def check(self) -> None:
        config = self.config
        if compares_losses(optimizer := get_object(config.optimizer._target_)):
            raise UsageError(f"{optimizer.__name__} needs the same data in every step. Use optimizer=adam.")
        if config.optimizer.get("batch_size") is not None:
            raise UsageError(
                "These batches are stretches of signal. Set data.batch_s, not optimizer.batch_size."
            )
        if not issubclass(kind := get_object(config.model._target_), SignalNetwork):
            raise UsageError(
                f"{kind.__name__} does not take raw leads. Leave model as the experiment sets it."
            )
        self._optimizer(self._network()[0])

    def fit(self, trainer: Trainer) -> Model | None:
        config, data = self.config, self.data
        network, learnt = self._network()
        network.to(weights_dtype(trainer, config.trainer))
        metadata = data.metadata()
        # The model's checks on overlap and its credit must reach back through every training.
        metadata["training_data"] = _merged(learnt, metadata["training_data"])
        data.setup("fit")
        if learnt:
            # Now, and not after the training, is the time to refuse test data that the first model has met.
            data.check_scorable(SignalModel(network, metadata=metadata))

        def prepared(loader: Iterable[Any]) -> EpochBatches:
            return EpochBatches(loader, trainer, config.seed, lambda batch: self._examples(batch, network))

        ranks = trainer.world_size, trainer.global_rank
        train, val = data.train_dataloader(ranks), data.val_dataloader(ranks)
        module = self.module(network)
        seen = hashlib.sha256(json.dumps(metadata["training_data"]).encode()).hexdigest()
        self.run_trainer(trainer, module, prepared(train), prepared(val) if val else None, seen)
        if not trainer.is_global_zero:
            return None
        model = SignalModel(network.eval(), metadata=metadata)
        if config.figures and module.history:
            draw_learning_curve(module.history, False, self.folder / "figures" / "learning_curve.png")
        self.finish(model)
        return model

    def module(self, network: nn.Module) -> NetworkModule:
        """Return the Lightning module of this network."""
        return NetworkModule(network, lambda _: self._optimizer(network), detector_loss)

    def finish(self, model: SignalModel) -> None:
        """Complete a trained model."""

    def score(self, model: Model) -> Report:
        if not isinstance(model, SignalModel):
            raise UsageError("The model does not take raw leads. Score it on the data of its own experiment.")
        report = self.data.score(model, self.folder, self.config.figures)
        if start := self.config.get("start_from"):
            before = self.data.score(load_model(str(start)), self.folder / "before", False)
            return before_and_after(before, report, self.config.data.get("annotator") == "beats")
        return report

    def _network(self) -> tuple[Any, dict[str, Any]]:
        """The network to train, and what it has been trained on."""
        if not (start := self.config.get("start_from")):
            return build(self.config, "model"), {}
        model = load_model(str(start))
        if not isinstance(model.network, kind := get_object(self.config.model._target_)):
            raise UsageError(f"start_from={start} is no {kind.__name__}. Give a model of this experiment.")
        return model.network.train(), model.metadata["training_data"] or {}

    def _optimizer(self, network: nn.Module) -> Optimizer:
        # Decay would draw the units together, and says nothing of a bias or a gain.
        of_units = {
            id(p) for part in network.modules() if isinstance(part, BasisNetwork) for p in part.parameters()
        }
        decays = [p for p in network.parameters() if p.ndim > 1 and id(p) not in of_units]
        others = [p for p in network.parameters() if p.ndim < 2 or id(p) in of_units]
        return build(
            self.config, "optimizer", params=[{"params": decays}, {"params": others, "weight_decay": 0.0}]
        )

    def _examples(self, batch: Any, network: nn.Module) -> Any:
        reference = next(network.parameters())
        return self.data.on_after_batch_transfer(
            map_tensors(lambda tensor: to_like(tensor, reference), batch)
        )


class HolterTask(DetectorTask):
    """The same, and then what `explain` and the confidence need of the head's units."""

    def module(self, network: nn.Module) -> NetworkModule:
        return HolterModule(network, lambda _: self._optimizer(network), holter_loss)

    @torch.no_grad()
    def finish(self, model: SignalModel) -> None:
        network = model.network
        if not isinstance(network, HolterNetwork):
            return
        sums, answers, distances = torch.zeros(()), torch.zeros(()), []
        for batch in islice(self.data.train_dataloader((1, 0)), _CALIBRATION_BATCHES):
            inputs, targets = self._examples(batch, network)
            encoded = network.encode(*inputs)
            activations, classes = network.head.hidden(encoded.beat_code), targets["classes"]
            sums = sums + activations.T @ encoded.main_waveforms()
            answers = answers + activations.T @ (classes / classes.sum(1, keepdim=True)).to(activations.dtype)
            distances.append(unit_distance(network.head, encoded.beat_code))
        model.unit_averages = sums / answers.sum(1, keepdim=True)
        network.familiar_distance.fill_(familiar_distance(torch.cat(distances)))
        if self.config.figures:
            draw_units(model, answers, False, self.folder / "figures" / "units.png")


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
