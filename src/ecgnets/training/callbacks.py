"""The callbacks of a run."""

import math
from typing import Any

from lightning import Callback, LightningModule, Trainer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from torch import Tensor

from ecgnets.errors import UsageError, suggest


def watched_metric(trainer: Trainer, name: str) -> float:
    """Return the latest value of a metric. Refuse one that the run does not log."""
    metrics = trainer.callback_metrics
    if name not in metrics:
        raise UsageError(f"The run logs no '{name}'. {suggest(name, metrics)}")
    return float(metrics[name])


class KeepBest(Callback):
    """Remember the weights of the best validation. Of equal ones, that with the least ``val/loss`` wins.

    They are part of every checkpoint, so a resumed run chooses as a whole one does.

    Attributes:
        epoch: the best so far, counted from 1; None before any validation.
    """

    def __init__(self, monitor: str = "val/score", mode: str = "max") -> None:
        if not monitor.startswith("val/") or mode not in ("min", "max"):
            raise UsageError("The best epoch needs a monitor that starts with val/, and mode=min or max.")
        self.monitor = monitor
        self.mode = mode
        self.epoch: int | None = None
        # The best epoch's metric and then its loss, each with the sign that makes larger better.
        self._standing = [-math.inf, -math.inf]
        self._weights: dict[str, Tensor] = {}

    @property
    def state_key(self) -> str:
        return self._generate_state_key(monitor=self.monitor, mode=self.mode)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "standing": self._standing, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch = state_dict["epoch"]
        self._standing = state_dict["standing"]
        self._weights = state_dict["weights"]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        value = watched_metric(trainer, self.monitor)
        merit = value if self.mode == "max" else -value
        loss = float(trainer.callback_metrics.get("val/loss", 0))
        standing = [merit, -loss]

        if standing > self._standing:
            self.epoch = trainer.current_epoch + 1
            self._standing = standing
            self._weights = {name: weight.cpu().clone() for name, weight in pl_module.state_dict().items()}

    def restore(self, module: LightningModule) -> None:
        """Give the module the best weights, if there are any."""
        if self._weights:
            module.load_state_dict(self._weights)


class CosineDecay(Callback):
    """Lower the learning rate to 0 over ``max_epochs``. It keeps no state, so a run can be lengthened."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        progress = trainer.current_epoch / (trainer.max_epochs or 1)
        share = (1 + math.cos(math.pi * progress)) / 2
        for optimizer in trainer.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = optimizer.defaults["lr"] * share


class StopAtLoss(Callback):
    """Stop once the training loss is at most ``target``."""

    def __init__(self, target: float) -> None:
        self._target = target

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.callback_metrics.get("train/loss", math.inf) <= self._target:
            trainer.should_stop = True


class EpochProgress(Callback):
    """One bar for the whole run. Lightning's starts anew each epoch, and an epoch may be one step."""

    def __init__(self) -> None:
        self._bar = Progress(
            TextColumn("Training"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
        )

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._task = self._bar.add_task("", total=trainer.max_epochs, completed=trainer.current_epoch)
        if trainer.is_global_zero and self._bar.console.is_terminal:
            self._bar.start()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        n_done = trainer.current_epoch + 1
        status = _latest_values(pl_module)
        if self._bar.live.is_started:
            self._bar.update(self._task, completed=n_done, description=status)
            return

        # A log file gets no bar, but a line for each quarter.
        n_epochs = trainer.max_epochs or 0
        quarter = max(n_epochs // 4, 1)
        if trainer.is_global_zero and n_done % quarter == 0:
            self._bar.console.print(f"epoch {n_done}/{trainer.max_epochs}  {status}")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._stop()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._stop()

    def _stop(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def _latest_values(module: LightningModule) -> str:
    """Return the latest training loss and validation score, as far as the module has kept them."""
    history = getattr(module, "history", {})
    parts = []
    for name in ("train/loss", "val/score"):
        if name in history:
            _, value = history[name][-1]
            parts.append(f"{name} {value:.4g}")
    return "  ".join(parts)
