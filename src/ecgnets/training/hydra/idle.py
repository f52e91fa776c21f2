"""Refuse settings that would change nothing: an ablation of one would report "no effect"."""

import re
import warnings
from collections.abc import Collection, Mapping

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ecgnets.errors import EcgnetsWarning, UsageError
from ecgnets.training.hydra.overrides import CHOICES, flatten, override_key

# Those of conf/train.yaml, which every task has.
COMMON_KEYS = (
    *CHOICES, "task", "seed", "loss", "class_weights", "scheduler", "compile", "target_loss", "chunk_size",
    "workers", "checkpoint_every", "resume", "metric", "figures", "export",
)  # fmt: skip
# These never change a model, so no ablation rests on them, and a script may set them for all its experiments.
_HARMLESS = ("workers", "chunk_size", "checkpoint_every", "trainer.check_val_every_n_epoch")


def typed_settings() -> dict[str, str]:
    """Return the keys that the running job's command line sets, with their values as text."""
    overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
    return {override_key(item): item.partition("=")[2] for item in overrides if not item.startswith("~")}


def is_swept(key: str) -> bool:
    """Whether the running job is one of a sweep that sets this key."""
    return key in typed_settings() and HydraConfig.get().mode == RunMode.MULTIRUN


def unread_keys(config: DictConfig, own: Collection[str]) -> dict[str, str]:
    """Return the top-level keys that are neither common, the task's ``own``, nor used in an interpolation."""
    everything = OmegaConf.to_yaml(config)
    if HydraConfig.initialized():
        everything += OmegaConf.to_yaml(HydraConfig.get())
    interpolated = re.findall(r"\$\{(?:[\w.]+:)?\s*(\w+)", everything)
    nested = list(flatten(OmegaConf.to_container(config)))  # type: ignore[arg-type]
    unread = {}
    for key in map(str, config):
        if key not in (*COMMON_KEYS, *own, *interpolated):
            namesakes = [name for name in nested if name.endswith(f".{key}")]
            unread[key] = "nothing reads it" + (f". Did you mean '{namesakes[0]}'?" if namesakes else "")
    return unread


def _is_off(key: str, value: str) -> bool:
    """Turning off what is not there does no harm. A part of the network may well be there."""
    is_off = value.lower() in ("null", "false") or (key, value) == ("workers", "0")
    return is_off and not key.startswith("model.")


def refuse_idle(config: DictConfig, idle: Mapping[str, str], unread: Mapping[str, str]) -> None:
    """Refuse a typed key that is, or lies under, one of these. They map to the reason why it has no effect.

    An experiment's file may well hold an ``idle`` key, but not an ``unread`` one. A run that was accepted
    once can be resumed. Those cases, and the keys that never change a model, get a warning.
    """
    typed = [key for key, value in typed_settings().items() if key in unread or not _is_off(key, value)]
    for start, reason in (*idle.items(), *unread.items()):
        given = [key for key in typed if f"{key}.".startswith(f"{start}.")]
        message = f"{(given or [start])[0]} would have no effect: {reason}"
        message += "" if reason.endswith("?") else ". Leave it out."
        if given and not config.resume and start not in _HARMLESS:
            raise UsageError(message)
        if given or start in unread:
            warnings.warn(message, EcgnetsWarning, stacklevel=2)
