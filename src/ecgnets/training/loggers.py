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

_OPTIONAL_PACKAGES = {"WandbLogger": "wandb", "MLFlowLogger": "mlflow"}
# Waking TensorBoard's thread in every epoch slows a small network, so values wait this long for more.
_GATHERING_S = 0.5


class EpochTensorBoard(TensorBoardLogger):
    """TensorBoard with epochs along the x axis, so that runs with any batch size can be compared."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._waiting: list[tuple[dict[str, float], int | None]] = []
        self._due = 0.0

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        step = int(metrics["epoch"]) + 1 if "epoch" in metrics else step
        self._waiting.append(({name: value for name, value in metrics.items() if name != "epoch"}, step))
        if time.monotonic() >= self._due:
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
        self._due = time.monotonic() + _GATHERING_S


class ResumableCSV(CSVLogger):
    """Lightning's CSV logger deletes the rows that it finds, which a resumed run must keep."""

    @property
    def experiment(self) -> Any:
        path = Path(self.log_dir, "metrics.csv")
        rank = vars(rank_zero_only)["rank"]
        if self._experiment is not None or rank or not path.exists():
            return super().experiment
        earlier = path.read_bytes()
        with warnings.catch_warnings(action="ignore"):
            writer = super().experiment
        path.write_bytes(earlier)
        writer.metrics_keys = earlier.decode().partition("\n")[0].strip().split(",")
        return writer


def build_loggers(config: DictConfig, folder: Path) -> list[Logger]:
    """Instantiate the group ``logger``. A ``save_dir`` of null is the run's folder."""
    loggers = []
    for settings in filter(None, (config.get("logger") or {}).values()):
        package = _OPTIONAL_PACKAGES.get(settings._target_.rpartition(".")[2])
        if package and not find_spec(package):
            raise UsageError(f"logger={package} needs a package that is missing. Run: pip install {package}")
        where = {"save_dir": str(folder)} if settings.get("save_dir", "") is None else {}
        if package == "mlflow" and not settings.get("tracking_uri"):
            where["tracking_uri"] = f"sqlite:///{folder / 'mlflow.db'}"
        loggers.append(instantiate(settings, **where, _convert_="all"))
    return loggers


def remove_curves(folder: Path) -> None:
    """Remove what an earlier run logged in this folder, which would pass for this run's."""
    shutil.rmtree(folder / "tensorboard", ignore_errors=True)
    for name in ("metrics.csv", "hparams.yaml"):
        (folder / "csv" / name).unlink(missing_ok=True)


def log_results(trainer: Trainer, config: DictConfig, metrics: dict[str, float]) -> None:
    """Give every logger the settings and the final metrics, and close it."""
    settings: Any = OmegaConf.to_container(config, resolve=True)
    plain = {k: v if isinstance(v, int | float) else str(v) for k, v in flatten(settings).items()}
    headline = {f"final/{key}": value for key, value in metrics.items() if key.count("/") <= 1}
    for logger in trainer.loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.log_hyperparams(plain, headline)
        else:
            logger.log_metrics(headline, trainer.fit_loop.epoch_loop._batches_that_stepped)
            logger.log_hyperparams(plain)
        logger.finalize("success")


def close_loggers(trainer: Trainer) -> None:
    """End the W&B run, or the next run of a sweep would be added to it."""
    for logger in trainer.loggers:
        if type(logger).__name__ == "WandbLogger" and (run := getattr(logger, "_experiment", None)):
            run.finish()
