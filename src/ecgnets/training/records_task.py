"""Train a network on whole ECGs, with one label or several each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.data import DataLoader

from ecgnets._tensors import to_like
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.models import Model
from ecgnets.nn.heads import basis_head, head_inputs
from ecgnets.training.batches import EpochBatches
from ecgnets.training.figures import draw_learning_curve, draw_unit_examples
from ecgnets.training.hydra.settings import build
from ecgnets.training.losses import class_weights, loss_of_each, own_loss
from ecgnets.training.module import NetworkModule
from ecgnets.training.networks import (
    build_network,
    build_optimizer,
    check_init,
    check_minibatch_optimizer,
    place_units,
)
from ecgnets.training.outcomes import digest
from ecgnets.training.rehearsal import explained
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

_LOSSES = ("cross_entropy",)
# Units are placed on, and shown by, about so many training records.
_SAMPLED_RECORDS = 1024
_REHEARSED_RECORDS = 8
# Between epochs, the AUROC comes from counts in these bins of the log odds, which add up over processes.
_BINS = 1024
_LARGEST_LOG_ODDS = 16.0


class RecordsModule(NetworkModule):
    """Lowers the cross-entropy, or a loss of one's own, on mixed ECGs. Validates by the macro AUROC.

    Args:
        several_labels: the classes are independent. A loss then gets rows of 0 and 1, and otherwise indices.
        weights: for each class, of the records that have it.
    """

    weights: Tensor

    def __init__(
        self,
        network: nn.Module,
        make_optimizer: Callable[..., torch.optim.Optimizer],
        loss: Callable[[Tensor, Tensor], Tensor] | None,
        several_labels: bool,
        weights: Tensor,
        compile: bool,
    ) -> None:
        super().__init__(network, make_optimizer, compile=compile)
        usual = nn.BCEWithLogitsLoss if several_labels else nn.CrossEntropyLoss
        self.label_loss = loss or usual(reduction="none")
        self._several_labels = several_labels
        self.register_buffer("weights", weights, persistent=False)

    def losses(self, outputs: Any, targets: dict[str, Tensor]) -> Tensor:
        if not isinstance(outputs, Tensor) or outputs.shape != targets["labels"].shape:
            found = tuple(outputs.shape) if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
            raise EcgnetsError(
                f"The network returns {found}, but must return logits of shape {tuple(targets['labels'].shape)}: "
                "(batch, classes). If its constructor has an argument n_classes, it is given the number."
            )
        own, mixed = (self._losses_for(outputs, targets[key]) for key in ("labels", "mixed_labels"))
        return own + targets["mixed_share"] * (mixed - own)

    def _losses_for(self, logits: Tensor, labels: Tensor) -> Tensor:
        if not self._several_labels:
            classes = labels.argmax(1)
            return loss_of_each(self.label_loss, logits, classes) * self.weights[classes]
        losses = loss_of_each(self.label_loss, logits, labels)
        # A loss of one's own may give one value for a record, and not one for each label.
        by_label = losses.reshape(len(logits), -1) * torch.where(labels > 0, self.weights, 1.0)
        return by_label.mean(1)

    def score_sums(self, outputs: Tensor, targets: dict[str, Tensor]) -> Tensor:
        logits = outputs.float()
        log_odds = logits if self._several_labels else logits.softmax(1).logit()
        bins = ((log_odds / _LARGEST_LOG_ODDS + 1) * _BINS / 2).nan_to_num().clamp(0, _BINS - 1).long()
        labels = targets["labels"].float()
        return torch.einsum(
            "krc,rcb->kcb", torch.stack([labels, 1 - labels]), functional.one_hot(bins, _BINS).float()
        )

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        cases, controls = sums
        beaten = controls.long().cumsum(1) - controls / 2
        areas = (cases * beaten).sum(1) / (cases.sum(1) * controls.sum(1))
        return {"score": areas.nanmean().nan_to_num(0.5)}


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
        if not (isinstance(batch_size, int) and batch_size > 1):
            raise UsageError(f"optimizer.batch_size must be a whole number from 2, not {batch_size}.")
        own_loss(config, _LOSSES)
        if config.model._target_.startswith("ecgnets."):
            # A user's network may need the true size of its input.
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
            with explained("could not be initialised", self.contract):
                place_units(config, network, signals, labels if data.has_several_labels else labels.argmax(1))
        module = RecordsModule(
            network,
            lambda _: build_optimizer(config, network),
            own_loss(config, _LOSSES),
            data.has_several_labels,
            self._class_weights(),
            config.compile,
        )
        train = self._loader(trainer, "train", config.seed)
        val = self._loader(trainer, "val", None) if len(data.rows("val")) else None
        seen = digest(data.windows.marks, data.labels, data.rows("train"))
        self.run_trainer(trainer, module, train, val, seen, lambda: model)
        if not trainer.is_global_zero:
            return None
        model.eval()
        if config.figures and module.history:
            draw_learning_curve(module.history, False, self.folder / "figures" / "learning_curve.png")
            self._draw_units(model)
        return model

    def try_scoring(self, model: Model, folder: Path) -> None:
        self.data.score(model, folder, False, _REHEARSED_RECORDS)

    def score(self, model: Model) -> Report:
        return self.data.score(model, self.folder, self.config.figures)

    def _new_model(self, dtype: torch.dtype) -> Model:
        data = self.data
        form = self.data.form
        n_leads = len(form.leads)
        n_classes = len(data.classes)
        sizes = {"n_leads": n_leads, "n_samples": form.n_samples, "n_classes": n_classes, "rate": form.rate}
        network = build_network(self.config, in_features=n_leads, out_features=n_classes, **sizes)
        check_init(self.config, network)
        output = "label_probabilities" if data.has_several_labels else "probabilities"
        return Model(network.to(dtype), (n_leads, form.n_samples), None, output, data.metadata())

    def _loader(self, trainer: Trainer, split: str, seed: int | None) -> EpochBatches:
        batches = self.data.batches(split, self.config.optimizer.batch_size, seed)
        workers = self.config.workers if split == "train" else 0
        loader = DataLoader(batches, batch_size=None, num_workers=workers)
        return EpochBatches(loader, trainer, self.config.seed)

    def _class_weights(self) -> Tensor:
        data = self.data
        setting = self.config.class_weights
        labels = torch.from_numpy(data.labels[data.rows("train")]).float()
        counts = labels.sum(0)
        if setting == "balanced" and data.has_several_labels:
            # The records with a label weigh as much as those without it.
            return (len(labels) - counts).clamp_min(1) / counts
        return class_weights(setting, data.classes, counts)

    def _sample(self, network: nn.Module) -> tuple[Tensor, Tensor]:
        """The first windows and the labels of some training records."""
        data = self.data
        shuffled = np.random.default_rng(self.config.seed).permutation(data.rows("train"))
        rows = shuffled[:_SAMPLED_RECORDS]
        signals = torch.from_numpy(np.stack([data.windows[row][0] for row in rows]))
        return to_like(signals, next(network.parameters())), torch.from_numpy(data.labels[rows]).float()

    @torch.no_grad()
    def _draw_units(self, model: Model) -> None:
        if (head := basis_head(model.network)) is None:
            return
        signals, labels = self._sample(model.network)
        activations = head.hidden(
            torch.cat([head_inputs(model.network, part) for part in signals.split(64)])
        ).float()
        if len(activations) == len(signals):
            draw_unit_examples(model, signals, labels, activations, self.folder / "figures" / "units.png")
