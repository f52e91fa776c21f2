"""Checkpoints: written whole, read without unpickling code, and resumed only by the run that made them.

Beside Lightning's own entries, a checkpoint has a record under ``"ecgnets"``. It holds the format's version, the
settings under dotted keys, and a fingerprint of the data. A run goes on only if its own agree with those.
"""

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
from ecgnets.training.hydra.overrides import flatten, is_within

FORMAT_VERSION = 2
# What may differ between a run and its continuation.
_FREE_KEYS = (
    "trainer", "callbacks", "logger", "workers", "resume", "figures", "export", "metric", "checkpoint_every",
    "chunk_size", "compile",
)  # fmt: skip
# The groups whose defaults on raw leads have changed since format version 1.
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
    """Make the settings of format version 1 say what that run really did. In place.

    It had no class weights and no scheduler, and on raw leads it ignored ``init`` and ``loss``.
    """
    if _is_on_raw_leads(settings):
        ignored = [key for key in settings if key == "loss" or key.startswith("init.")]
        for key in ignored:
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
            is_typed = any(is_within(key, typed_key) for typed_key in typed)
            is_interpolated = "${" in str(value)
            if is_typed or is_interpolated:
                continue
            if key in then:
                OmegaConf.update(config, key, then[key])
            else:
                parent, _, name = key.rpartition(".")
                del OmegaConf.select(config, parent)[name]


class CheckpointFiles(TorchCheckpointIO):
    """Writes a checkpoint whole. Lightning's own writer moves it between file systems, which a kill can cut short."""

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
        # The rules for stopping, as text.
        self._stopping = repr((settings["trainer"]["max_epochs"], settings.get("callbacks")))
        self._keeps_recipe = False
        self.data: Fingerprint | None = None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        n_done = trainer.current_epoch + 1
        is_last = n_done == trainer.max_epochs or trainer.should_stop
        if is_last or n_done % self._every == 0:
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
        record = checkpoint["ecgnets"]
        data_then = record.get("data")
        if data_then is None or self.data is None:
            self._check_same_settings(record["settings"], files_may_move=False)
        else:
            # A file may move, since it can be seen to hold the same data.
            self._check_same_settings(record["settings"], files_may_move=True)
            if not same_data(data_then, self.data):
                raise other_data(self._path.parents[1])

        if checkpoint["epoch"] >= max_epochs:
            raise UsageError(f"{self._path}: is past epoch {max_epochs} already. Raise trainer.max_epochs.")

    def _check_same_settings(self, recorded: dict[str, Any], files_may_move: bool) -> None:
        """Refuse a recorded setting that now has another value. A key that is new since then is accepted."""
        for key, then in recorded.items():
            names_file = key.startswith("data.") and key.endswith(("path", "folder"))
            if key == "data.workers" or (names_file and files_may_move):
                continue

            now = self._settings.get(key)
            # A key that was null, such as scheduler, may now have keys under it.
            if then is None and self._has_keys_under(key):
                now = "set"
            if now != then:
                raise UsageError(
                    f"{self._path}: was made with {key}={then}, not {now}. "
                    "Resume with the same settings, or train without resume."
                )

    def _has_keys_under(self, key: str) -> bool:
        return any(name.startswith(f"{key}.") for name in self._settings)
