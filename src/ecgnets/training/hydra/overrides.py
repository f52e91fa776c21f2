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
# The groups of conf/. An override of one chooses a file, as in model=rbf.
CHOICES = ("data", "model", "init", "optimizer", "trainer", "callbacks", "logger", "experiment", "sweep")
# What a run writes besides its results.
EXTRAS = ("figures", "export")
# Under these, a key that no file lists may be set without Hydra's +.
_OPEN_KEYS = ("trainer.", "loss.", "scheduler.", "class_weights.")
_FLAGS_WITH_VALUE = (
    "--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd",
    "--experimental-rerun",
)  # fmt: skip
# The values of these are set in each process by its launcher.
_RANK_VARIABLES = ("RANK", "SLURM_PROCID", "NODE_RANK")
# A value that uses Hydra's grammar on purpose: quotes, a list, a dict, a sweep, an interpolation or a function.
_HYDRA_SYNTAX = re.compile(r"^['\"\[{]|,|\$\{|^\w+\(.*\)$")
# Characters that a file's name may hold, but a value without quotes may not.
_NEEDS_QUOTES = re.compile(r"[^\x00-\x7f]|[=()\[\]&#!~';^]")


def override_key(override: str) -> str:
    """Return ``a.b`` of ``+a.b=c``."""
    return override.partition("=")[0].lstrip("+~")


def override_text(override: str) -> str:
    """Return ``c`` of ``+a.b=c``."""
    return override.partition("=")[2]


def override_value(overrides: Sequence[str], key: str) -> str | None:
    """Return the text, without quotes, that the last override of ``key`` gives it."""
    for item in reversed(overrides):
        if override_key(item) == key:
            return override_text(item).strip("'\"")
    return None


def is_within(key: str, parent: str) -> bool:
    """Whether a dotted key is ``parent``, or lies under it."""
    return key == parent or key.startswith(f"{parent}.")


def split_flags(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return Hydra's flags with their values, and the overrides. Hydra takes them only in that order."""
    flags: list[str] = []
    overrides: list[str] = []
    for previous, item in pairwise(["", *arguments]):
        # The value of --info is optional, so what follows it may be an override.
        is_info_topic = previous in ("--info", "-i") and "=" not in item
        if item.startswith("-") or previous in _FLAGS_WITH_VALUE or is_info_topic:
            flags.append(item)
        else:
            overrides.append(item)
    return flags, overrides


def flag_value(flags: Sequence[str], *names: str) -> str | None:
    """Return the value of the last ``--name VALUE`` or ``--name=VALUE``."""
    words = []
    for flag in flags:
        words += flag.split("=", 1) if flag.startswith("-") else [flag]
    values = [value for name, value in pairwise(words) if name in names]
    return values[-1] if values else None


def as_override(key: str, value: Any) -> str:
    """Return the override that gives ``key`` this plain value, whatever characters it holds."""
    return f"{key}={_literal(value)}"


def _literal(value: Any) -> str:
    """Return a plain value in Hydra's grammar."""
    if isinstance(value, list | tuple):
        items = [_literal(item) for item in value]
        return "[" + ",".join(items) + "]"
    if isinstance(value, dict):
        items = [f"{key}:{_literal(item)}" for key, item in value.items()]
        return "{" + ",".join(items) + "}"
    if isinstance(value, str | os.PathLike):
        return QuotedString(str(value), Quote.double).with_quotes()
    return "null" if value is None else str(value)


def is_first_process() -> bool:
    """Whether this process may write. Under torchrun or srun every process runs Hydra."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted keys, as they are typed on the command line."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        dotted_key = f"{prefix}{key}"
        if isinstance(value, dict):
            flat |= flatten(value, f"{dotted_key}.")
        else:
            flat[dotted_key] = value
    return flat


def compose_config(overrides: Sequence[str], config_dir: Path | None = None) -> DictConfig:
    """Compose the training configuration without running it."""
    overrides = list(overrides)
    if config_dir:
        overrides.insert(0, as_override("hydra.searchpath", [f"file://{config_dir}"]))
    with initialize_config_module("ecgnets.conf", version_base="1.3"):
        return compose("train", overrides)


def completed(overrides: Sequence[str]) -> list[str]:
    """Let the keys that no file lists be set with no ``+``, and any path be typed as it is."""
    open_keys: tuple[str, ...] = _OPEN_KEYS
    if any(item.startswith("model._target_=") for item in overrides):
        # The arguments of a network of one's own may or may not share their names with the experiment's.
        open_keys += ("model.", "+model.")

    accepted = []
    for item in overrides:
        if item.startswith(open_keys):
            item = "++" + item.lstrip("+")  # sets the key, whether it exists or not
        accepted.append(_with_quoted_path(item))
    return accepted


def _with_quoted_path(override: str) -> str:
    """Quote a value that Hydra's grammar would refuse, such as a path with brackets or in another script."""
    key, _, value = override.partition("=")
    if _NEEDS_QUOTES.search(value) and not _HYDRA_SYNTAX.search(value):
        return f'{key}="{value}"'
    return override


def explain(error: Exception, arguments: Sequence[str]) -> UsageError:
    """Restate an error of Hydra's, with the name that was probably meant."""
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        return _unknown_choice(error.missing_cfg_file, error.options)

    message = str(error)
    refused_override = re.match(r"Could not override '([^']+)'", message)
    if refused_override:
        return unknown_key(refused_override[1], _known_keys(arguments))

    before_search_path = message.split("Config search path")[0]
    one_line = " ".join(before_search_path.split())
    return UsageError(one_line or repr(error))


def _unknown_choice(missing_file: str, options: Sequence[str]) -> UsageError:
    """Return the error for a ``group/name`` that conf/ lacks."""
    group, _, name = missing_file.rpartition("/")
    if group.startswith("hydra/") and name.startswith(("joblib", "submitit", "optuna")):
        hint = "It is an extra: in the checkout, run pip install '.[sweeps]'."
    else:
        hint = suggest(name, options)
    return UsageError(f"There is no {group} called '{name}'. {hint}")


def unknown_key(key: str, known: Sequence[str]) -> UsageError:
    """Return the error for a mistyped key."""
    return UsageError(f"There is no setting '{key}'. {suggest(key, [*CHOICES, *known])}")


def _known_keys(arguments: Sequence[str]) -> list[str]:
    """Return the keys that the chosen groups have. Where a group is swept, its first choice counts."""
    choices = [item.split(",")[0] for item in arguments if override_key(item) in CHOICES]
    try:
        settings: Any = OmegaConf.to_container(compose_config(choices))
    except (HydraException, OmegaConfBaseException):
        return []
    return list(flatten(settings))
