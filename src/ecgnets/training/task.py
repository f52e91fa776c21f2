"""What every kind of run does alike: check, train, save, score, export and report."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer, seed_everything
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from omegaconf import DictConfig, OmegaConf
from rich.console import Console

from ecgnets._files import write_json, written_whole
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.models import Model, export_model, load_model, save_model
from ecgnets.training.callbacks import KeepBest
from ecgnets.training.checkpoints import SaveLast, checkpoint_path
from ecgnets.training.fingerprints import Fingerprint
from ecgnets.training.loggers import close_loggers, log_results, remove_curves
from ecgnets.training.scoring import Report
from ecgnets.training.trainer import build_trainer, check_trainer


class Task(ABC):
    """A kind of run, chosen by ``task`` in the configuration. The constructor reads no data.

    A subclass builds its data, network and module in `fit`, trains them with `run_trainer`, and scores the
    saved model in `score`.
    """

    def __init__(self, config: DictConfig, folder: Path) -> None:
        self.config, self.folder = config, folder
        self._best_epoch: int | None = None

    @abstractmethod
    def check(self) -> None:
        """Raise `UsageError` if the model, initialiser, optimiser and data make no sense together."""

    @abstractmethod
    def fit(self, trainer: Trainer) -> Model | None:
        """Train, on every rank. Rank 0, which alone may write files, returns the model; the others None."""

    @abstractmethod
    def score(self, model: Model) -> Report:
        """Score a model in this one process, drawing figures if ``config.figures``."""

    def prepare(self) -> Trainer:
        """Do every check that needs no data, and return the trainer."""
        for key, least in {"seed": 0, "workers": 0, "chunk_size": 1, "checkpoint_every": 1}.items():
            if not isinstance(self.config[key], int) or not least <= self.config[key] < 2**32:
                raise UsageError(f"{key} must be a whole number from {least}, not {self.config[key]}.")
        check_trainer(self.config.trainer)
        self.check()
        return build_trainer(self.config, self.folder)

    def run_trainer(
        self,
        trainer: Trainer,
        module: LightningModule,
        train: Iterable[Any] | None,
        val: Iterable[Any] | None = None,
        data: Fingerprint | None = None,
    ) -> None:
        """Train on these loaders, from the last checkpoint if the configuration says so.

        The module ends on the CPU, with the best epoch's weights under ``callbacks=best``.

        Args:
            data: a name or `fingerprint` of the training data. A run does not resume with another.
        """
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        watchers = [callback for callback in callbacks if isinstance(callback, KeepBest | EarlyStopping)]
        if val is None and (needy := [each.monitor for each in watchers if each.monitor.startswith("val/")]):
            raise UsageError(
                f"A callback watches {needy[0]}, but this run validates nothing while it trains. Give the data "
                "a validation split, or leave callbacks out."
            )
        saver = next((c for c in callbacks if isinstance(c, SaveLast)), SaveLast(self.config, self.folder))
        saver.data, checkpoint = data, checkpoint_path(self.folder)
        if self.resumes:
            saver.check_resumable(trainer.max_epochs or 0)
        elif trainer.is_global_zero:
            remove_curves(self.folder)
            checkpoint.unlink(missing_ok=True)
        self._fit(trainer, module, train, val, checkpoint if self.resumes else None)
        for best in (callback for callback in callbacks if isinstance(callback, KeepBest)):
            best.restore(module)
            self._best_epoch = best.epoch
            if best.epoch is None:
                message = (
                    "No epoch was validated, so the last is saved. Lower trainer.check_val_every_n_epoch."
                )
                warnings.warn(message, EcgnetsWarning, stacklevel=2)

    @property
    def resumes(self) -> bool:
        """Whether the run goes on from a checkpoint."""
        return bool(self.config.resume) and checkpoint_path(self.folder).exists()

    def _fit(
        self, trainer: Trainer, module: LightningModule, train: Any, val: Any, start: Path | None
    ) -> None:
        with warnings.catch_warnings():
            # Lightning's advice on workers and on logging does not suit data that are already in memory.
            warnings.simplefilter("ignore", PossibleUserWarning)
            for start_of_message in (
                ".*LeafSpec",
                "Checkpoint directory .* exists",
                "Be aware that when using",
            ):
                warnings.filterwarnings("ignore", start_of_message)
            try:
                trainer.fit(module, train, val, ckpt_path=start)
            except SystemExit:
                if trainer.interrupted and not trainer.received_sigterm:
                    raise KeyboardInterrupt from None
                raise EcgnetsError(
                    f"The run was stopped. Go on with: ecgnets train resume={self.folder}"
                ) from None
            except (MisconfigurationException, RuntimeError) as error:
                if isinstance(error, RuntimeError) and not str(error).startswith(
                    "Early stopping conditioned"
                ):
                    raise
                raise UsageError(" ".join(str(error).split())) from error

    def train(self, trainer: Trainer) -> dict[str, float]:
        """Do the whole run, and return its metrics; on ranks other than 0, none."""
        try:
            return self._train(trainer)
        finally:
            close_loggers(trainer)

    def _train(self, trainer: Trainer) -> dict[str, float]:
        seed_everything(self.config.seed, verbose=False)
        threads = torch.get_num_threads()
        try:
            model = self.fit(trainer)
        finally:
            torch.set_num_threads(threads)
        if model is None:
            return {}
        # Whatever fails from here on, no result of an earlier run may pass for this model's.
        for name in ("metrics.json", "model.onnx"):
            (self.folder / name).unlink(missing_ok=True)
        if self._best_epoch:
            model.metadata["best_epoch"] = self._best_epoch
            print(f"Saving the model of epoch {self._best_epoch}, the best of {trainer.current_epoch}.")
        save_model(model.cpu().double(), self.folder / "model")
        with written_whole(self.folder / "config.yaml") as draft:
            OmegaConf.save(self.config, draft)
        # Scoring what was saved, as `evaluate` will, makes the two agree exactly.
        model = load_model(self.folder / "model")
        metrics = self.report(model)
        log_results(trainer, self.config, metrics)
        # Last, so that a model that torch cannot export keeps its other results.
        if self.config.export:
            export_model(model, self.folder / "model.onnx")
        return metrics

    def report(self, model: Model) -> dict[str, float]:
        """Score the model, write ``metrics.json``, and print the table and the path."""
        report = self.score(model)
        metrics = report.metrics | {"parameters": sum(p.numel() for p in model.parameters())}
        write_json(self.folder / "metrics.json", metrics)
        console = Console(highlight=False)
        for item in report.display:
            console.print(item)
        print(f"Results: {self.folder}")
        return metrics
