"""``ecgnets train`` as a function."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.global_hydra import GlobalHydra

from ecgnets.errors import UsageError
from ecgnets.models import Model, load_model
from ecgnets.training.hydra.jobs import launch
from ecgnets.training.hydra.overrides import CHOICES, as_override, override_key, split_flags


class TrainedRun(NamedTuple):
    """The saved model, on the CPU; the contents of ``metrics.json``; and the run's folder."""

    model: Model
    metrics: dict[str, float]
    folder: Path


def train(overrides: str | Sequence[str] | Mapping[str, Any] = ()) -> TrainedRun:
    """Do one run of ``ecgnets train`` in this process, such as a notebook's.

    Args:
        overrides: the command's arguments: ``["experiment=nebf_paper", "seed=3"]``, the same as one string,
            or ``{"experiment": "nebf_paper", "seed": 3}``.

    Returns:
        The model, its metrics and its folder.

    Raises:
        EcgnetsError: for bad settings or data, and for a sweep or several processes, which need the command.
    """
    arguments = _as_arguments(overrides)
    if _asks_for_sweep(arguments):
        raise UsageError("train does one run. Call it in a loop, or sweep with the command ecgnets train -m.")

    # A notebook may have a Hydra of its own, for `compose`.
    users_hydra = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        folder = launch(arguments, from_python=True)
    finally:
        GlobalHydra.instance().hydra = users_hydra
    if folder is None:
        raise UsageError(f"Nothing was trained with {' '.join(arguments)}. Leave out the options.")

    model = load_model(folder)
    metrics = json.loads((folder / "metrics.json").read_bytes())
    return TrainedRun(model, metrics, folder)


def _as_arguments(overrides: str | Sequence[str] | Mapping[str, Any]) -> list[str]:
    """Return the words of the command line."""
    if isinstance(overrides, Mapping):
        return [_override(key, value) for key, value in overrides.items()]
    if isinstance(overrides, str):
        return shlex.split(overrides)
    return list(overrides)


def _override(key: str, value: Any) -> str:
    # A group's choice is not quoted, so that it may be a list such as [best,early_stopping].
    if key in CHOICES and isinstance(value, str):
        return f"{key}={value}"
    return as_override(key, value)


def _asks_for_sweep(arguments: Sequence[str]) -> bool:
    flags, overrides = split_flags(arguments)
    if "-m" in flags or "--multirun" in flags:
        return True
    return any(override_key(item) in ("sweep", "hydra.mode") for item in overrides)
