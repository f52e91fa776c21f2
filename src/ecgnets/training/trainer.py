"""Lightning's Trainer as every task uses it: its settings, precision, callbacks and loggers."""

import inspect
import warnings
from pathlib import Path

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning import Callback, Trainer
from lightning.pytorch.profilers import AdvancedProfiler, Profiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from omegaconf import DictConfig

from ecgnets._tensors import has_float64
from ecgnets.errors import UsageError, suggest
from ecgnets.training.callbacks import CosineDecay, EpochProgress, StopAtLoss
from ecgnets.training.checkpoints import CheckpointFiles, SaveLast
from ecgnets.training.hardware import quieten_lightning, usable_accelerator
from ecgnets.training.loggers import build_loggers
from ecgnets.training.schedule import Schedule

_PRECISIONS = ("64-true", "32-true", "bf16-mixed", "16-mixed")
_SHORT_PRECISIONS = {"64": "64-true", "32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}
_STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")


def check_trainer(settings: DictConfig) -> None:
    """Refuse ``trainer.*`` keys and values that cannot work."""
    known = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    for key in map(str, settings):
        if key not in known:
            raise UsageError(f"Lightning's Trainer has no argument '{key}'. {suggest(key, known)}")
    if (name := precision(settings)) not in _PRECISIONS:
        raise UsageError(f"trainer.precision cannot be '{name}'. Choose from: {', '.join(_PRECISIONS)}.")
    if isinstance(settings.strategy, str) and settings.strategy not in _STRATEGIES:
        raise UsageError(f"trainer.strategy={settings.strategy} is not supported. Use trainer.strategy=ddp.")
    if not isinstance(settings.max_epochs, int) or settings.max_epochs < 0:
        raise UsageError(f"trainer.max_epochs must be a whole number from 0, not {settings.max_epochs}.")


def precision(settings: DictConfig) -> str:
    """Return ``trainer.precision`` by its full name."""
    return _SHORT_PRECISIONS.get(str(settings.precision), str(settings.precision))


def weights_dtype(trainer: Trainer, settings: DictConfig) -> torch.dtype:
    """Return the dtype to train in on the trainer's device. A task casts its network to it."""
    double = precision(settings) == "64-true" and has_float64(trainer.strategy.root_device)
    return torch.float64 if double else torch.float32


def build_trainer(config: DictConfig, folder: Path) -> Trainer:
    """Return the trainer of a run in ``folder``. It starts no process and writes no file yet."""
    quieten_lightning()
    try:
        settings = instantiate(config.trainer, _convert_="all")
        # Lightning's own 64-true would refuse a device without float64, where a run falls back to float32.
        settings["precision"] = name if (name := precision(config.trainer)).endswith("mixed") else None
        settings["plugins"] = [*_listed(settings.get("plugins")), CheckpointFiles()]
        settings["callbacks"] = [*_listed(settings.get("callbacks")), *_callbacks(config, folder)]
        if settings.get("logger", True) is True:
            settings["logger"] = build_loggers(config, folder) or False
        settings["accelerator"] = usable_accelerator(settings["accelerator"])
        if isinstance(kind := settings.get("profiler"), str):
            settings["profiler"] = _profiler(kind, folder)
        own = {"default_root_dir": folder, "enable_model_summary": False}
        with warnings.catch_warnings(action="ignore", category=PossibleUserWarning):
            warnings.filterwarnings("ignore", ".*AMP with fp16 is not supported on CPU")
            return Trainer(**(own | settings | {"enable_progress_bar": False}))
    except (MisconfigurationException, InstantiationException, ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, UsageError):
            raise
        raise UsageError(f"The trainer.* settings cannot work here: {error.__cause__ or error}") from error


def _profiler(kind: str, folder: Path) -> Profiler:
    """Given only a name, Lightning would log the report at a level that is not shown."""
    if kind not in _PROFILERS:
        raise UsageError(f"There is no trainer.profiler called '{kind}'. {suggest(kind, _PROFILERS)}")
    return _PROFILERS[kind](dirpath=folder / "profile", filename=kind)


def _listed(value: object) -> list:
    return list(value) if isinstance(value, list) else [value] if value else []


def _callbacks(config: DictConfig, folder: Path) -> list[Callback]:
    chosen = filter(None, (config.get("callbacks") or {}).values())
    callbacks = [instantiate(settings, _convert_="all") for settings in chosen]
    if config.get("scheduler"):
        callbacks.append(Schedule(config))
    elif (config.get("optimizer") or {}).get("cosine_decay"):
        callbacks.append(CosineDecay())
    if config.get("target_loss") is not None:
        callbacks.append(StopAtLoss(config.target_loss))
    if config.trainer.enable_progress_bar:
        callbacks.append(EpochProgress())
    if config.trainer.enable_checkpointing:
        callbacks.append(SaveLast(config, folder))
    return callbacks
