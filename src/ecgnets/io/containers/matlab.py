"""Read MATLAB files up to version 7. Version 7.3 is HDF5."""

import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import start_of_serial
from ecgnets.io.containers.packing import check_deflated
from ecgnets.io.containers.variables import Place, Variables, as_variable, leads_of_variables, stated_start
from ecgnets.io.extras import damage_reported
from ecgnets.io.recording import Recording

_HEADER_BYTES = 128
_COMPRESSED = 15
# A longer array of structs is a list of events, and describes no channels.
_MOST_STRUCTS = 256
# MATLAB counts days from the year 0, which Python lacks.
_DAYS_TO_1970 = 719_529


def read_mat(path: Path, fs: float | None) -> Recording:
    """Load a MATLAB file, with the rate, names and units that its variables and structs give."""
    from scipy.io import loadmat

    with damage_reported(path, "MATLAB"):
        _check_size(path)
        with path.open("rb") as file:
            content = {name: x for name, x in loadmat(file, simplify_cells=True).items() if name[:2] != "__"}
        variables = dict(_flattened((), content))
        start = stated_start(variables)
        if ("blocktimes",) in variables and variables["blocktimes",].size:
            start = start_of_serial(
                float(variables["blocktimes",].flat[0]) - _DAYS_TO_1970, datetime(1970, 1, 1)
            )
        if {("data",), ("datastart",), ("dataend",), ("samplerate",)} <= variables.keys():
            variables = _labchart(path, variables)
    return Recording(path.stem, path, leads_of_variables(path, variables, fs), format="MATLAB", start=start)


def _check_size(path: Path) -> None:
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                total = check_deflated(path, file, size, total)
            file.seek(end)


def _flattened(place: Place, value: Any) -> Iterator[tuple[Place, np.ndarray]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened((*place, name), inner)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for index, item in enumerate(value[:_MOST_STRUCTS]):
            yield from _flattened((*place, str(index)), item)
        # One struct a channel, as EEGLAB has them, also gives the list of their names.
        for name in value[0] if value else ():
            if all(isinstance(item.get(name), str) for item in value):
                yield (*place, name), np.array([item[name] for item in value])
    elif (
        isinstance(value, int | float | str | np.ndarray | np.generic)
        and (variable := as_variable(value)) is not None
    ):
        yield place, variable


def _labchart(path: Path, variables: Variables) -> Variables:
    """LabChart puts all its channels end to end in one vector."""
    titles = variables["titles",]
    starts, ends, rates = (variables[name,].ravel() for name in ("datastart", "dataend", "samplerate"))
    if len(starts) > len(titles):
        raise EcgnetsError(f"{path}: holds several of LabChart's blocks. Export each on its own, or as text.")
    channels: Variables = {}
    for index, title in enumerate(titles):
        if starts[index] > 0:  # -1 marks a channel that was off
            place = (str(index), str(title))
            channels[place] = variables["data",][int(starts[index]) - 1 : int(ends[index])]
            if ("scaleunits",) in variables:  # an export in 16 bits
                offset, scale = (
                    float(variables[name,].flat[index]) for name in ("scaleoffset", "scaleunits")
                )
                channels[place] = (channels[place] + offset) * scale
            channels[*place, "fs"] = rates[index : index + 1]
            if ("unittextmap",) in variables:
                channels[*place, "unit"] = variables["unittext",][
                    [int(variables["unittextmap",].flat[index]) - 1]
                ]
    return channels
