"""Describe modules by plain values, and rebuild them. Only listed classes are built: a file names no code."""

import copy
import functools
import inspect
from collections import OrderedDict
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from torch import nn

from ecgnets.errors import EcgnetsError, suggest

# The names are part of the saved format, and never change. Classes are imported when they are needed.
_BUILT_IN = {
    "batched_mlp": "ecgnets.nn.batched.BatchedMLP",
    "batched_rbf": "ecgnets.nn.batched.BatchedRBF",
    "beat_detector": "ecgnets.beats.holter.detector.BeatDetector",
    "growing_rbf": "ecgnets.nn.growing.GrowingRBF",
    "holter": "ecgnets.beats.holter.network.HolterNetwork",
    "mlp": "ecgnets.nn.mlp.MLP",
    "nebf": "ecgnets.nn.basis.NEBF",
    "paper_features": "ecgnets.beats.paper_features.PaperFeatures",
    "rbf": "ecgnets.nn.basis.RBF",
    "records": "ecgnets.records.network.RecordNetwork",
    "st_features": "ecgnets.st.features.STFeatures",
    "st_lead_features": "ecgnets.st.features.LeadSTFeatures",
}
_TORCH_LAYERS = {
    f"torch.nn.{name}": getattr(nn, name)
    for name in (
        "Sequential", "Linear", "Conv1d", "BatchNorm1d", "LayerNorm", "GroupNorm", "Dropout", "Flatten",
        "Unflatten", "Identity", "MaxPool1d", "AvgPool1d", "AdaptiveAvgPool1d", "ReLU", "LeakyReLU", "GELU",
        "SiLU", "Tanh", "Sigmoid",
    )
}  # fmt: skip
# Where a module was built, and in which precision, is no part of its architecture.
_PLACEMENT = {"device", "dtype"}
_ARGUMENTS = "_constructor_arguments"
_registered: dict[str, type[nn.Module]] = {}

ModuleClass = TypeVar("ModuleClass", bound=type[nn.Module])


class UnknownArchitecture(EcgnetsError):
    """A saved model names a class that is not registered."""


def register_architecture(name: str) -> Callable[[ModuleClass], ModuleClass]:
    """A class decorator that lets a module of your own be saved and loaded.

    The arguments of its constructor are saved with it. They must be plain values, registered modules, or
    torch's common layers.

    Returns:
        The decorator, which returns the class as it is.

    Raises:
        EcgnetsError: if ``name`` is that of a built-in architecture.
    """

    def register(module_class: ModuleClass) -> ModuleClass:
        if name in _BUILT_IN or name in _TORCH_LAYERS:
            raise EcgnetsError(f"'{name}' is a built-in architecture. Choose another name.")
        _registered[name] = module_class
        return noting_arguments(module_class)

    return register


def register_by_path(module_class: type[nn.Module]) -> None:
    """Register a class that the user has named, as ``module.Class`` unless it has a name already."""
    try:
        architecture_name(module_class)
    except EcgnetsError:
        register_architecture(f"{module_class.__module__}.{module_class.__qualname__}")(module_class)


def noting_arguments(module_class: ModuleClass) -> ModuleClass:
    """Make instances remember the arguments that they do not keep in an attribute of the same name."""
    patched: Any = module_class
    construct = patched.__init__
    if construct is nn.Module.__init__:
        patched.__init__ = construct = lambda self: nn.Module.__init__(self)
    signature = inspect.signature(construct)

    @functools.wraps(construct)
    def construct_and_note(self: nn.Module, *args: Any, **kwargs: Any) -> None:
        bound = signature.bind(self, *args, **kwargs)
        bound.apply_defaults()
        given = dict(list(bound.arguments.items())[1:])
        for name, parameter in signature.parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                given |= given.pop(name)
            elif parameter.kind is parameter.VAR_POSITIONAL and not given[name]:
                del given[name]
        # Copies, since a constructor may change a list that it is given.
        given = {name: copy.copy(x) if isinstance(x, list | dict) else x for name, x in given.items()}
        construct(self, *args, **kwargs)
        # An attribute is read when saving, since a network may have grown by then.
        kept = [name for name, value in given.items() if _is_kept(value, getattr(self, name, NotImplemented))]
        self.__dict__[_ARGUMENTS] = given, kept

    patched.__init__ = construct_and_note
    return module_class


