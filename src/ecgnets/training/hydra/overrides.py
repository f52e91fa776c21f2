"""Read and complete Hydra's command-line overrides, and explain the ones that it rejects."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecgnets.errors import EcgnetsError, UsageError, suggest

CONFIG_PATH = "pkg://ecgnets.conf"
CHOICES = ("data", "model", "init", "optimizer", "trainer", "callbacks", "logger", "experiment", "sweep")


def override_key(override: str) -> str:
    """Return ``a.b`` of ``+a.b=c``."""
    return override.partition("=")[0].lstrip("+~")


def override_value(overrides: Sequence[str], key: str) -> str | None:
    """Return the text that the last override of ``key`` gives it."""
    values = [item.partition("=")[2].strip("'\"") for item in overrides if override_key(item) == key]
    return values[-1] if values else None


def recorded_overrides(run: Path) -> list[str]:
    """Return the overrides that a run was started with."""
    recorded: Any = OmegaConf.load(run / ".hydra" / "overrides.yaml")
    return list(OmegaConf.to_container(recorded))  # type: ignore[arg-type]


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings under dotted keys, as they are typed on the command line."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """Compose the training configuration without running it."""
    with initialize_config_module("ecgnets.conf", version_base="1.3"):
        return compose("train", list(overrides))


def with_resumed_run(arguments: Sequence[str]) -> list[str]:
    """Turn ``resume=DIR`` into that run's own overrides, its folder and ``resume=true``."""
    value = override_value(arguments, "resume")
    if value is None or value.lower() in ("true", "false", "null"):
        return list(arguments)
    run = Path(value).absolute()
    if not (run / ".hydra" / "overrides.yaml").is_file():
        raise EcgnetsError(
            f"{value}: is not the folder of a run, so there is nothing to resume. Check the path."
        )
    given = [item for item in arguments if override_key(item) != "resume"]
    replaced = {"resume", *map(override_key, given)}
    earlier = [item for item in recorded_overrides(run) if override_key(item) not in replaced]
    # Hydra must not rewrite its record of the run: these overrides may yet be refused.
    return [*earlier, "resume=true", f"hydra.run.dir={run}", "hydra.output_subdir=null", *given]


def completed(arguments: Sequence[str]) -> list[str]:
    """Let any argument of Lightning's Trainer be set with no ``+``, and any path be typed as it is."""
    arguments = [
        _with_quoted_path(f"++{item}" if item.startswith("trainer.") else item) for item in arguments
    ]
    # Under torchrun or srun every process runs Hydra, and only the first may write.
    if any(os.environ.get(name, "0") != "0" for name in ("RANK", "SLURM_PROCID", "NODE_RANK")):
        arguments.insert(_first_override(arguments), "hydra.output_subdir=null")
    return arguments


def _first_override(arguments: Sequence[str]) -> int:
    return next(
        (index for index, item in enumerate(arguments) if "=" in item and item[0] != "-"), len(arguments)
    )


def _with_quoted_path(override: str) -> str:
    """Hydra's grammar has no room for other scripts, brackets or ``=`` in a bare value, but names do."""
    key, _, value = override.partition("=")
    is_bare = not override.startswith("-") and not re.search(r"^['\"\[{]|,|\$\{|^\w+\(.*\)$", value)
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
