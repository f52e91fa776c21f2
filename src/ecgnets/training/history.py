"""A Lightning module that keeps the curves that it logs."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from ecgnets.errors import EcgnetsError

# A loss this many times the first will not come back.
_DIVERGED_RATIO = 1e6


def _stay(*_: Any, **__: Any) -> None:
    """Stands in for the ``to`` of something that need not move."""


class RecordingModule(LightningModule):
    """Logs through ``self.log``, keeps each value for the figures and checkpoints, and stops on divergence.

    Attributes:
        history: for each logged name, its ``(epoch, value)`` pairs. Epochs count from 1.
    """

    def __init__(self) -> None:
        super().__init__()
        self.history: dict[str, list[tuple[int, float]]] = {}

    def record(self, values: dict[str, Tensor]) -> None:
        """Log scalars for this epoch. They must be the same on every rank.

        Of those under ``optimizer/``, the loggers get the first and then one every ``log_every_n_steps``.
        """
        first = next(iter(values.values()))
        # In one copy, since each makes the host wait for the device.
        on_host = torch.stack([value.detach().to(first) for value in values.values()]).cpu()
        fitting = self.trainer.state.fn == "fit" and not self.trainer.sanity_checking
        trainer: Any = self.trainer
        is_due = self.current_epoch == 0 or trainer.num_training_batches > 1
        is_due |= (self.current_epoch + 1) % max(trainer.log_every_n_steps, 1) == 0
        for name, value in zip(values, on_host, strict=True):
            if is_due or not name.startswith("optimizer/"):
                self._log_agreed(name, value)
            if fitting:
                self.history.setdefault(name, []).append((self.current_epoch + 1, float(value)))
        if "train/loss" in values:
            self._check_divergence()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint.get("history", {})

    def _log_agreed(self, name: str, value: Tensor) -> None:
        # Together the last two flags tell Lightning that the ranks agree, and need no exchange.
        self.log(
            name,
            value,
            prog_bar=name in ("train/loss", "val/score"),
            on_step=False,
            on_epoch=True,
            reduce_fx="sum",
            batch_size=1,
            sync_dist=True,
            rank_zero_only=True,
        )
        # On every call Lightning searches its accumulator for tensors to move to the value's device, which
        # takes a third as long as an epoch of a small network. These values are always on the CPU.
        results = getattr(self.trainer, "_results", None) or {}
        if (accumulator := results.get(f"{self._current_fx_name}.{name}")) is not None:
            accumulator.to = _stay

    def _check_divergence(self) -> None:
        curve = self.history["train/loss"]
        epoch, loss = curve[-1]
        if not (math.isfinite(loss) and loss <= _DIVERGED_RATIO * (abs(curve[0][1]) + 1)):
            raise EcgnetsError(
                f"Training diverged: the loss is {loss:.3g} at epoch {epoch}. Check the data for NaN, lower "
                "optimizer.lr, or use optimizer=adaptive, which never lets the loss rise."
            )
