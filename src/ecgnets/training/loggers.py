"""The loggers of a run."""

import shutil
import time
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from lightning import Trainer
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig, OmegaConf

from ecgnets.errors import UsageError
from ecgnets.training.hydra.overrides import flatten
from ecgnets.training.lightning_internals import loggers_step, started_wandb_run

# The package that each of these loggers needs, and ecgnets does not install.
_OPTIONAL_PACKAGES = {"WandbLogger": "wandb", "MLFlowLogger": "mlflow"}
# Waking TensorBoard's thread in every epoch slows a small network, so values wait this long for more.
_GATHERING_S = 0.5


class EpochTensorBoard(TensorBoardLogger):
    """TensorBoard with epochs along the x axis, so that runs with any batch size can be compared."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._waiting: list[tuple[dict[str, float], int | None]] = []
        self._next_write_s = 0.0

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if "epoch" in metrics:
            step = int(metrics["epoch"]) + 1
        values = {name: value for name, value in metrics.items() if name != "epoch"}
        self._waiting.append((values, step))
        if time.monotonic() >= self._next_write_s:
            self._write()

    @rank_zero_only
    def finalize(self, status: str) -> None:
        self._write()
        super().finalize(status)

    def save(self) -> None:
        """Do nothing. Lightning calls it each epoch, to look for a file that ``config.yaml`` replaces."""

    def _write(self) -> None:
        waiting = self._waiting
        self._waiting = []
        for metrics, step in waiting:
            super().log_metrics(metrics, step)
        self._next_write_s = time.monotonic() + _GATHERING_S


class ResumableCSV(CSVLogger):
    """A CSV logger that keeps the rows of a run that is resumed. Lightning's deletes those that it finds."""

    @property
    def experiment(self) -> Any:
        path = Path(self.log_dir, "metrics.csv")
        rank = vars(rank_zero_only)["rank"]
        is_open = self._experiment is not None
        if is_open or rank != 0 or not path.exists():
            return super().experiment

        earlier_rows = path.read_bytes()
        with warnings.catch_warnings(action="ignore"):
            writer = super().experiment  # deletes the file, with a warning
        path.write_bytes(earlier_rows)
        header = earlier_rows.decode().partition("\n")[0]
        writer.metrics_keys = header.strip().split(",")
        return writer


def build_loggers(config: DictConfig, folder: Path) -> list[Logger]:
    """Instantiate the group ``logger``. A ``save_dir`` of null is the run's folder."""
    chosen = config.get("logger") or {}
    return [_build_logger(settings, folder) for settings in chosen.values() if settings]


def _build_logger(settings: DictConfig, folder: Path) -> Logger:
    class_name = settings._target_.rpartition(".")[2]
    package = _OPTIONAL_PACKAGES.get(class_name)
    if package and not find_spec(package):
        raise UsageError(f"logger={package} needs a package that is missing. Run: pip install {package}")

    locations = {}
    if settings.get("save_dir", "") is None:
        locations["save_dir"] = str(folder)
    if package == "mlflow" and not settings.get("tracking_uri"):
        locations["tracking_uri"] = f"sqlite:///{folder / 'mlflow.db'}"
    return instantiate(settings, **locations, _convert_="all")


def remove_curves(folder: Path) -> None:
    """Remove what an earlier run logged in this folder, which would pass for this run's."""
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)
    for name in ("metrics.csv", "hparams.yaml"):
        (folder / "csv" / name).unlink(missing_ok=True)


def log_results(trainer: Trainer, config: DictConfig, metrics: dict[str, float]) -> None:
    """Give every logger the settings and the final metrics, and close it."""
    settings: Any = OmegaConf.to_container(config, resolve=True)
    hyperparameters = {}
    for key, value in flatten(settings).items():
        hyperparameters[key] = value if isinstance(value, int | float) else str(value)
    # Such as test/accuracy, but not the figures of each class.
    main_metrics = {f"final/{key}": value for key, value in metrics.items() if key.count("/") <= 1}

    for logger in trainer.loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.log_hyperparams(hyperparameters, main_metrics)
        else:
            logger.log_metrics(main_metrics, loggers_step(trainer))
            logger.log_hyperparams(hyperparameters)
        logger.finalize("success")


def close_loggers(trainer: Trainer) -> None:
    """End the W&B run, or the next run of a sweep would be added to it."""
    for logger in trainer.loggers:
        if type(logger).__name__ != "WandbLogger":
            continue
        run = started_wandb_run(logger)
        if run:
            run.finish()
