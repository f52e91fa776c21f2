"""Check a composed configuration against the code that it names, and build its parts."""

import inspect
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf, open_dict

from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.hydra.overrides import CHOICES, override_key
from ecgnets.training.hydra.records import absolute_paths

# The parts of a configuration that name a class or a function by its `_target_`.
GROUPS = ("data", "model", "init", "optimizer", "loss", "scheduler")
# Keys that steer the training loop, and are not arguments of their part.
LOOP_KEYS = {"optimizer": ("batch_size", "cosine_decay"), "scheduler": ("interval", "monitor")}


def check_settings(config: DictConfig, overrides: Sequence[str], groups: Sequence[str] = GROUPS) -> None:
    """Refuse missing and unknown keys. Drop those that an experiment set for a part since swapped out."""
    missing = sorted(OmegaConf.missing_keys(config))
    if missing:
        example = " ".join(f"{key}=..." for key in missing)
        raise UsageError(f"{missing[0]} has no default. Set it: {example}")

    typed_keys = {override_key(item) for item in overrides}
    for group in groups:
        if not isinstance(config.get(group), DictConfig) or "_target_" not in config[group]:
            continue
        target = _import_target(config, group)
        if group == "model" and _is_another_network(config, typed_keys):
            _drop_untyped_model_settings(config, typed_keys)
        _check_arguments(config, group, target, typed_keys)


def _import_target(config: DictConfig, group: str) -> Any:
    """Return the class or function that the group's ``_target_`` names."""
    name = config[group]._target_
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        raise UsageError(
            f"{group}._target_={name} cannot be imported. Check its spelling, and that its "
            "module is installed or on PYTHONPATH."
        ) from error


def _check_arguments(config: DictConfig, group: str, target: Any, typed_keys: set[str]) -> None:
    """Refuse a key that the group's target does not take, or drop it if it was meant for another choice."""
    parameters = _parameters(target)
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if takes_any_keyword:
        return

    known = [*parameters, *LOOP_KEYS.get(group, ())]
    # Of the optimisers that conf/ offers, Adam alone, known by its betas, takes minibatches.
    inheritable = known if "betas" in parameters else parameters
    is_swapped = group in typed_keys and group in CHOICES

    arguments = [key for key in config[group] if not key.startswith("_")]
    for key in arguments:
        is_inherited = is_swapped and f"{group}.{key}" not in typed_keys
        if is_inherited and key not in inheritable:
            with open_dict(config):
                del config[group][key]
        elif key not in known:
            raise UsageError(f"There is no setting {group}.{key}. {suggest(key, known)}")


def _is_another_network(config: DictConfig, typed_keys: set[str]) -> bool:
    """Whether ``model._target_`` was typed over an experiment's network, whose settings say nothing of the new one."""
    network_class = get_object(config.model._target_)
    ancestors = getattr(network_class, "__mro__", ())
    derives_from_ours = any(base.__module__.startswith("ecgnets.") for base in ancestors)
    is_on_raw_signal = config.task.endswith(("HolterTask", "RecordsTask"))
    is_typed_over = "model._target_" in typed_keys and "model" not in typed_keys
    return is_on_raw_signal and is_typed_over and not derives_from_ours


def _drop_untyped_model_settings(config: DictConfig, typed_keys: set[str]) -> None:
    untyped = [key for key in config.model if f"model.{key}" not in typed_keys]
    with open_dict(config):
        for key in untyped:
            del config.model[key]


def _parameters(target: Any) -> dict[str, inspect.Parameter]:
    """Return a target's parameters. A data module of ours that passes ``**settings`` on has its base's too."""
    parameters = dict(inspect.signature(target).parameters)
    if "settings" in parameters and target.__module__.startswith("ecgnets.datamodules."):
        del parameters["settings"]
        parameters |= _parameters(target.__base__)
    return parameters


def settle_extras(config: DictConfig, alone: bool) -> None:
    """Decide what is left at ``auto``. Figures take longer than a small run, so a sweep skips them."""
    if config.get("figures") == "auto":
        config.figures = alone
    if config.get("export") == "auto":
        config.export = True


def anchor_paths(config: DictConfig) -> dict[str, Any]:
    """Make the files that ``data`` names absolute, so that the run works from anywhere. Return those."""
    data: Any = OmegaConf.to_container(config.data)
    paths = absolute_paths(data, Path.cwd())
    for key, value in paths.items():
        OmegaConf.update(config.data, key, value)
    return paths


def build(config: DictConfig, group: str, *, call: bool = True, **arguments: Any) -> Any:
    """Instantiate a part. What its constructor refuses is bad usage, since no data have been read.

    Without ``call``, return a function with its settings bound.
    """
    loop_keys = LOOP_KEYS.get(group, ())
    settings = {key: value for key, value in config[group].items() if key not in loop_keys}
    try:
        with_settings = instantiate(settings, _partial_=True, _convert_="all")
        bound = partial(with_settings, **arguments)
        return bound() if call else bound
    except EcgnetsError as error:
        raise UsageError(str(error)) from error
    except (InstantiationException, TypeError, ValueError) as error:
        raise UsageError(f"The {group}.* settings cannot work: {error.__cause__ or error}") from error
