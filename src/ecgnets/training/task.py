"""What every kind of run does alike: check, train, save, score, export and report."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer, seed_everything
from omegaconf import DictConfig, OmegaConf
from rich.console import Console

from ecgnets._files import write_json, written_whole
from ecgnets.errors import UsageError
from ecgnets.models import Model, export_model, load_model, save_model
from ecgnets.training.hydra.overrides import flatten
from ecgnets.training.scoring import Report
from ecgnets.training.trainer import build_trainer, check_trainer


class Task(ABC):
    """A kind of run, chosen by ``task`` in the configuration. The constructor reads no data."""

    def __init__(self, config: DictConfig, folder: Path) -> None:
        self.config, self.folder = config, folder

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
        for key, least in {"seed": 0, "chunk_size": 1, "checkpoint_every": 1}.items():
            if not isinstance(self.config[key], int) or not least <= self.config[key] < 2**32:
                raise UsageError(f"{key} must be a whole number from {least}, not {self.config[key]}.")
        check_trainer(self.config.trainer)
        self.check()
        return build_trainer(self.config, self.folder)

    def train(self, trainer: Trainer) -> dict[str, float]:
        """Do the whole run, and return its metrics; on ranks other than 0, none."""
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
        save_model(model.cpu().double(), self.folder / "model")
        with written_whole(self.folder / "config.yaml") as draft:
            OmegaConf.save(self.config, draft)
        # Scoring what was saved, as `evaluate` will, makes the two agree exactly.
        model = load_model(self.folder / "model")
        metrics = self.report(model)
        self._log_hyperparameters(trainer, metrics)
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

    def _log_hyperparameters(self, trainer: Trainer, metrics: dict[str, float]) -> None:
        settings: Any = OmegaConf.to_container(self.config, resolve=True)
        plain = {
            key: value if isinstance(value, int | float) else str(value)
            for key, value in flatten(settings).items()
        }
        headline = {f"final/{key}": value for key, value in metrics.items() if key.count("/") <= 1}
        for logger in trainer.loggers:
            logger.log_hyperparams(plain, headline)
            logger.finalize("success")
