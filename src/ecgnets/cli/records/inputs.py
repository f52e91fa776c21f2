"""Turn the files and folders on a command line into records with names of their own."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ecgnets.cli.records.job import file_name
from ecgnets.errors import EcgnetsError
from ecgnets.io.formats import record_name
from ecgnets.io.paths import files_of, locate, recordings_in

_MOST_LISTED = 50


@dataclass(frozen=True)
class Record:
    """A record's file, its name in output files, the bytes that it takes, and all its files."""

    path: Path
    name: str
    size: int
    files: tuple[Path, ...]


@dataclass
class Inputs:
    """The records found, all the files that they are stored in, and what to tell the user."""

    records: list[Record] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    errors: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_inputs(sources: Sequence[Path]) -> Inputs:
    """Find each record once, in the order given. A source that yields none is an error."""
    inputs = Inputs()
    found: dict[Path, Path] = {}
    for source in (source.expanduser() for source in sources):
        try:
            for path in _in_folder(source, inputs.notes) if source.is_dir() else [locate(source)]:
                found.setdefault(path.resolve(), path)
        except EcgnetsError as error:
            inputs.errors[source] = str(error)
        except OSError as error:
            inputs.errors[source] = f"{source}: cannot be read ({error.strerror}). Check its permissions."
    paths = list(found.values())
    for path, name in zip(paths, _names(paths), strict=True):
        files = {file.resolve() for file in files_of(path) if os.path.isfile(file)}
        inputs.files |= files
        size = max(sum(file.stat().st_size for file in files), 1)
        inputs.records.append(Record(path, name, size, tuple(sorted(files))))
    return inputs


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    recordings, others = recordings_in(folder)
    by_reason: dict[str, list[str]] = {}
    for path, why in others.items():
        by_reason.setdefault(why, []).append(str(path.relative_to(folder)))
    for why, names in by_reason.items():
        more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
        notes.append(f"{folder}: left out {', '.join(names[:_MOST_LISTED])}{more} ({why}).")
    if not recordings:
        raise EcgnetsError(f"{folder}: holds no recordings. Name a file in it to learn why that is not read.")
    return recordings


def _names(paths: list[Path]) -> list[str]:
    """Name records by their files. Namesakes get their folders, or within one folder their extensions."""
    places = [Path(os.path.abspath(path)) for path in paths]
    # Letter case does not keep files apart on Windows and macOS.
    in_folder = Counter((place.parent, record_name(place).casefold()) for place in places)
    names = [
        f"{record_name(place)}_{place.suffix[1:]}"
        if in_folder[place.parent, record_name(place).casefold()] > 1
        else record_name(place)
        for place in places
    ]
    for depth in range(max((len(place.parents) for place in places), default=0)):
        homes: dict[str, set[Path]] = {}
        for place, name in zip(places, names, strict=True):
            homes.setdefault(name.casefold(), set()).add(place.parent)
        names = [
            f"{place.parents[depth].name}_{name}"
            if len(homes[name.casefold()]) > 1 and depth < len(place.parents) - 1
            else name
            for place, name in zip(places, names, strict=True)
        ]
    distinct: dict[str, str] = {}
    for name in map(file_name, names):
        while name.casefold() in distinct:
            name += "_"
        distinct[name.casefold()] = name
    return list(distinct.values())
