"""Describe modules by plain values, and rebuild them. Only listed classes are built: a file names no code."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from torch import nn

from ecgnets.errors import EcgnetsError, suggest

# The names are part of the saved format, and never change. Classes are imported when they are needed.
_BUILT_IN = {
    "batched_mlp": "ecgnets.nn.batched.BatchedMLP",
    "batched_rbf": "ecgnets.nn.batched.BatchedRBF",
    "growing_rbf": "ecgnets.nn.growing.GrowingRBF",
    "mlp": "ecgnets.nn.mlp.MLP",
    "nebf": "ecgnets.nn.basis.NEBF",
    "paper_features": "ecgnets.beats.paper_features.PaperFeatures",
    "rbf": "ecgnets.nn.basis.RBF",
    "st_features": "ecgnets.st.features.STFeatures",
}
_registered: dict[str, type[nn.Module]] = {}

ModuleClass = TypeVar("ModuleClass", bound=type[nn.Module])


def register_architecture(name: str) -> Callable[[ModuleClass], ModuleClass]:
    """A class decorator that lets a module of your own be saved and loaded.

    The module must keep each argument of its constructor in an attribute of the same name, as a plain
    value or as another registered module.
    """

    def register(module_class: ModuleClass) -> ModuleClass:
        if name in _BUILT_IN:
            raise EcgnetsError(f"'{name}' is a built-in architecture. Choose another name.")
        _registered[name] = module_class
        return module_class

    return register


def architecture_name(module_class: type) -> str:
    """Return the name under which the class is saved."""
    path = f"{module_class.__module__}.{module_class.__qualname__}"
    known: dict[str, object] = {**_BUILT_IN, **_registered}
    for name, entry in known.items():
        if entry in (path, module_class):
            return name
    raise EcgnetsError(
        f"{path} cannot be saved. Decorate it with @ecgnets.models.register_architecture('some_name')."
    )


def describe(module: nn.Module) -> dict[str, Any]:
    """Return the module's type and constructor arguments."""
    description: dict[str, Any] = {"type": architecture_name(type(module))}
    for name in inspect.signature(type(module)).parameters:
        if not hasattr(module, name):
            raise EcgnetsError(f"{type(module).__name__} cannot be saved: keep its argument in self.{name}.")
        value = getattr(module, name)
        description[name] = describe(value) if isinstance(value, nn.Module) else value
    return description


def build(description: dict[str, Any]) -> nn.Module:
    """Undo `describe`. The weights are fresh."""
    arguments: dict[str, Any] = {
        key: build(value) if isinstance(value, dict) and "type" in value else value
        for key, value in description.items()
    }
    name = arguments.pop("type")
    if name in _registered:
        return _registered[name](**arguments)
    if name not in _BUILT_IN:
        raise EcgnetsError(
            f"the architecture '{name}' is unknown. If it is your own, first import the module that "
            f"registers it. {suggest(name, [*_BUILT_IN, *_registered])}"
        )
    home, _, class_name = _BUILT_IN[name].rpartition(".")
    return getattr(import_module(home), class_name)(**arguments)
