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
from ecgnets.training.hydra.overrides import flatten

FORMAT_VERSION = 1
# What may differ between a run and its continuation.
_FREE_KEYS = ("trainer", "resume", "figures", "export", "metric", "checkpoint_every", "chunk_size")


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
    """Save every ``checkpoint_every`` epochs, and after the last."""

    def __init__(self, config: DictConfig, folder: Path) -> None:
        self._every, self._path = config.checkpoint_every, checkpoint_path(folder)
        settings: Any = OmegaConf.to_container(config, resolve=True)
        self._settings = flatten({key: settings[key] for key in settings if key not in _FREE_KEYS})

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        done = trainer.current_epoch + 1
        if done % self._every == 0 or done == trainer.max_epochs or trainer.should_stop:
            trainer.save_checkpoint(self._path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["ecgnets"] = {"format_version": FORMAT_VERSION, "settings": self._settings}

    def check_resumable(self, max_epochs: int) -> None:
        """Refuse to go on from a checkpoint that other settings made."""
        checkpoint = read_checkpoint(self._path)
        for key, value in checkpoint["ecgnets"]["settings"].items():
            if self._settings.get(key) != value:
                raise UsageError(
                    f"{self._path}: was made with {key}={value}, not {self._settings.get(key)}. "
                    "Resume with the same settings, or train without resume."
                )
        if checkpoint["epoch"] >= max_epochs:
            raise UsageError(f"{self._path}: is past epoch {max_epochs} already. Raise trainer.max_epochs.")
