"""A Lightning module that logs cheaply."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from ecgnets.errors import EcgnetsError

_DIVERGED_RATIO = 1e6


class RecordingModule(LightningModule):
    """Steps its optimiser itself, and keeps its curves for TensorBoard, the figures and checkpoints.

    ``self.log`` costs more than a step of these models and waits for the device. `record` does neither:
    the values cross to the host together, every ``trainer.log_every_n_steps`` epochs.
    """

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.history: dict[str, list[tuple[int, float]]] = {}
        self.status = ""
        self._pending: list[tuple[str, int, Tensor]] = []

    def record(self, name: str, value: Tensor) -> None:
        """Note a scalar for this epoch. It must be the same on every rank."""
        self._pending.append((name, self.current_epoch + 1, value.detach()))

    def on_train_epoch_end(self) -> None:
        if (self.current_epoch + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            self._flush()

    def on_train_end(self) -> None:
        self._flush()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._flush()
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]

    def _flush(self) -> None:
        if not self._pending:
            return
        names, epochs, tensors = zip(*self._pending, strict=True)
        self._pending = []
        values = torch.stack([tensor.to(tensors[0]) for tensor in tensors]).tolist()
        for name, epoch, value in zip(names, epochs, values, strict=True):
            curve = self.history.setdefault(name, [])
            curve.append((epoch, value))
            if name == "train/loss" and not (
                math.isfinite(value) and value <= _DIVERGED_RATIO * (curve[0][1] + 1)
            ):
                raise EcgnetsError(
                    f"Training diverged: the loss is {value:.3g} at epoch {epoch}. Lower optimizer.lr, or use "
                    "optimizer=adaptive, which never lets the loss rise."
                )
            for logger in self.loggers:
                logger.log_metrics({name: value}, step=epoch)
        shown = [name for name in ("train/loss", "val/accuracy", "val/score") if name in self.history]
        self.status = "  ".join(f"{name} {self.history[name][-1][1]:.4g}" for name in shown)
