"""Train a network on whole ECGs, with one label or several each."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.utils.data import DataLoader

from ecgnets._tensors import to_like
from ecgnets.errors import UsageError
from ecgnets.models import Model
from ecgnets.nn.heads import basis_head, head_inputs
from ecgnets.training.batches import EpochBatches
from ecgnets.training.hydra.settings import build
from ecgnets.training.losses import class_weights, own_loss
from ecgnets.training.networks import (
    build_network,
    build_optimizer,
    check_init,
    check_minibatch_optimizer,
    place_units,
)
from ecgnets.training.outcomes import digest
from ecgnets.training.records_module import RecordsModule
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype
from ecgnets.training.unit_figures import draw_unit_examples

_LOSSES = ("cross_entropy",)
# Units are placed on, and shown by, about so many training records.
_SAMPLED_RECORDS = 1024
# They pass through the encoder so many at a time.
_ENCODED_AT_ONCE = 64
# Scoring is tried, at the start of a run, on so many records.
_REHEARSED_RECORDS = 8


class RecordsTask(Task):
    """``experiment=records``: minibatches of augmented ECGs, streamed from a cache on disk."""

    contract = "The network must map (batch, leads, samples) to (batch, classes) logits: see docs/records.md."

    def __init__(self, config: DictConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.data: Any = build(config, "data")
        if not hasattr(self.data, "list_records"):
            raise UsageError(f"{config.data._target_} holds no whole ECGs. Use data=records or data=ptbxl.")

    def check(self) -> None:
        config = self.config
        check_minibatch_optimizer(config)
        batch_size = config.optimizer.get("batch_size")
        if not isinstance(batch_size, int) or batch_size < 2:
            raise UsageError(f"optimizer.batch_size must be a whole number from 2, not {batch_size}.")
        own_loss(config, _LOSSES)

        # Only our own networks are built small: a user's may need the true size of its input.
        if config.model._target_.startswith("ecgnets."):
            network = build_network(config, n_leads=2, n_classes=2, rate=self.data.rate)
            check_init(config, network)
            build_optimizer(config, network)

    def idle_settings(self) -> dict[str, str]:
        return super().idle_settings() | {"chunk_size": "optimizer.batch_size bounds the memory here"}

    def saved_dtype(self, model: Model) -> torch.dtype:
        # onnxruntime has no convolution in float64.
        return torch.float32

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        data = self.data
        data.check_trainable()
        model = self._new_model(weights_dtype(trainer, config.trainer))
        network = model.network
        data.adopt(model)
        if config.get("init"):
            signals, labels = self._sample(network)
            targets = labels if data.has_several_labels else labels.argmax(1)
            with explained("could not be initialised", self.contract):
                place_units(config, network, signals, targets)

        module = RecordsModule(
            network,
            make_optimizer=lambda _: build_optimizer(config, network),
            loss=own_loss(config, _LOSSES),
            several_labels=data.has_several_labels,
            weights=self._class_weights(),
            compile=config.compile,
        )
        train = self._loader(trainer, "train", config.seed)
        val = self._loader(trainer, "val", None) if len(data.rows("val")) else None
        checksum = digest(data.windows.marks, data.labels, data.rows("train"))
        self.run_trainer(trainer, module, train, val, data=checksum, model=lambda: model)
        if not trainer.is_global_zero:
            return None

        model.eval()
        self.draw_history(module)
        if config.figures and module.history:
            self._draw_units(model)
        return model

    def try_scoring(self, model: Model, folder: Path) -> None:
        self.data.score(model, folder, False, _REHEARSED_RECORDS)

    def score(self, model: Model) -> Report:
        return self.data.score(model, self.folder, self.config.figures)

    def _new_model(self, dtype: torch.dtype) -> Model:
        """Return an untrained model. Its network is given whichever of the data's sizes it asks for."""
        data = self.data
        form = data.form
        n_leads = len(form.leads)
        n_classes = len(data.classes)
        network = build_network(
            self.config,
            in_features=n_leads,
            out_features=n_classes,
            n_leads=n_leads,
            n_samples=form.n_samples,
            n_classes=n_classes,
            rate=form.rate,
        )
        check_init(self.config, network)

        output = "label_probabilities" if data.has_several_labels else "probabilities"
        return Model(network.to(dtype), (n_leads, form.n_samples), None, output, data.metadata())

    def _loader(self, trainer: Trainer, split: str, seed: int | None) -> EpochBatches:
        """Return this rank's batches of a split. With a ``seed`` they are shuffled and augmented."""
        batches = self.data.batches(split, self.config.optimizer.batch_size, seed)
        workers = self.config.workers if split == "train" else 0
        loader = DataLoader(batches, batch_size=None, num_workers=workers)
        return EpochBatches(loader, trainer, self.config.seed)

    def _class_weights(self) -> Tensor:
        """Return for each class the weight of the records that have it."""
        data = self.data
        setting = self.config.class_weights
        labels = torch.from_numpy(data.labels[data.rows("train")]).float()
        counts = labels.sum(0)
        if setting == "balanced" and data.has_several_labels:
            # The records with a label weigh as much as those without it.
            n_without = len(labels) - counts
            return n_without.clamp_min(1) / counts
        return class_weights(setting, data.classes, counts)

    def _sample(self, network: nn.Module) -> tuple[Tensor, Tensor]:
        """Return the first windows, ``(records, leads, samples)``, and the labels of some training records."""
        data = self.data
        shuffled = np.random.default_rng(self.config.seed).permutation(data.rows("train"))
        rows = shuffled[:_SAMPLED_RECORDS]

        first_windows = np.stack([data.windows[row][0] for row in rows])
        signals = to_like(torch.from_numpy(first_windows), next(network.parameters()))
        labels = torch.from_numpy(data.labels[rows]).float()
        return signals, labels

    @torch.no_grad()
    def _draw_units(self, model: Model) -> None:
        """Draw an example for each unit, if the network has units that answer once for each record."""
        network = model.network
        head = basis_head(network)
        if head is None:
            return
        signals, labels = self._sample(network)
        codes = [head_inputs(network, part) for part in signals.split(_ENCODED_AT_ONCE)]
        activations = head.hidden(torch.cat(codes)).float()
        if len(activations) == len(signals):
            draw_unit_examples(model, signals, labels, activations, self.folder / "figures" / "units.png")
