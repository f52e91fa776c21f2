"""Checkpoints: written whole, read without unpickling code, and resumed only by the run that made them."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from omegaconf import DictConfig, OmegaConf, open_dict

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.training.fingerprints import Fingerprint, other_data, same_data
from ecgnets.training.hydra.overrides import flatten

FORMAT_VERSION = 2
# What may differ between a run and its continuation.
_FREE_KEYS = (
    "trainer", "callbacks", "logger", "workers", "resume", "figures", "export", "metric", "checkpoint_every",
    "chunk_size", "compile",
)  # fmt: skip
_RECIPE = ("data", "model", "optimizer")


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
    if version == 1:
        _add_meant_settings(checkpoint["ecgnets"].get("settings", {}))
    return dict(checkpoint)


def _add_meant_settings(settings: dict[str, Any]) -> None:
    """Version 1 had no class weights and no scheduler, and on raw leads it ignored ``init`` and ``loss``."""
    if _is_on_raw_leads(settings):
        for key in [key for key in settings if key == "loss" or key.startswith("init.")]:
            del settings[key]
    settings.update(class_weights=None, scheduler=None)


def _is_on_raw_leads(settings: dict[str, Any]) -> bool:
    return str(settings.get("task")).startswith("ecgnets.training.holter_task.")


def _keeps_recipe(record: dict[str, Any]) -> bool:
    """Whether the run was begun by a release of version 1, however often it has been resumed since."""
    return bool(record.get("keeps_recipe", record["format_version"] == 1))


def keep_released_recipe(config: DictConfig, folder: Path, typed: Collection[str]) -> None:
    """Let a run on raw leads that an earlier release began go on with that release's defaults.

    Those of its network and data have changed since. A key that is new is taken out, since the constructors'
    own defaults stay as they were.
    """
    if not (config.resume and checkpoint_path(folder).is_file()):
        return
    record = read_checkpoint(checkpoint_path(folder))["ecgnets"]
    then = record.get("settings", {})
    if not (_is_on_raw_leads(then) and _keeps_recipe(record)):
        return
    now = flatten({group: OmegaConf.to_container(config[group]) for group in _RECIPE})
    with open_dict(config):
        for key, value in now.items():
            if any(f"{key}.".startswith(f"{given}.") for given in typed) or "${" in str(value):
                continue
            parent, _, name = key.rpartition(".")
            if key in then:
                OmegaConf.update(config, key, then[key])
            else:
                del OmegaConf.select(config, parent)[name]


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
        self._every = config.checkpoint_every
        self._path = checkpoint_path(folder)
        settings: Any = OmegaConf.to_container(config, resolve=True)
        self._settings = flatten({key: settings[key] for key in settings if key not in _FREE_KEYS})
        self._stopping = repr((settings["trainer"]["max_epochs"], settings.get("callbacks")))
        self._keeps_recipe = False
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
            "keeps_recipe": self._keeps_recipe,
            "stopped_by": self._stopping if stopped_early and trainer.should_stop else None,
        }

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self._keeps_recipe = _keeps_recipe(checkpoint["ecgnets"])
        # A run that stopped early is finished, until its rules for stopping change.
        trainer.should_stop = checkpoint["ecgnets"].get("stopped_by") == self._stopping

    def check_resumable(self, max_epochs: int) -> None:
        """Refuse to go on from a checkpoint that other settings or other data made."""
        checkpoint = read_checkpoint(self._path)
        then = checkpoint["ecgnets"].get("data")
        comparable = then is not None and self.data is not None
        for key, value in checkpoint["ecgnets"]["settings"].items():
            now = self._settings.get(key, "set" if value is None and self._holds_keys(key) else None)
            # A file may move, if it can be seen to hold the same data.
            may_move = comparable and key.startswith("data.") and key.endswith(("path", "folder"))
            if now != value and not may_move and key != "data.workers":
                raise UsageError(
                    f"{self._path}: was made with {key}={value}, not {now}. "
                    "Resume with the same settings, or train without resume."
                )
        if self.data is not None and comparable and not same_data(then, self.data):
            raise other_data(self._path.parents[1])
        if checkpoint["epoch"] >= max_epochs:
            raise UsageError(f"{self._path}: is past epoch {max_epochs} already. Raise trainer.max_epochs.")

    def _holds_keys(self, key: str) -> bool:
        return any(name.startswith(f"{key}.") for name in self._settings)
