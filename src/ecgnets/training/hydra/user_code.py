"""Import a user's own classes: those that a command line or a run's configuration names, never a model's."""

import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.utils import get_object
from omegaconf import OmegaConf
from torch import nn

from ecgnets.errors import UsageError
from ecgnets.models import Model, load_model
from ecgnets.models.architectures import UnknownArchitecture, register_by_path
from ecgnets.training.hydra.records import read_yaml, recorded_origin


def look_beside(config_dir: Path | None, cwd: Path | None) -> None:
    """Let a user's configuration name modules in its own folder, or where the run started. They come last."""
    for folder in map(str, filter(None, (config_dir, cwd)) if config_dir else ()):
        if folder not in sys.path:
            sys.path.append(folder)


def run_folder(given: str | Path) -> Path | None:
    """Return the run that a model belongs to, given the run's folder or its ``model``."""
    path = Path(given).absolute()
    run = path.parent if path.name == "model" and not (path / "model").is_dir() else path
    return run if (run / "config.yaml").is_file() and (run / "model").is_dir() else None


def register_users_classes(settings: Any) -> None:
    """Import every ``_target_`` in the settings, and let the networks among them be saved and loaded."""
    for target in _targets(OmegaConf.to_container(settings) if OmegaConf.is_config(settings) else settings):
        try:
            found = get_object(target)
        except (ImportError, ValueError) as error:
            raise UsageError(
                f"{target} cannot be imported ({error.__cause__ or error}). Check its spelling, and that its "
                "module is installed or on PYTHONPATH."
            ) from error
        if isinstance(found, type) and issubclass(found, nn.Module) and not target.startswith("ecgnets."):
            register_by_path(found)


def _targets(settings: Any) -> Iterator[str]:
    if isinstance(settings, dict):
        yield from [settings["_target_"]] if "_target_" in settings else ()
        settings = list(settings.values())
    for item in settings if isinstance(settings, list) else ():
        yield from _targets(item)


def load_users_model(given: str | Path, modules: Sequence[str] = ()) -> Model:
    """Load a model after importing ``modules``. If it needs more, take them from its run's configuration."""
    for name in modules:
        look_beside(Path.cwd(), None)
        try:
            module = import_module(name.removesuffix(".py"))
        except ImportError as error:
            raise UsageError(f"--import {name}: {error}. Put its folder on PYTHONPATH.") from error
        for found in list(vars(module).values()):
            if (
                isinstance(found, type)
                and issubclass(found, nn.Module)
                and found.__module__ == module.__name__
            ):
                register_by_path(found)
    try:
        return load_model(given)
    except UnknownArchitecture:
        if (run := run_folder(given)) is None:
            raise
    origin, config = recorded_origin(run), read_yaml(run / "config.yaml")
    look_beside(origin.config_dir, origin.cwd)
    # A data module may bring features of its own.
    register_users_classes([config.get("model"), config.get("data")])
    return load_model(given)