def _is_kept(argument: Any, attribute: Any) -> bool:
    is_size = type(attribute) is int and (
        argument is None or (type(argument) is int and argument == attribute)
    )
    return is_size or (attribute is argument)


def architecture_name(module_class: type) -> str:
    """Return the name under which the class is saved."""
    path = f"{module_class.__module__}.{module_class.__qualname__}"
    known: dict[str, object] = {**_BUILT_IN, **_TORCH_LAYERS, **_registered}
    for name, entry in known.items():
        if entry in (path, module_class):
            return name
    raise EcgnetsError(
        f"{path} cannot be saved. Decorate it with @ecgnets.models.register_architecture('some_name')."
    )


def describe(module: nn.Module) -> dict[str, Any]:
    """Return the module's type and constructor arguments."""
    name = architecture_name(type(module))
    arguments = _arguments(module)
    if "type" in arguments:
        raise EcgnetsError(f"{type(module).__name__} cannot be saved with an argument 'type'. Rename that.")
    where = type(module).__name__
    return {"type": name} | {key: _plain(value, f"{where}'s {key}") for key, value in arguments.items()}


def _arguments(module: Any) -> dict[str, Any]:
    if type(module) is nn.Sequential:
        return {"layers": [[name, layer] for name, layer in module._modules.items()]}
    parameters = inspect.signature(type(module)).parameters
    required = {name for name, parameter in parameters.items() if parameter.default is parameter.empty}
    placement = _PLACEMENT - required
    if _ARGUMENTS in module.__dict__:
        given, kept = module.__dict__[_ARGUMENTS]
        arguments = given | {name: getattr(module, name) for name in kept}
        return {name: value for name, value in arguments.items() if name not in placement}
    names = [name for name in parameters if name not in placement]
    if type(module) in _TORCH_LAYERS.values():
        found = {name: getattr(module, name) for name in names if hasattr(module, name)}
        return found | ({"bias": module.bias is not None} if "bias" in found else {})
    for name in names:
        if not hasattr(module, name):
            raise EcgnetsError(
                f"{type(module).__name__} cannot be saved, since its argument '{name}' is unknown. Register the "
                "class before you construct it."
            )
    return {name: getattr(module, name) for name in names}


def _plain(value: Any, what: str) -> Any:
    if isinstance(value, nn.Module):
        return describe(value)
    if isinstance(value, list | tuple):
        return [_plain(item, what) for item in value]
    if isinstance(value, dict) and "type" not in value:
        return {key: _plain(item, what) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise EcgnetsError(f"{what} cannot be saved. Make it a number, text, list or registered module.")


def _built(value: Any) -> Any:
    if isinstance(value, dict):
        return build(value) if "type" in value else {key: _built(item) for key, item in value.items()}
    return list(map(_built, value)) if isinstance(value, list) else value


def build(description: dict[str, Any]) -> nn.Module:
    """Undo `describe`. The weights are fresh."""
    arguments = {key: _built(value) for key, value in description.items()}
    name = arguments.pop("type")
    if name == "torch.nn.Sequential":
        return nn.Sequential(OrderedDict(arguments["layers"]))
    if name in _TORCH_LAYERS:
        return _TORCH_LAYERS[name](**arguments)
    if name in _registered:
        return _registered[name](**arguments)
    if name not in _BUILT_IN:
        raise UnknownArchitecture(
            f"the architecture '{name}' is unknown. If it is your own, first import the module that "
            "registers it (ecgnets export takes --import MODULE), or give the folder of its run. "
            f"{suggest(name, [*_BUILT_IN, *_registered])}"
        )
    home, _, class_name = _BUILT_IN[name].rpartition(".")
    return getattr(import_module(home), class_name)(**arguments)
