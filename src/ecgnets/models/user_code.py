"""Open any model that a user names, with the user's own classes.

Those are imported if a command line or a run's configuration names them, and never at a model's own word.
"""

import copy
import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch
import yaml
from torch import nn

from ecgnets._tensors import on_device
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.models.architectures import UnknownArchitecture, register_by_path
from ecgnets.models.model import Model
from ecgnets.models.storage import load_model


def open_model(
    source: Model | str | os.PathLike[str],
    device: str | torch.device | None = None,
    modules: Sequence[str] = (),
) -> Model:
    """Return a model, a saved one or a shipped one on a device. A model that must move is copied.

    The networks in ``modules`` are registered first. If the model needs others, its run's configuration names them.
    """
    if isinstance(source, Model):
        return source if device is None else on_device(copy.deepcopy(source), device)
    for name in modules:
        _register_module(name)
    try:
        return on_device(load_model(os.fspath(source)), device)
    except UnknownArchitecture:
        run = run_folder(source)
        if run is None:
            raise
    config = _read(run / "config.yaml")
    look_beside(*_code_folders(run))
    # A data module may bring features of its own.
    register_users_classes([config.get("model"), config.get("data")])
    return on_device(load_model(run), device)


def look_beside(*folders: Path | None) -> None:
    """Let a configuration name modules in these folders, such as its own and where the run began. They come last."""
    for folder in folders:
        if folder and str(folder) not in sys.path:
            sys.path.append(str(folder))


def run_folder(given: str | os.PathLike[str]) -> Path | None:
    """Return the run that a model belongs to, given the run's folder or its ``model``."""
    path = Path(given).absolute()
    # A run may itself be called "model".
    is_model_of_run = path.name == "model" and not (path / "model").is_dir()
    run = path.parent if is_model_of_run else path
    is_a_run = (run / "config.yaml").is_file() and (run / "model").is_dir()
    return run if is_a_run else None


def register_users_classes(settings: Any) -> None:
    """Import every ``_target_`` in plain settings, and let the networks among them be saved and loaded."""
    for target in _targets(settings):
        if target.startswith("ecgnets."):
            continue
        try:
            found = resolve_name(target)
        except (ImportError, AttributeError, ValueError) as error:
            raise UsageError(
                f"{target} cannot be imported ({error}). Check its spelling, and that its module is installed "
                "or on PYTHONPATH."
            ) from error
        if _is_network(found):
            register_by_path(found)


def _targets(settings: Any) -> Iterator[str]:
    """Yield every ``_target_`` in nested dicts and lists."""
    if isinstance(settings, dict):
        if "_target_" in settings:
            yield settings["_target_"]
        yield from _targets(list(settings.values()))
    elif isinstance(settings, list):
        for item in settings:
            yield from _targets(item)


def _is_network(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, nn.Module)


def _register_module(name: str) -> None:
    """Import a module, and register the networks that it defines itself."""
    look_beside(Path.cwd())
    try:
        module = import_module(name.removesuffix(".py"))
    except ImportError as error:
        raise UsageError(f"--import {name}: {error}. Put its folder on PYTHONPATH.") from error
    for found in list(vars(module).values()):
        if _is_network(found) and found.__module__ == module.__name__:
            register_by_path(found)


def _code_folders(run: Path) -> list[Path]:
    """Return the run's ``--config-dir``, and where it was started, as Hydra recorded them."""
    record = run / ".hydra" / "hydra.yaml"
    if not record.is_file():
        return []
    runtime = _read(record)["hydra"]["runtime"]
    given = [source["path"] for source in runtime["config_sources"] if source["provider"] == "command-line"]
    return list(map(Path, [*given, runtime["cwd"]]))


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(yaml.safe_load(path.read_bytes()))
    except (OSError, yaml.YAMLError, TypeError, ValueError) as error:
        raise EcgnetsError(f"{path}: is missing or damaged. Restore it, or train again.") from error
