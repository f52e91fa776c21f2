"""A Lightning module that keeps the curves that it logs."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from ecgnets.errors import EcgnetsError
from ecgnets.training.lightning_internals import keep_logged_value_in_place

# A loss this many times the first will not come back.
_DIVERGED_RATIO = 1e6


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
        scalars = [value.detach().to(first) for value in values.values()]
        # In one copy, since each makes the host wait for the device.
        on_host = torch.stack(scalars).cpu()

        is_fitting = self.trainer.state.fn == "fit" and not self.trainer.sanity_checking
        logs_optimizer = self._optimizer_values_are_due()
        for name, value in zip(values, on_host, strict=True):
            if logs_optimizer or not name.startswith("optimizer/"):
                self._log_agreed(name, value)
            if is_fitting:
                curve = self.history.setdefault(name, [])
                curve.append((self.current_epoch + 1, float(value)))

        if "train/loss" in values:
            self._check_divergence()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint.get("history", {})

    def _optimizer_values_are_due(self) -> bool:
        """Whether this epoch logs them. Epochs are skipped only where each is a single step."""
        trainer: Any = self.trainer
        if self.current_epoch == 0 or trainer.num_training_batches > 1:
            return True
        interval = max(trainer.log_every_n_steps, 1)
        return (self.current_epoch + 1) % interval == 0

    def _log_agreed(self, name: str, value: Tensor) -> None:
        """Log a value that is the same on every rank."""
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
        keep_logged_value_in_place(self, name)

    def _check_divergence(self) -> None:
        curve = self.history["train/loss"]
        _, first_loss = curve[0]
        epoch, loss = curve[-1]
        limit = _DIVERGED_RATIO * (abs(first_loss) + 1)
        is_bounded = math.isfinite(loss) and loss <= limit
        if not is_bounded:
            raise EcgnetsError(
                f"Training diverged: the loss is {loss:.3g} at epoch {epoch}. Check the data for NaN, lower "
                "optimizer.lr, or use optimizer=adaptive, which never lets the loss rise."
            )
