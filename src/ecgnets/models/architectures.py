"""Describe modules by plain values, and rebuild them. Only listed classes are built: a file names no code.

A description is a class's registered name under ``type``, and its constructor's arguments. torch does not keep those.
So `noting_arguments` wraps a constructor to note them, and of other classes they are read from the attributes of the
same names.
"""

import copy
import functools
import inspect
from collections import OrderedDict
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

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
# The attribute in which an instance holds its `_Noted`.
_ARGUMENTS = "_constructor_arguments"
_registered: dict[str, type[nn.Module]] = {}

ModuleClass = TypeVar("ModuleClass", bound=type[nn.Module])


class _Noted(NamedTuple):
    """The arguments that a module was ``given``, and the names of those that it has ``kept`` as attributes."""

    given: dict[str, Any]
    kept: list[str]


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
        register_architecture(_class_path(module_class))(module_class)


def _class_path(module_class: type) -> str:
    return f"{module_class.__module__}.{module_class.__qualname__}"


def noting_arguments(module_class: ModuleClass) -> ModuleClass:
    """Make instances remember the arguments that they do not keep in an attribute of the same name."""
    patched: Any = module_class
    construct = patched.__init__
    if construct is nn.Module.__init__:
        construct = _construct_without_arguments
    signature = inspect.signature(construct)

    @functools.wraps(construct)
    def construct_and_note(self: nn.Module, *args: Any, **kwargs: Any) -> None:
        given = _by_name(signature, signature.bind(self, *args, **kwargs))
        construct(self, *args, **kwargs)
        # An attribute is read when saving, since a network may have grown by then.
        kept = [name for name, value in given.items() if _is_kept(value, getattr(self, name, NotImplemented))]
        setattr(self, _ARGUMENTS, _Noted(given, kept))

    patched.__init__ = construct_and_note
    return module_class


def _construct_without_arguments(self: nn.Module) -> None:
    """Stands in for the constructor of `nn.Module`, whose signature claims to take any arguments."""
    nn.Module.__init__(self)


def _by_name(signature: inspect.Signature, call: inspect.BoundArguments) -> dict[str, Any]:
    """Return every argument of a constructor's call but ``self``, with the defaults, as if given by keyword."""
    call.apply_defaults()
    _self, *named = call.arguments.items()
    given = dict(named)
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            given |= given.pop(name)
        elif parameter.kind is parameter.VAR_POSITIONAL and not given[name]:
            del given[name]
    # Copies, since a constructor may change a list that it is given.
    return {
        name: copy.copy(value) if isinstance(value, list | dict) else value for name, value in given.items()
    }


def _is_kept(argument: Any, attribute: Any) -> bool:
    """Whether the attribute stands for the argument: it is the very object, or the size that the argument came to."""
    if attribute is argument:
        return True
    if type(attribute) is not int:
        return False
    return argument is None or (type(argument) is int and argument == attribute)


def architecture_name(module_class: type) -> str:
    """Return the name under which the class is saved."""
    path = _class_path(module_class)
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
    """Return the arguments with which the module's class would build it again."""
    if type(module) is nn.Sequential:
        # Unlike `named_children`, this lists a layer that is used twice in both its places.
        return {"layers": [[name, layer] for name, layer in module._modules.items()]}

    parameters = inspect.signature(type(module)).parameters
    required = {name for name, parameter in parameters.items() if parameter.default is parameter.empty}
    left_out = _PLACEMENT - required
    if _ARGUMENTS in vars(module):
        given, kept = vars(module)[_ARGUMENTS]
        arguments = given | {name: getattr(module, name) for name in kept}
        return {name: value for name, value in arguments.items() if name not in left_out}

    names = [name for name in parameters if name not in left_out]
    if type(module) in _TORCH_LAYERS.values():
        return _torch_layer_arguments(module, names)
    return _arguments_from_attributes(module, names)


def _torch_layer_arguments(layer: nn.Module, names: list[str]) -> dict[str, Any]:
    arguments = {name: getattr(layer, name) for name in names if hasattr(layer, name)}
    if "bias" in arguments:
        # The argument is a switch, and the attribute a tensor or None.
        arguments["bias"] = arguments["bias"] is not None
    return arguments


def _arguments_from_attributes(module: nn.Module, names: list[str]) -> dict[str, Any]:
    for name in names:
        if not hasattr(module, name):
            raise EcgnetsError(
                f"{type(module).__name__} cannot be saved, since its argument '{name}' is unknown. Register the "
                "class before you construct it."
            )
    return {name: getattr(module, name) for name in names}


def _plain(value: Any, what: str) -> Any:
    """Return an argument as JSON can hold it. A message calls it ``what``."""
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
    """Undo `_plain`."""
    if isinstance(value, list):
        return [_built(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "type" in value:
        return build(value)
    return {key: _built(item) for key, item in value.items()}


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
