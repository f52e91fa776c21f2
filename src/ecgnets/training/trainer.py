"""Lightning's Trainer as every task uses it: its settings, precision, callbacks and loggers."""

import inspect
import warnings
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.profilers import AdvancedProfiler, Profiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from omegaconf import DictConfig

from ecgnets._tensors import has_float64
from ecgnets.errors import EcgnetsError, UsageError, check_choice, suggest
from ecgnets.training.callbacks import CosineDecay, EpochProgress, StopAtLoss
from ecgnets.training.checkpoints import CheckpointFiles, SaveLast
from ecgnets.training.hardware import quieten_lightning, usable_accelerator
from ecgnets.training.loggers import build_loggers
from ecgnets.training.schedule import Schedule

_PRECISIONS = ("64-true", "32-true", "bf16-mixed", "16-mixed")
_SHORT_PRECISIONS = {"64": "64-true", "32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}
_STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")
# How those of Lightning's warnings begin that a user could do nothing about.
_IGNORED_WARNINGS = (".*LeafSpec", "Checkpoint directory .* exists", "Be aware that when using")


def check_trainer(settings: DictConfig) -> None:
    """Refuse ``trainer.*`` keys and values that cannot work."""
    known = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    for key in map(str, settings):
        if key not in known:
            raise UsageError(f"Lightning's Trainer has no argument '{key}'. {suggest(key, known)}")

    name = precision(settings)
    if name not in _PRECISIONS:
        raise UsageError(f"trainer.precision cannot be '{name}'. Choose from: {', '.join(_PRECISIONS)}.")
    if isinstance(settings.strategy, str) and settings.strategy not in _STRATEGIES:
        raise UsageError(f"trainer.strategy={settings.strategy} is not supported. Use trainer.strategy=ddp.")
    if not isinstance(settings.max_epochs, int) or settings.max_epochs < 0:
        raise UsageError(f"trainer.max_epochs must be a whole number from 0, not {settings.max_epochs}.")


def precision(settings: DictConfig) -> str:
    """Return ``trainer.precision`` by its full name."""
    name = str(settings.precision)
    return _SHORT_PRECISIONS.get(name, name)


def weights_dtype(trainer: Trainer, settings: DictConfig) -> torch.dtype:
    """Return the dtype to train in on the trainer's device. A task casts its network to it."""
    if precision(settings) == "64-true" and has_float64(trainer.strategy.root_device):
        return torch.float64
    return torch.float32


def build_trainer(config: DictConfig, folder: Path) -> Trainer:
    """Return the trainer of a run in ``folder``. It starts no process and writes no file yet."""
    quieten_lightning()
    try:
        arguments = _trainer_arguments(config, folder)
        with warnings.catch_warnings(action="ignore", category=PossibleUserWarning):
            warnings.filterwarnings("ignore", ".*AMP with fp16 is not supported on CPU")
            return Trainer(**arguments)
    except UsageError:
        raise
    except (MisconfigurationException, InstantiationException, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"The trainer.* settings cannot work here: {error.__cause__ or error}") from error


def fit_module(
    trainer: Trainer, module: LightningModule, train: Any, val: Any, checkpoint: Path | None, folder: Path
) -> None:
    """Call ``trainer.fit`` for the run in ``folder``, and restate how Lightning stops or refuses it."""
    with warnings.catch_warnings():
        # Lightning's advice on workers and on logging does not suit data that are already in memory.
        warnings.simplefilter("ignore", PossibleUserWarning)
        for start_of_message in _IGNORED_WARNINGS:
            warnings.filterwarnings("ignore", start_of_message)

        try:
            trainer.fit(module, train, val, ckpt_path=checkpoint)
        except SystemExit:
            # Lightning exits alike on Ctrl-C and on SIGTERM.
            if trainer.interrupted and not trainer.received_sigterm:
                raise KeyboardInterrupt from None
            raise EcgnetsError(f"The run was stopped. Go on with: ecgnets train resume={folder}") from None
        except (MisconfigurationException, RuntimeError) as error:
            # Early stopping raises a plain RuntimeError for a metric that is not logged.
            if isinstance(error, RuntimeError) and not str(error).startswith("Early stopping conditioned"):
                raise
            raise UsageError(" ".join(str(error).split())) from error


def _trainer_arguments(config: DictConfig, folder: Path) -> dict[str, Any]:
    """Return ``trainer.*`` as the arguments of a Trainer, with what every run adds to them."""
    arguments = instantiate(config.trainer, _convert_="all")
    arguments.setdefault("default_root_dir", folder)
    arguments.setdefault("enable_model_summary", False)
    arguments["enable_progress_bar"] = False  # `EpochProgress` takes its place

    # Lightning's own 64-true would refuse a device without float64, where a run falls back to float32.
    name = precision(config.trainer)
    arguments["precision"] = name if name.endswith("mixed") else None

    arguments["plugins"] = [*_listed(arguments.get("plugins")), CheckpointFiles()]
    arguments["callbacks"] = [*_listed(arguments.get("callbacks")), *_callbacks(config, folder)]
    if arguments.get("logger", True) is True:
        arguments["logger"] = build_loggers(config, folder) or False
    arguments["accelerator"] = usable_accelerator(arguments["accelerator"])
    if isinstance(arguments.get("profiler"), str):
        arguments["profiler"] = _profiler(arguments["profiler"], folder)
    return arguments


def _profiler(kind: str, folder: Path) -> Profiler:
    """Return a profiler that writes to the folder. Given only a name, Lightning logs where nothing is shown."""
    check_choice("trainer.profiler called", kind, _PROFILERS, UsageError)
    return _PROFILERS[kind](dirpath=folder / "profile", filename=kind)


def _listed(value: object) -> list:
    """Return a setting that may be a list, one item or nothing, as a list."""
    if isinstance(value, list):
        return list(value)
    return [value] if value else []


def _callbacks(config: DictConfig, folder: Path) -> list[Callback]:
    """Return the group ``callbacks``, and those that other settings ask for."""
    chosen = config.get("callbacks") or {}
    callbacks = [instantiate(settings, _convert_="all") for settings in chosen.values() if settings]

    optimizer = config.get("optimizer") or {}
    if config.get("scheduler"):
        callbacks.append(Schedule(config))
    elif optimizer.get("cosine_decay"):
        callbacks.append(CosineDecay())
    if config.get("target_loss") is not None:
        callbacks.append(StopAtLoss(config.target_loss))
    if config.trainer.enable_progress_bar:
        callbacks.append(EpochProgress())
    if config.trainer.enable_checkpointing:
        callbacks.append(SaveLast(config, folder))
    return callbacks
