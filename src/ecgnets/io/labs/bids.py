"""What the ``.json`` files of a BIDS physiological recording say of its table, which has no header.

A table is named by its entities and its kind, as in ``sub-01_task-rest_physio.tsv.gz``. A sidecar of the same kind
applies to it if all the sidecar's entities are among the table's. It may lie beside the table, or in any folder above
it up to the dataset's own.
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError
from ecgnets.io.encoding import decode
from ecgnets.io.limits import MAX_HEADER_BYTES, check_extent

_TABLE = re.compile(r"(?i)(.+?)\.tsv(\.gz)?")
_KINDS = ("physio", "stim")
# The dataset, a subject, a session and a type of data.
_LEVELS = 4


@dataclass(frozen=True)
class Sidecar:
    """The rate in Hz, and each column's name and unit."""

    fs: float
    names: list[str]
    units: list[str | None]


def sidecars_of(table: Path) -> list[Path]:
    """Return the files that describe a table. A later one overrules an earlier, which many tables may share."""
    name = _TABLE.fullmatch(table.name)
    if not name:
        return []
    *entities, kind = name[1].lower().split("_")
    if kind not in _KINDS:
        return []

    def applies(path: Path) -> bool:
        *sidecar_entities, ending = path.name.lower().split("_")
        return ending == f"{kind}.json" and set(sidecar_entities) <= set(entities)

    sidecars = []
    for folder in _folders_down_to(table):
        # A longer name has more entities, and is the more specific.
        sidecars += sorted(filter(applies, folder.iterdir()), key=lambda path: len(path.name))
    return sidecars


def _folders_down_to(table: Path) -> list[Path]:
    """Return the folders from the dataset's down to the table's, or only the table's if it is in no dataset."""
    upwards = list(table.absolute().parents)[:_LEVELS]
    for level, folder in enumerate(upwards):
        if (folder / "dataset_description.json").is_file():
            return upwards[level::-1]
    return upwards[:1]


def read_sidecar(table: Path) -> Sidecar | None:
    """Return what a table's sidecars say of it, or None if it has none."""
    paths = sidecars_of(table)
    if not paths:
        return None
    try:
        about = {}
        for path in paths:
            with path.open("rb") as file:
                text = decode(file.read(MAX_HEADER_BYTES))
            about.update(json.loads(text))
        fs = float(about["SamplingFrequency"])
        names = _listed(about["Columns"])
        if not all(isinstance(name, str) for name in names):
            raise TypeError(names)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise EcgnetsError(
            f"{table}: {paths[-1].name} must be JSON that gives SamplingFrequency in Hz, and a list of Columns. "
            "Correct it."
        ) from None
    check_extent(table, 0, fs)
    return Sidecar(fs, names, _units(about, names))


def _listed(value: Any) -> list[Any]:
    """Return a value as a list. MATLAB writes a list of one item as that item."""
    return value if isinstance(value, list) else [value]


def _units(about: dict[str, Any], names: list[str]) -> list[str | None]:
    """Each column's own entry gives its unit. Against the standard, some files list the units beside the names."""
    listed = _listed(about.get("Units"))
    if len(listed) != len(names):
        listed = [None] * len(names)
    units = []
    for name, unit in zip(names, listed, strict=True):
        column = about.get(name)
        if isinstance(column, dict):
            unit = column.get("Units", unit)
        units.append(unit if isinstance(unit, str) and unit != "n/a" else None)
    return units
