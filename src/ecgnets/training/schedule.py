"""The setting ``scheduler``: any of torch's schedulers of the learning rate, in any task."""

import inspect
from typing import Any

from hydra.utils import get_object
from lightning import Callback, LightningModule, Trainer
from omegaconf import DictConfig
from torch.optim.lr_scheduler import ReduceLROnPlateau

from ecgnets.errors import UsageError
from ecgnets.training.callbacks import watched_metric
from ecgnets.training.hydra.settings import build

_INTERVALS = ("epoch", "step")


class Schedule(Callback):
    """Advances the scheduler after each epoch or step, or for `ReduceLROnPlateau` after each validation.

    Attributes:
        monitor: the metric that the scheduler watches, or None.
    """

    def __init__(self, config: DictConfig) -> None:
        settings = config.scheduler
        if not isinstance(settings, DictConfig) or "_target_" not in settings:
            raise UsageError(
                "Name the scheduler's class: scheduler._target_=torch.optim.lr_scheduler.StepLR."
            )
        scheduler_class = get_object(settings._target_)
        watches_metric = inspect.isclass(scheduler_class) and issubclass(scheduler_class, ReduceLROnPlateau)
        idle_key = "interval" if watches_metric else "monitor"
        if idle_key in settings:
            raise UsageError(
                f"scheduler.{idle_key} would have no effect on {scheduler_class.__name__}. Leave it out."
            )

        self.monitor: str | None = None
        self._interval: str | None = None
        if watches_metric:
            self.monitor = settings.get("monitor", "val/loss")
        else:
            self._interval = settings.get("interval", "epoch")
            if self._interval not in _INTERVALS:
                raise UsageError(f"scheduler.interval must be epoch or step, not {self._interval}.")

        self._config = config
        self._scheduler: Any = None
        self._resumed_state: dict[str, Any] = {}
        self._step_before = 0

    def state_dict(self) -> dict[str, Any]:
        return self._scheduler.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._resumed_state = state_dict

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Lightning restores the optimiser after this, and with it the rate at which a resumed run stopped.
        self._scheduler = build(self._config, "scheduler", optimizer=trainer.optimizers[0])
        if self._resumed_state:
            self._scheduler.load_state_dict(self._resumed_state)

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self._step_before = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        # While gradients accumulate, not every batch ends in a step.
        has_stepped = trainer.global_step > self._step_before
        if self._interval == "step" and has_stepped:
            self._scheduler.step()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._interval == "epoch":
            self._scheduler.step()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.monitor is None or trainer.sanity_checking:
            return
        self._scheduler.step(watched_metric(trainer, self.monitor))
