"""Checkpoints: written whole, read without unpickling code, and resumed only by the run that made them."""

from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from omegaconf import DictConfig, OmegaConf

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.training.fingerprints import Fingerprint, other_data, same_data
from ecgnets.training.hydra.overrides import flatten

FORMAT_VERSION = 1
# What may differ between a run and its continuation.
_FREE_KEYS = (
    "trainer", "callbacks", "logger", "workers", "resume", "figures", "export", "metric", "checkpoint_every",
    "chunk_size",
)  # fmt: skip


def checkpoint_path(folder: Path) -> Path:
    """Return where the run in ``folder`` keeps its last checkpoint."""
    return folder / "checkpoints" / "last.ckpt"


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Load a checkpoint of this or an earlier format."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["ecgnets"]["format_version"]
    except Exception as error:  # torch has no one error for a damaged file
        raise EcgnetsError(f"{path}: damaged, or not an ecgnets checkpoint. Train without resume.") from error
    if version > FORMAT_VERSION:
        raise EcgnetsError(f"{path}: has format version {version}, newer than this release. Upgrade ecgnets.")
    return dict(checkpoint)


class CheckpointFiles(TorchCheckpointIO):
    """Lightning's own writer moves files between file systems, which a kill can interrupt."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with written_whole(path) as draft, draft.open("wb") as file:
            torch.save(checkpoint, file)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


class SaveLast(Checkpoint):
    """Save every ``checkpoint_every`` epochs, and after the last.

    Attributes:
        data: tells the training data from any other, if the task can.
    """

    def __init__(self, config: DictConfig, folder: Path) -> None:
        self._every, self._path = config.checkpoint_every, checkpoint_path(folder)
        settings: Any = OmegaConf.to_container(config, resolve=True)
        self._settings = flatten({key: settings[key] for key in settings if key not in _FREE_KEYS})
        self._stopping = repr((settings["trainer"]["max_epochs"], settings.get("callbacks")))
        self.data: Fingerprint | None = None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        done = trainer.current_epoch + 1
        if done % self._every == 0 or done == trainer.max_epochs or trainer.should_stop:
            trainer.save_checkpoint(self._path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        stopped_early = any(
            getattr(callback, "stopped_epoch", 0) for callback in trainer.early_stopping_callbacks
        )
        checkpoint["ecgnets"] = {
            "format_version": FORMAT_VERSION,
            "settings": self._settings,
            "data": self.data,
            "stopped_by": self._stopping if stopped_early and trainer.should_stop else None,
        }

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        # A run that stopped early is finished, until its rules for stopping change.
        trainer.should_stop = checkpoint["ecgnets"].get("stopped_by") == self._stopping

    def check_resumable(self, max_epochs: int) -> None:
        """Refuse to go on from a checkpoint that other settings or other data made."""
        checkpoint = read_checkpoint(self._path)
        then = checkpoint["ecgnets"].get("data")
        comparable = then is not None and self.data is not None
        for key, value in checkpoint["ecgnets"]["settings"].items():
            # A file may move, if it can be seen to hold the same data.
            may_move = comparable and key.startswith("data.") and key.endswith(("path", "folder"))
            if self._settings.get(key) != value and not may_move:
                raise UsageError(
                    f"{self._path}: was made with {key}={value}, not {self._settings.get(key)}. "
                    "Resume with the same settings, or train without resume."
                )
        if self.data is not None and comparable and not same_data(then, self.data):
            raise other_data(self._path.parents[1])
        if checkpoint["epoch"] >= max_epochs:
            raise UsageError(f"{self._path}: is past epoch {max_epochs} already. Raise trainer.max_epochs.")
