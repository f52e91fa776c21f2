"""Refuse settings that would change nothing: an ablation of one would report "no effect".

There are two kinds. An *idle* key is one that the task knows, but that has no effect on this run. An *unread* key
is one at the top level that nothing knows.
"""

import re
import warnings
from collections.abc import Collection, Mapping

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ecgnets.errors import EcgnetsWarning, UsageError
from ecgnets.training.hydra.overrides import CHOICES, flatten, is_within, override_key, override_text

# Those of conf/train.yaml, which every task has.
COMMON_KEYS = (
    *CHOICES, "task", "seed", "loss", "class_weights", "scheduler", "compile", "target_loss", "chunk_size",
    "workers", "checkpoint_every", "resume", "metric", "figures", "export",
)  # fmt: skip
# These never change a model, so no ablation rests on them, and a script may set them for all its experiments.
_HARMLESS = ("workers", "chunk_size", "checkpoint_every", "trainer.check_val_every_n_epoch")
# Captures `key` in ${key}, ${key.part} and ${resolver:key}.
_INTERPOLATED_KEY = re.compile(r"\$\{(?:[\w.]+:)?\s*(\w+)")


def typed_settings() -> dict[str, str]:
    """Return the keys that the running job's command line sets, with their values as text."""
    if not HydraConfig.initialized():
        return {}
    overrides = HydraConfig.get().overrides.task
    return {override_key(item): override_text(item) for item in overrides if not item.startswith("~")}


def is_swept(key: str) -> bool:
    """Whether the running job is one of a sweep that sets this key."""
    return key in typed_settings() and HydraConfig.get().mode == RunMode.MULTIRUN


def unread_keys(config: DictConfig, task_keys: Collection[str]) -> dict[str, str]:
    """Return the top-level keys that are neither common, the task's, nor used in an interpolation.

    Each maps to the reason that its message gives.
    """
    yaml = OmegaConf.to_yaml(config)
    if HydraConfig.initialized():
        yaml += OmegaConf.to_yaml(HydraConfig.get())
    read_keys = {*COMMON_KEYS, *task_keys, *_INTERPOLATED_KEY.findall(yaml)}
    dotted_keys = flatten(OmegaConf.to_container(config))  # type: ignore[arg-type]

    unread = {}
    for key in map(str, config):
        if key in read_keys:
            continue
        unread[key] = "nothing reads it"
        namesakes = [name for name in dotted_keys if name.endswith(f".{key}")]
        if namesakes:
            unread[key] += f". Did you mean '{namesakes[0]}'?"
    return unread


def _turns_off(key: str, value: str) -> bool:
    """Whether the setting only turns something off, which does no harm where that thing is absent."""
    if key.startswith("model."):  # a part of the network may well be there
        return False
    if key == "workers" and value == "0":
        return True
    return value.lower() in ("null", "false")


def refuse_idle(config: DictConfig, idle: Mapping[str, str], unread: Mapping[str, str]) -> None:
    """Refuse a typed key that is, or lies under, one of these. They map to the reason why it has no effect.

    Three cases get only a warning: an ``unread`` key in an experiment's file, a run that is being resumed and so
    was accepted once, and a key that never changes a model. An ``idle`` key in a file passes in silence.
    """
    typed_keys = [
        key for key, value in typed_settings().items() if key in unread or not _turns_off(key, value)
    ]
    for useless_key, reason in (*idle.items(), *unread.items()):
        offenders = [key for key in typed_keys if is_within(key, useless_key)]
        named_key = offenders[0] if offenders else useless_key
        message = f"{named_key} would have no effect: {reason}"
        if not reason.endswith("?"):
            message += ". Leave it out."

        if offenders and not config.resume and useless_key not in _HARMLESS:
            raise UsageError(message)
        if offenders or useless_key in unread:
            warnings.warn(message, EcgnetsWarning, stacklevel=2)
