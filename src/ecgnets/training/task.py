"""What every kind of run does alike: check, train, save, score, export and report.

A job calls `Task.prepare`, which refuses bad settings before any data are read, and then `Task.train`. That calls
the subclass's `fit`, saves the model, and loads it again to score it. ``ecgnets evaluate`` calls only
`Task.report`.
"""

import copy
import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer, seed_everything
from lightning.pytorch.callbacks import EarlyStopping
from omegaconf import DictConfig, OmegaConf
from rich.console import Console
from torch import Tensor

from ecgnets._files import write_json, written_whole
from ecgnets._tensors import has_float64, no_tf32
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.models import Model, export_model, load_model, save_model
from ecgnets.training.callbacks import KeepBest
from ecgnets.training.checkpoints import SaveLast, checkpoint_path, read_checkpoint
from ecgnets.training.figures import draw_learning_curve
from ecgnets.training.fingerprints import Fingerprint, other_data
from ecgnets.training.hardware import announce, check_processes
from ecgnets.training.history import RecordingModule
from ecgnets.training.hydra.idle import is_swept, refuse_idle, unread_keys
from ecgnets.training.loggers import close_loggers, log_results, remove_curves
from ecgnets.training.losses import check_class_weights
from ecgnets.training.outcomes import OUTCOMES_FILE, save_outcomes
from ecgnets.training.rehearsal import Rehearsal, fault
from ecgnets.training.schedule import Schedule
from ecgnets.training.scoring import Report
from ecgnets.training.trainer import build_trainer, check_trainer, fit_module

# Features that are computed again in float32, or on another device, move their mean by less than this.
_MEAN_TOLERANCE_SD = 1e-4
# The settings that are whole numbers, each with its least value.
_WHOLE_NUMBERS = {"seed": 0, "workers": 0, "chunk_size": 1, "checkpoint_every": 1}
# They lie below this, since NumPy takes no larger seed.
_WHOLE_NUMBER_LIMIT = 2**32


