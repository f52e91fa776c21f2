"""The callback that conf/train.yaml gives Hydra. Saved runs hold its path."""

from collections.abc import Callable
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

# Hydra builds the callback itself, so whoever launches a sweep listens here.
sweep_listeners: list[Callable[[DictConfig], None]] = []


class SweepEnd(Callback):
    """Hands over a sweep's configuration, which only Hydra knows, before the sweeper is built from it."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        for listener in sweep_listeners:
            listener(config)
