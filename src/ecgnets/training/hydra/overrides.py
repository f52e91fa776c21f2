"""Read and complete Hydra's command-line overrides, and explain the ones that it rejects."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecgnets.errors import UsageError, suggest

CONFIG_PATH = "pkg://ecgnets.conf"
CHOICES = ("data", "model", "init", "optimizer", "trainer", "callbacks", "logger", "experiment", "sweep")
# What a run writes besides its results.
EXTRAS = ("figures", "export")
_OPEN_KEYS = ("trainer.", "loss.", "scheduler.", "class_weights.")
_FLAGS_WITH_VALUE = (
    "--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd",
    "--experimental-rerun",
)  # fmt: skip


def override_key(override: str) -> str:
    """Return ``a.b`` of ``+a.b=c``."""
    return override.partition("=")[0].lstrip("+~")


def override_value(overrides: Sequence[str], key: str) -> str | None:
    """Return the text that the last override of ``key`` gives it."""
    values = [item.partition("=")[2].strip("'\"") for item in overrides if override_key(item) == key]
    return values[-1] if values else None


def split_flags(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return Hydra's flags with their values, and the overrides. Hydra takes them only in that order."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, item in zip(["", *arguments], arguments, strict=False):
        is_value = previous in _FLAGS_WITH_VALUE or (previous in ("--info", "-i") and "=" not in item)
        (flags if item.startswith("-") or is_value else overrides).append(item)
    return flags, overrides


def flag_value(flags: Sequence[str], *names: str) -> str | None:
    """Return the value of ``--name VALUE`` or ``--name=VALUE``."""
    words = [word for flag in flags for word in (flag.split("=", 1) if flag.startswith("-") else [flag])]
    return next((value for name, value in reversed(list(pairwise(words))) if name in names), None)


def as_override(key: str, value: Any) -> str:
    """Return the override that gives ``key`` this plain value, whatever characters it holds."""
    return f"{key}={_literal(value)}"


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_literal(item)}' for key, item in value.items())}}}"
    if isinstance(value, str | os.PathLike):
        return QuotedString(str(value), Quote.double).with_quotes()
    return "null" if value is None else str(value)


def is_first_process() -> bool:
    """Under torchrun or srun every process runs Hydra, and only the first may write."""
    return all(os.environ.get(name, "0") == "0" for name in ("RANK", "SLURM_PROCID", "NODE_RANK"))


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted keys, as they are typed on the command line."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def compose_config(overrides: Sequence[str], config_dir: Path | None = None) -> DictConfig:
    """Compose the training configuration without running it."""
    search = [as_override("hydra.searchpath", [f"file://{config_dir}"])] if config_dir else []
    with initialize_config_module("ecgnets.conf", version_base="1.3"):
        return compose("train", [*search, *overrides])


def completed(overrides: Sequence[str]) -> list[str]:
    """Let the keys that no file lists be set with no ``+``, and any path be typed as it is."""
    # The arguments of a network of one's own may or may not share their names with the experiment's.
    is_own = any(item.startswith("model._target_=") for item in overrides)
    open_keys = (*_OPEN_KEYS, *(("model.", "+model.") if is_own else ()))
    return [_with_quoted_path(f"++{x.lstrip('+')}" if x.startswith(open_keys) else x) for x in overrides]


def _with_quoted_path(override: str) -> str:
    """Hydra's grammar has no room for other scripts, brackets or ``=`` in a bare value, but names do."""
    key, _, value = override.partition("=")
    is_bare = not re.search(r"^['\"\[{]|,|\$\{|^\w+\(.*\)$", value)
    if is_bare and re.search(r"[^\x00-\x7f]|[=()\[\]&#!~';^]", value):
        return f'{key}="{value}"'
    return override


def explain(error: Exception, arguments: Sequence[str]) -> UsageError:
    """Restate an error of Hydra's, with the name that was probably meant."""
    message = str(error)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        hint = suggest(name, error.options)
        if group.startswith("hydra/") and name.startswith(("joblib", "submitit", "optuna")):
            hint = "It is an extra: in the checkout, run pip install '.[sweeps]'."
        return UsageError(f"There is no {group} called '{name}'. {hint}")
    if found := re.match(r"Could not override '([^']+)'", message):
        return unknown_key(found[1], _known_keys(arguments))
    return UsageError(" ".join(message.split("Config search path")[0].split()) or repr(error))


def unknown_key(key: str, known: Sequence[str]) -> UsageError:
    """Return the error for a mistyped key."""
    return UsageError(f"There is no setting '{key}'. {suggest(key, [*CHOICES, *known])}")


def _known_keys(arguments: Sequence[str]) -> list[str]:
    choices = [item.split(",")[0] for item in arguments if override_key(item) in CHOICES]
    try:
        settings: Any = OmegaConf.to_container(compose_config(choices))
    except (HydraException, OmegaConfBaseException):
        return []
    return list(flatten(settings))
