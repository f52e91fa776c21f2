"""The callback that conf/train.yaml gives Hydra. Saved runs hold its path."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

finished_sweeps: list[Path] = []


class SweepEnd(Callback):
    """Tells `train` where the sweep was, which only Hydra knows."""

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        finished_sweeps.append(Path(config.hydra.sweep.dir))
