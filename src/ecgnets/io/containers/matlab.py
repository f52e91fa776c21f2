"""Read MATLAB files up to version 7. Version 7.3 is HDF5.

SciPy parses them. From version 5 on, a file has a header of 128 bytes, whose last two show the byte order. Each
variable then follows a tag of two 32-bit integers, its type and its size in bytes. A compressed one is a zlib stream,
which is measured here before SciPy unpacks it.
"""

import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import Start, start_of_serial
from ecgnets.io.containers.packing import check_deflated
from ecgnets.io.containers.signals import leads_of_variables
from ecgnets.io.containers.variables import Place, Variables, as_variable, stated_start
from ecgnets.io.extras import damage_reported
from ecgnets.io.recording import Recording

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8
# The type in the tag of a compressed variable.
_COMPRESSED = 15
# A longer array of structs is a list of events, and describes no channels.
_MOST_STRUCTS = 256
# MATLAB counts days from the year 0, which Python lacks.
_DAYS_TO_1970 = 719_529
# The variables by which LabChart's export is known.
_LABCHART = {("data",), ("datastart",), ("dataend",), ("samplerate",)}


def read_mat(path: Path, fs: float | None) -> Recording:
    """Load a MATLAB file, with the rate, names and units that its variables and structs give."""
    from scipy.io import loadmat

    with damage_reported(path, "MATLAB"):
        _check_size(path)
        with path.open("rb") as file:
            loaded = loadmat(file, simplify_cells=True)
        # SciPy adds entries of its own, such as __header__.
        content = {name: value for name, value in loaded.items() if not name.startswith("__")}
        variables = dict(_flattened((), content))
        start = _start(variables)
        if variables.keys() >= _LABCHART:
            variables = _labchart(path, variables)
    return Recording(path.stem, path, leads_of_variables(path, variables, fs), format="MATLAB", start=start)


def _check_size(path: Path) -> None:
    """Refuse a file whose compressed variables unpack to too much."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        byte_order = _BYTE_ORDERS.get(header[-2:])
        if byte_order is None:  # version 4, which has no compression
            return
        unpacked_bytes = 0
        while True:
            tag = file.read(_TAG_BYTES)
            if len(tag) < _TAG_BYTES:
                return
            kind, size = struct.unpack(f"{byte_order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                unpacked_bytes = check_deflated(path, file, size, unpacked_bytes)
            file.seek(end)


def _flattened(place: Place, value: Any) -> Iterator[tuple[Place, np.ndarray]]:
    """Yield the numbers and texts within a value. SciPy gives a struct as a dict, and several as a list."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened((*place, name), inner)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for index, item in enumerate(value[:_MOST_STRUCTS]):
            yield from _flattened((*place, str(index)), item)
        yield from _text_fields(place, value)
    elif isinstance(value, int | float | str | np.ndarray | np.generic):
        variable = as_variable(value)
        if variable is not None:
            yield place, variable


def _text_fields(place: Place, structs: list[dict[str, Any]]) -> Iterator[tuple[Place, np.ndarray]]:
    """Yield each field that is text in all the structs. With one a channel, as in EEGLAB, that lists their names."""
    if not structs:
        return
    for name in structs[0]:
        texts = [item.get(name) for item in structs]
        if all(isinstance(text, str) for text in texts):
            yield (*place, name), np.array(texts)


def _start(variables: Variables) -> Start:
    """Return the time of LabChart's first block, or else a start that a variable states as text."""
    block_days = variables.get(("blocktimes",))  # LabChart's
    if block_days is None or not block_days.size:
        return stated_start(variables)
    days_since_1970 = float(block_days.flat[0]) - _DAYS_TO_1970
    return start_of_serial(days_since_1970, datetime(1970, 1, 1))


def _labchart(path: Path, variables: Variables) -> Variables:
    """Return LabChart's channels as variables of their own, each with its rate and its unit.

    LabChart puts all its channels end to end in one vector, and counts their places in it from 1.
    """
    export = {place[0]: value for place, value in variables.items() if len(place) == 1}
    titles = export["titles"]
    starts = export["datastart"].ravel()
    ends = export["dataend"].ravel()
    rates = export["samplerate"].ravel()
    if len(starts) > len(titles):
        raise EcgnetsError(f"{path}: holds several of LabChart's blocks. Export each on its own, or as text.")

    channels: Variables = {}
    for index, title in enumerate(titles):
        if not starts[index] > 0:  # -1 marks a channel that was off
            continue
        samples = export["data"][int(starts[index]) - 1 : int(ends[index])]
        if "scaleunits" in export:  # an export in 16 bits
            offset = float(export["scaleoffset"].flat[index])
            scale = float(export["scaleunits"].flat[index])
            samples = (samples + offset) * scale

        place = (str(index), str(title))
        channels[place] = samples
        channels[*place, "fs"] = rates[index : index + 1]
        if "unittextmap" in export:
            unit_index = int(export["unittextmap"].flat[index]) - 1
            channels[*place, "unit"] = export["unittext"][[unit_index]]
    return channels