class Task(ABC):
    """A kind of run, chosen by ``task`` in the configuration. The constructor reads no data.

    A subclass builds its data, network and module in `fit`, trains them with `run_trainer`, and scores the
    saved model in `score`.
    """

    needs_float64 = False
    # What is asked of a network of one's own, for the message when one fails.
    contract = "Check the network against docs/extending.md."
    # The top-level keys that this task adds to those of conf/train.yaml.
    own_keys: tuple[str, ...] = ()

    def __init__(self, config: DictConfig, folder: Path) -> None:
        self.config = config
        self.folder = folder
        # Called on rank 0 once nothing is left that could refuse the run.
        self.on_accepted: Callable[[], None] = lambda: None
        self._best_epoch: int | None = None

    @abstractmethod
    def check(self) -> None:
        """Raise `UsageError` if the model, initialiser, optimiser and data make no sense together."""

    @abstractmethod
    def fit(self, trainer: Trainer) -> Model | None:
        """Train, on every rank. Rank 0, which alone may write files, returns the model; the others None."""

    @abstractmethod
    def score(self, model: Model) -> Report:
        """Score a model in this one process, on the model's device, drawing figures if ``config.figures``."""

    def try_scoring(self, model: Model, folder: Path) -> None:  # noqa: B027
        """Score a model on a little data, at the start of a run. ``folder`` is thrown away."""

    def idle_settings(self) -> dict[str, str]:
        """Return the keys that have no effect on this run, each with the reason. Typing one is refused."""
        config = self.config
        idle = {}
        if config.get("scheduler"):
            idle["optimizer.cosine_decay"] = "the scheduler takes its place"
        if "fold" in config.data and config.data.fold is None:
            idle["data.folds"] = "there is no data.fold to validate on"
        # In a sweep over the heads, the others need it.
        if config.model.get("head") == "linear" and not is_swept("model.head"):
            idle["model.n_units"] = "a linear head has no units"
        if not config.trainer.enable_checkpointing:
            idle["checkpoint_every"] = "trainer.enable_checkpointing is false"
        return idle

    def saved_dtype(self, model: Model) -> torch.dtype:
        """Return the dtype in which the model is saved and scored."""
        return model.SAVED_DTYPE

    def prepare(self) -> Trainer:
        """Do every check that needs no data, and return the trainer."""
        _check_common_settings(self.config)
        self.check()

        # A task of one's own may read any key.
        is_ours = type(self).__module__.startswith("ecgnets.")
        if is_ours:
            refuse_idle(self.config, self.idle_settings(), unread_keys(self.config, self.own_keys))

        trainer = build_trainer(self.config, self.folder)
        check_processes(trainer)
        return trainer

    def run_trainer(
        self,
        trainer: Trainer,
        module: LightningModule,
        train: Iterable[Any] | None,
        val: Iterable[Any] | None = None,
        data: Fingerprint | None = None,
        model: Callable[[], Model] | None = None,
    ) -> None:
        """Train on these loaders, from the last checkpoint if the configuration says so.

        The module ends on the CPU, with the best epoch's weights under ``callbacks=best``.

        Args:
            data: a name or `fingerprint` of the training data. A run does not resume with another.
            model: returns the model as it stands. After the first step it is saved, loaded and given to
                `try_scoring`, so that a fault costs seconds.
        """
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        if val is None:
            _refuse_watching_validation(callbacks)
        self._resume_or_clear(trainer, data)
        if trainer.is_global_zero:
            self.on_accepted()
            self._announce(trainer, module)

        rehearsal = None
        if model:
            rehearsal = Rehearsal(model, partial(self._try_saved, trainer), self.contract)
            callbacks.insert(0, rehearsal)

        checkpoint = checkpoint_path(self.folder) if self.resumes else None
        try:
            fit_module(trainer, module, train, val, checkpoint=checkpoint, folder=self.folder)
        except Exception as error:  # a user's network may raise anything
            is_in_first_step = rehearsal is not None and not rehearsal.has_stepped
            if is_in_first_step and not isinstance(error, EcgnetsError):
                raise fault("could not take its first step", error, self.contract) from error
            raise

        for callback in callbacks:
            if isinstance(callback, KeepBest):
                self._restore_best(callback, module)

    def _resume_or_clear(self, trainer: Trainer, data: Fingerprint | None) -> None:
        """Check that the run can go on from its checkpoint or, if it starts anew, remove an earlier run's."""
        savers = [callback for callback in trainer.checkpoint_callbacks if isinstance(callback, SaveLast)]
        # A run that writes no checkpoints may still resume from one.
        saver = savers[0] if savers else SaveLast(self.config, self.folder)
        saver.data = data

        if self.resumes:
            saver.check_resumable(trainer.max_epochs or 0)
        elif trainer.is_global_zero:
            remove_curves(self.folder)
            checkpoint_path(self.folder).unlink(missing_ok=True)

    def _announce(self, trainer: Trainer, module: LightningModule) -> None:
        announce(
            "Training",
            self.folder,
            device=trainer.strategy.root_device,
            dtype=next(module.parameters()).dtype,
            processes=trainer.world_size,
            mixed=trainer.precision if "mixed" in trainer.precision else None,
        )

    def _restore_best(self, best: KeepBest, module: LightningModule) -> None:
        best.restore(module)
        self._best_epoch = best.epoch
        if best.epoch is None:
            message = "No epoch was validated, so the last is saved. Lower trainer.check_val_every_n_epoch."
            warnings.warn(message, EcgnetsWarning, stacklevel=3)

    def _try_saved(self, trainer: Trainer, model: Model, folder: Path) -> None:
        """Try scoring in the dtype and on the device that the final scoring will have."""
        model = model.to(self.saved_dtype(model))
        self.try_scoring(self.on_device(model, trainer.strategy.root_device), folder)

    def draw_history(self, module: RecordingModule, simulated: bool = False) -> None:
        """Draw the learning curve, if the run has figures and has trained for an epoch."""
        if self.config.figures and module.history:
            draw_learning_curve(module.history, simulated, self.folder / "figures" / "learning_curve.png")

    def check_same_data(self, training_data: dict[str, Any] | None, mean: Tensor | None = None) -> None:
        """Refuse to resume over a model of other data, where no checkpoint has a fingerprint to tell.

        Args:
            training_data: what the new model's metadata will say of its data.
            mean: of each feature over the training split, if the model is standardised.
        """
        if not self.config.resume or not (self.folder / "model").is_dir():
            return
        if self.resumes:
            checkpoint = read_checkpoint(checkpoint_path(self.folder))
            if checkpoint["ecgnets"].get("data"):
                return

        saved = load_model(self.folder / "model")
        if _describes_other_data(saved, training_data) or _has_other_mean(saved, mean):
            raise other_data(self.folder)

    @property
    def resumes(self) -> bool:
        """Whether the run goes on from a checkpoint."""
        return bool(self.config.resume) and checkpoint_path(self.folder).exists()

    def train(self, trainer: Trainer) -> dict[str, float]:
        """Do the whole run, and return its metrics; on ranks other than 0, none."""
        try:
            with no_tf32():
                return self._train(trainer)
        finally:
            close_loggers(trainer)

    def _train(self, trainer: Trainer) -> dict[str, float]:
        seed_everything(self.config.seed, verbose=False)
        threads = torch.get_num_threads()  # `fit` may change their number
        try:
            model = self.fit(trainer)
        finally:
            torch.set_num_threads(threads)
        if model is None:
            return {}
        self._save(model, trainer.current_epoch)

        # Scoring what was saved, as `evaluate` will, makes the two agree exactly.
        model = load_model(self.folder / "model")
        metrics = self.report(self.on_device(model, trainer.strategy.root_device))
        log_results(trainer, self.config, metrics)

        # Last, so that a model that torch cannot export keeps its other results.
        if self.config.export:
            export_model(model, self.folder / "model.onnx")
        return metrics

    def _save(self, model: Model, n_epochs: int) -> None:
        """Write the model and the configuration that made it."""
        # Whatever fails from here on, no result of an earlier run may pass for this model's.
        for name in ("metrics.json", OUTCOMES_FILE, "model.onnx"):
            (self.folder / name).unlink(missing_ok=True)

        if self._best_epoch:
            model.metadata["best_epoch"] = self._best_epoch
            print(f"Saving the model of epoch {self._best_epoch}, the best of {n_epochs}.")
        save_model(model.cpu().to(self.saved_dtype(model)), self.folder / "model")
        with written_whole(self.folder / "config.yaml") as draft:
            OmegaConf.save(self.config, draft)

    def on_device(self, model: Model, device: torch.device) -> Model:
        """Return a saved model as it is scored on this device: a copy, unless it stays on the CPU."""
        if device.type == "cpu" or (self.needs_float64 and not has_float64(device)):
            return model
        dtype = torch.float64 if has_float64(device) else torch.float32
        return copy.deepcopy(model).to(dtype).to(device)

    def report(self, model: Model) -> dict[str, float]:
        """Score the model, write ``metrics.json``, and print the table and the path."""
        with no_tf32():
            report = self.score(model)
        n_parameters = sum(parameter.numel() for parameter in model.parameters())
        metrics = report.metrics | {"parameters": n_parameters}
        save_outcomes(report.outcomes, self.folder)
        write_json(self.folder / "metrics.json", metrics)

        console = Console(highlight=False)
        for item in report.display:
            console.print(item)
        print(f"Results: {self.folder}")
        return metrics


