"""What the ``.json`` files of a BIDS physiological recording say of its table, which has no header."""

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
    if not (found := _TABLE.fullmatch(table.name)):
        return []
    *entities, kind = found[1].lower().split("_")
    if kind not in _KINDS:
        return []
    folders = list(table.absolute().parents)[:_LEVELS]
    top = next((level for level, x in enumerate(folders) if (x / "dataset_description.json").is_file()), 0)

    def applies(path: Path) -> bool:
        *own, ending = path.name.lower().split("_")
        return ending == f"{kind}.json" and set(own) <= set(entities)

    return [
        path
        for folder in reversed(folders[: top + 1])
        for path in sorted(filter(applies, folder.iterdir()), key=lambda path: len(path.name))
    ]


def read_sidecar(table: Path) -> Sidecar | None:
    """Return None for a file that no sidecar describes."""
    if not (paths := sidecars_of(table)):
        return None
    try:
        about = {}
        for path in paths:
            with path.open("rb") as file:
                about.update(json.loads(decode(file.read(MAX_HEADER_BYTES))))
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
    """MATLAB writes a list of one item as that item."""
    return value if isinstance(value, list) else [value]


def _units(about: dict[str, Any], names: list[str]) -> list[str | None]:
    """Each column's own entry gives its unit. Against the standard, some files list the units beside the names."""
    listed = _listed(about.get("Units"))
    if len(listed) != len(names):
        listed = [None] * len(names)
    units = []
    for name, unit in zip(names, listed, strict=True):
        if isinstance(column := about.get(name), dict):
            unit = column.get("Units", unit)
        units.append(unit if isinstance(unit, str) and unit != "n/a" else None)
    return units
