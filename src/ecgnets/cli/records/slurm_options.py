"""Turn the text of each ``--slurm-option`` into the type that submitit wants."""

import inspect
import json
import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from submitit.slurm.slurm import _make_sbatch_string

from ecgnets.errors import UsageError, suggest

# submitit's own are five minutes, and a warning 90 s before their end: time for a checkpoint that we do not need.
_DEFAULTS = {"name": "ecgnets", "timeout_min": 240, "slurm_signal_delay_s": 10}
# submitit wants every other option with the prefix slurm_.
_COMMON = ("name", "timeout_min", "mem_gb", "cpus_per_task", "gpus_per_node")
# Several tasks in a job would each analyse all of its records.
_NOT_OFFERED = ("command", "folder", "map_count", "nodes", "ntasks_per_node")
_WHOLE_NUMBERS = ("cpus_per_task", "cpus_per_gpu", "num_gpus", "signal_delay_s", "array_parallelism")
_SWITCHES = ("stderr_to_stdout", "use_srun")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def submitit_parameters(options: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Return the arguments of ``update_parameters``. A list grows with each repetition of its key."""
    # submitit lists Slurm's options nowhere but in this signature.
    of_slurm = inspect.signature(_make_sbatch_string).parameters
    known = {*_COMMON, *of_slurm} - set(_NOT_OFFERED)

    parameters: dict[str, Any] = dict(_DEFAULTS)
    for key, text in options:
        if key not in known:
            raise UsageError(f"--slurm-option cannot set '{key}'. {suggest(key, sorted(known))}")
        if key == "time":
            key = "timeout_min"
        try:
            value = _value(key, text)
        except (ValueError, KeyError, OverflowError):
            raise UsageError(f"--slurm-option {key} takes {_wanted(key)}, not '{text}'.") from None

        name = _parameter_name(key, value)
        if isinstance(value, list):
            value = parameters.get(name, []) + value
        elif isinstance(value, dict):
            value = parameters.get(name, {}) | value
        parameters[name] = value
    return parameters


def _parameter_name(key: str, value: object) -> str:
    """Return submitit's name for an option."""
    # The common gpus_per_node takes only a number. A card, as in a100:2, needs Slurm's own.
    names_a_card = key == "gpus_per_node" and isinstance(value, str)
    if key in _COMMON and not names_a_card:
        return key
    return f"slurm_{key}"


def _value(key: str, text: str) -> Any:
    """Return an option's value in its type. Text that does not fit raises whatever its parser does."""
    if key in ("setup", "teardown"):
        return _json_list(text) or [text]
    if key == "srun_args":
        return _json_list(text) or shlex.split(text)
    if key == "additional_parameters":
        return _sbatch_flags(text)
    if key in _SWITCHES:
        return _TRUTHS[text.lower()]
    if key == "exclusive":  # or the word user; sbatch has no spelling for false
        return _TRUTHS.get(text.lower(), text) or None
    if key == "timeout_min":
        return _minutes(text)
    if key == "mem_gb":
        return float(text)
    if key in _WHOLE_NUMBERS or (key == "gpus_per_node" and text.isdecimal()):
        return int(text)
    return text


def _wanted(key: str) -> str:
    """Say what kind of value an option takes."""
    if key in _WHOLE_NUMBERS:
        return "a whole number"
    if key in _SWITCHES:
        return "true or false"
    if key == "timeout_min":
        return "minutes, or [DAYS-]HH:MM:SS"
    if key == "mem_gb":
        return "a number"
    return "text whose quotes and brackets close"


def _sbatch_flags(text: str) -> Any:
    """Return flags by their names, from a JSON object or from one ``--flag`` or ``--flag=value``."""
    if text.startswith("{"):
        return json.loads(text)
    flag, equals, value = text.removeprefix("--").partition("=")
    return {flag: value if equals else True}


def _json_list(text: str) -> list[str]:
    """Return the items of a JSON list, or none if the text is something else."""
    with suppress(ValueError):
        items = json.loads(text)
        if isinstance(items, list):
            return [str(item) for item in items]
    return []


def _minutes(text: str) -> int:
    """Return a time in any of Slurm's spellings as whole minutes, rounded up as Slurm does."""
    in_full = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text)
    if in_full:
        days, hours, minutes, seconds = map(int, in_full.groups(default="0"))
        return (days * 24 + hours) * 60 + minutes + math.ceil(seconds / 60)

    without_seconds = re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?", text)
    if without_seconds:
        days, hours, minutes = map(int, without_seconds.groups(default="0"))
        return (days * 24 + hours) * 60 + minutes

    is_minutes_and_seconds = text.count(":") == 1
    if is_minutes_and_seconds:
        return _minutes(f"0:{text}")
    return math.ceil(float(text))