def _check_common_settings(config: DictConfig) -> None:
    """Refuse bad values of the keys that every task has."""
    for key, least in _WHOLE_NUMBERS.items():
        value = config[key]
        if not isinstance(value, int) or not least <= value < _WHOLE_NUMBER_LIMIT:
            raise UsageError(f"{key} must be a whole number from {least}, not {value}.")
    check_trainer(config.trainer)
    if not isinstance(config.get("compile", False), bool):
        raise UsageError(f"compile must be true or false, not {config.compile}.")
    check_class_weights(config.get("class_weights"))


def _refuse_watching_validation(callbacks: list[Callback]) -> None:
    """In a run that validates nothing, refuse a callback that waits for a metric of validation."""
    for callback in callbacks:
        if not isinstance(callback, KeepBest | EarlyStopping | Schedule):
            continue
        if callback.monitor and callback.monitor.startswith("val/"):
            raise UsageError(
                f"A callback watches {callback.monitor}, but this run validates nothing while it trains. Give the "
                "data a validation split, or leave callbacks out."
            )


def _describes_other_data(saved: Model, training_data: dict[str, Any] | None) -> bool:
    """Whether a saved model's account of its data contradicts this one. Their file may have been renamed."""
    then = saved.metadata["training_data"] or {}
    # Through JSON, as the saved one went, so that tuples become lists.
    now = json.loads(json.dumps(training_data or {}))
    shared_keys = (then.keys() & now.keys()) - {"file"}
    return any(then[key] != now[key] for key in shared_keys)


def _has_other_mean(saved: Model, mean: Tensor | None) -> bool:
    """Whether a saved model was standardised on features with another mean."""
    if mean is None or saved.mean is None or saved.scale is None:
        return False
    if mean.shape != saved.mean.shape:
        return True
    shifts = (mean - saved.mean).abs()
    return bool((shifts > _MEAN_TOLERANCE_SD * saved.scale).any())
