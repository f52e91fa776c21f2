"""The callback that conf/train.yaml gives Hydra. Saved runs hold its path."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ecgnets.training.hydra.search import continue_search

finished_sweeps: list[Path] = []


class SweepEnd(Callback):
    """Tells `train` where the sweep was, which only Hydra knows, and lets a stored search go on."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if config.hydra.sweeper.get("storage"):
            continue_search(config)

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        finished_sweeps.append(Path(config.hydra.sweep.dir))
