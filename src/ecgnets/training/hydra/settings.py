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

GROUPS = ("data", "model", "init", "optimizer", "loss", "scheduler")
# Keys that steer the training loop, and are not arguments of their part.
LOOP_KEYS = {"optimizer": ("batch_size", "cosine_decay"), "scheduler": ("interval", "monitor")}


def check_settings(config: DictConfig, overrides: Sequence[str], groups: Sequence[str] = GROUPS) -> None:
    """Refuse missing and unknown keys. Drop those that an experiment set for a part since swapped out."""
    typed = set(map(override_key, overrides))
    if missing := sorted(OmegaConf.missing_keys(config)):
        raise UsageError(f"{missing[0]} has no default. Set it: {' '.join(f'{key}=...' for key in missing)}")
    for group in groups:
        if not isinstance(config.get(group), DictConfig) or "_target_" not in config[group]:
            continue
        try:
            target = get_object(config[group]._target_)
        except (ImportError, ValueError) as error:
            raise UsageError(
                f"{group}._target_={config[group]._target_} cannot be imported. Check its spelling, and that its "
                "module is installed or on PYTHONPATH."
            ) from error
        if group == "model" and _is_another_network(config, typed):
            with open_dict(config):
                for key in [key for key in config.model if f"model.{key}" not in typed]:
                    del config.model[key]
        parameters = _parameters(target)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            continue
        known = [*parameters, *LOOP_KEYS.get(group, ())]
        is_swapped = group in typed and group in CHOICES
        for key in [key for key in config[group] if not key.startswith("_")]:
            inherited = is_swapped and f"{group}.{key}" not in typed
            if key not in known and not inherited:
                raise UsageError(f"There is no setting {group}.{key}. {suggest(key, known)}")
            # Of the optimisers that conf/ offers, Adam alone, known by its betas, takes minibatches.
            if inherited and key not in (known if "betas" in parameters else parameters):
                with open_dict(config):
                    del config[group][key]


def _is_another_network(config: DictConfig, typed: set[str]) -> bool:
    """Whether ``model._target_`` was typed over an experiment's network, whose settings say nothing of the new one."""
    kind = get_object(config.model._target_)
    is_ours = any(base.__module__.startswith("ecgnets.") for base in getattr(kind, "__mro__", ()))
    on_raw_signal = config.task.endswith(("HolterTask", "RecordsTask"))
    return on_raw_signal and "model._target_" in typed and "model" not in typed and not is_ours


def _parameters(target: Any) -> dict[str, inspect.Parameter]:
    """With those of its base, if it is a data module of ours that passes its other keywords on."""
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
    settings = {key: value for key, value in config[group].items() if key not in LOOP_KEYS.get(group, ())}
    try:
        bound = partial(instantiate(settings, _partial_=True, _convert_="all"), **arguments)
        return bound() if call else bound
    except EcgnetsError as error:
        raise UsageError(str(error)) from error
    except (InstantiationException, TypeError, ValueError) as error:
        raise UsageError(f"The {group}.* settings cannot work: {error.__cause__ or error}") from error
