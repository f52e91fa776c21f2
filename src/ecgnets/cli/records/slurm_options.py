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
    known = {*_COMMON, *inspect.signature(_make_sbatch_string).parameters} - set(_NOT_OFFERED)
    parameters: dict[str, Any] = dict(_DEFAULTS)
    for key, text in options:
        if key not in known:
            raise UsageError(f"--slurm-option cannot set '{key}'. {suggest(key, sorted(known))}")
        key = "timeout_min" if key == "time" else key
        try:
            value = _value(key, text)
        except (ValueError, KeyError, OverflowError):
            raise UsageError(f"--slurm-option {key} takes {_wanted(key)}, not '{text}'.") from None
        names_a_card = key == "gpus_per_node" and isinstance(value, str)
        name = key if key in _COMMON and not names_a_card else f"slurm_{key}"
        if isinstance(value, list):
            value = parameters.get(name, []) + value
        elif isinstance(value, dict):
            value = parameters.get(name, {}) | value
        parameters[name] = value
    return parameters


def _value(key: str, text: str) -> Any:
    if key in ("setup", "teardown"):
        return _json_list(text) or [text]
    if key == "srun_args":
        return _json_list(text) or shlex.split(text)
    if key == "additional_parameters":
        flag, equals, value = text.removeprefix("--").partition("=")
        return json.loads(text) if text.startswith("{") else {flag: value if equals else True}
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
    kinds = dict.fromkeys(_WHOLE_NUMBERS, "a whole number") | dict.fromkeys(_SWITCHES, "true or false")
    kinds |= {"timeout_min": "minutes, or [DAYS-]HH:MM:SS", "mem_gb": "a number"}
    return kinds.get(key, "text whose quotes and brackets close")


def _json_list(text: str) -> list[str]:
    with suppress(ValueError):
        if isinstance(items := json.loads(text), list):
            return list(map(str, items))
    return []


def _minutes(text: str) -> int:
    """Slurm too rounds up to whole minutes."""
    if found := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        return (days * 24 + hours) * 60 + minutes + math.ceil(seconds / 60)
    if found := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?", text):
        return _minutes(f"{found[1]}-{found[2]}:{found[3] or 0}:0")
    return _minutes(f"0:{text}") if text.count(":") == 1 else math.ceil(float(text))
