"""Lightning's Trainer as every task uses it: precision, checkpoints, progress and logging."""

import inspect
import logging
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins import Precision
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from omegaconf import DictConfig
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ecgnets._tensors import has_float64
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.checkpoints import CheckpointFiles, SaveLast, checkpoint_path

# The dtype of the weights, and that of autocast. float16 would need loss scaling, which rules out the
# closures that all our optimisers take, so bfloat16 stands in for it.
_PRECISIONS = {
    "64-true": (torch.float64, None),
    "32-true": (torch.float32, None),
    "bf16-mixed": (torch.float32, torch.bfloat16),
    "16-mixed": (torch.float32, torch.bfloat16),
}
_SHORT_PRECISIONS = {"64": "64-true", "32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}
_STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")
# An epoch is one call of training_step, so these would do nothing, or stop every step.
_WITHOUT_EFFECT = ("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm", "plugins")


def check_trainer(settings: DictConfig) -> None:
    """Refuse ``trainer.*`` keys and values that cannot work."""
    known = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    for key in map(str, settings):
        if key not in known:
            raise UsageError(f"Lightning's Trainer has no argument '{key}'. {suggest(key, known)}")
        if key in _WITHOUT_EFFECT and settings[key] not in (None, 1):
            raise UsageError(
                f"trainer.{key} does not apply, since ecgnets steps the optimiser itself. Leave it out. "
                "To bound memory, lower chunk_size."
            )
    if _precision(settings) not in _PRECISIONS:
        name = _precision(settings)
        raise UsageError(f"trainer.precision cannot be '{name}'. Choose from: {', '.join(_PRECISIONS)}.")
    if settings.strategy not in _STRATEGIES:
        raise UsageError(f"trainer.strategy={settings.strategy} is not supported. Use trainer.strategy=ddp.")
    if not isinstance(settings.max_epochs, int) or settings.max_epochs < 0:
        raise UsageError(f"trainer.max_epochs must be a whole number from 0, not {settings.max_epochs}.")


def _precision(settings: DictConfig) -> str:
    return _SHORT_PRECISIONS.get(str(settings.precision), str(settings.precision))


def dtypes(trainer: Trainer, settings: DictConfig) -> tuple[torch.dtype, torch.dtype | None]:
    """Return the dtype to train in on the trainer's device, and that of autocast, if any."""
    dtype, autocast = _PRECISIONS[_precision(settings)]
    return dtype if has_float64(trainer.strategy.root_device) else torch.float32, autocast


def build_trainer(config: DictConfig, folder: Path) -> Trainer:
    """Return the trainer of a run in ``folder``. It starts no process and writes no file yet."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    settings = instantiate(config.trainer, _convert_="all")
    del settings["precision"]
    callbacks = list(settings.pop("callbacks", None) or [])
    if settings.pop("enable_progress_bar"):
        callbacks.append(_EpochProgress())
    if settings["enable_checkpointing"]:
        callbacks.append(SaveLast(config, folder))
    if settings.get("logger", True) is True:
        settings["logger"] = TensorBoardLogger(folder, "tensorboard", version="", default_hp_metric=False)
    own = {"default_root_dir": folder, "use_distributed_sampler": False, "enable_model_summary": False}
    try:
        with warnings.catch_warnings(action="ignore", category=PossibleUserWarning):
            return Trainer(
                **(own | settings | {"plugins": [_ClosureAsGiven(), CheckpointFiles()]}),
                callbacks=callbacks,
                enable_progress_bar=False,
            )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UsageError(f"The trainer.* settings cannot work here: {error}") from error


def fit(trainer: Trainer, module: LightningModule, config: DictConfig, folder: Path, validate: bool) -> None:
    """Train, from the last checkpoint if the configuration says so. An epoch is one ``training_step``."""
    checkpoint = checkpoint_path(folder)
    resumes = bool(config.resume) and checkpoint.exists()
    if resumes:
        SaveLast(config, folder).check_resumable(trainer.max_epochs or 0)
    elif trainer.is_global_zero:
        # Curves and a checkpoint from an earlier run in this folder would pass for this run's.
        shutil.rmtree(folder / "tensorboard", ignore_errors=True)
        checkpoint.unlink(missing_ok=True)
    with warnings.catch_warnings():
        # Lightning's advice is about data loaders, which are placeholders here.
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", "You defined a `validation_step`")
        warnings.filterwarnings("ignore", ".*LeafSpec")
        try:
            trainer.fit(module, [0], [0] if validate else None, ckpt_path=checkpoint if resumes else None)
        except SystemExit:
            if trainer.interrupted and not trainer.received_sigterm:
                raise KeyboardInterrupt from None
            raise EcgnetsError(f"The run was stopped. Go on with: ecgnets train resume={folder}") from None


class _ClosureAsGiven(Precision):
    """Lightning's plugins wrap the closure, and so would hide the Objective from the optimiser."""

    def optimizer_step(  # type: ignore[override]
        self, optimizer: Any, model: Any, closure: Callable[[], Any], **kwargs: Any
    ) -> Any:
        return optimizer.step(closure, **kwargs)


class _EpochProgress(Callback):
    """One bar for the whole run. Lightning's starts anew each epoch, and an epoch may be one step."""

    def __init__(self) -> None:
        columns = TextColumn("Training"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        self._bar = Progress(*columns, TextColumn("{task.description}"), console=Console(stderr=True))

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._task = self._bar.add_task("", total=trainer.max_epochs, completed=trainer.current_epoch)
        if trainer.is_global_zero and self._bar.console.is_terminal:
            self._bar.start()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        done, status = trainer.current_epoch + 1, getattr(pl_module, "status", "")
        self._bar.update(self._task, completed=done, description=status)
        # A log file gets no bar, but a line for each quarter.
        quarter = max((trainer.max_epochs or 0) // 4, 1)
        if trainer.is_global_zero and not self._bar.console.is_terminal and done % quarter == 0:
            self._bar.console.print(f"epoch {done}/{trainer.max_epochs}  {status}")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._stop()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self._stop()

    def _stop(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
