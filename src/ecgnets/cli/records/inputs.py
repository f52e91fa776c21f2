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

# A note names at most so many of the files that were left out for one reason.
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
    # A file keeps the spelling by which it was first named.
    by_real_path: dict[Path, Path] = {}
    for given in sources:
        source = given.expanduser()
        try:
            paths = _in_folder(source, inputs.notes) if source.is_dir() else [locate(source)]
            for path in paths:
                by_real_path.setdefault(path.resolve(), path)
        except EcgnetsError as error:
            inputs.errors[source] = str(error)
        except OSError as error:
            inputs.errors[source] = f"{source}: cannot be read ({error.strerror}). Check its permissions."

    paths = list(by_real_path.values())
    for path, name in zip(paths, _names(paths), strict=True):
        record = _record(path, name)
        inputs.records.append(record)
        inputs.files.update(record.files)
    return inputs


def _record(path: Path, name: str) -> Record:
    files = {file.resolve() for file in files_of(path) if os.path.isfile(file)}
    n_bytes = sum(file.stat().st_size for file in files)
    # Progress is a share of the sizes, so none may be 0.
    return Record(path, name, size=max(n_bytes, 1), files=tuple(sorted(files)))


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """Return a folder's recordings, and add to ``notes`` which files were left out and why."""
    recordings, others = recordings_in(folder)
    by_reason: dict[str, list[str]] = {}
    for path, why in others.items():
        by_reason.setdefault(why, []).append(str(path.relative_to(folder)))
    for why, names in by_reason.items():
        listed = ", ".join(names[:_MOST_LISTED])
        if len(names) > _MOST_LISTED:
            listed += f" and {len(names) - _MOST_LISTED:,} more"
        notes.append(f"{folder}: left out {listed} ({why}).")

    if not recordings:
        raise EcgnetsError(f"{folder}: holds no recordings. Name a file in it to learn why that is not read.")
    return recordings


def _names(paths: list[Path]) -> list[str]:
    """Name records by their files. Namesakes get their folders, or within one folder their extensions.

    Names are compared without their letter case, which does not keep files apart on Windows and macOS.
    """
    absolute_paths = [Path(os.path.abspath(path)) for path in paths]
    names = _names_within_folders(absolute_paths)
    deepest = max((len(path.parents) for path in absolute_paths), default=0)
    for level in range(deepest):
        names = _prefixed_by_folder(names, absolute_paths, level)
    return _made_distinct([file_name(name) for name in names])


def _names_within_folders(paths: list[Path]) -> list[str]:
    """Return each record's name, with its extension where its folder holds a namesake."""
    n_namesakes = Counter((path.parent, record_name(path).casefold()) for path in paths)
    names = []
    for path in paths:
        name = record_name(path)
        if n_namesakes[path.parent, name.casefold()] > 1:
            name += "_" + path.suffix.removeprefix(".")
        names.append(name)
    return names


def _prefixed_by_folder(names: list[str], paths: list[Path], level: int) -> list[str]:
    """Begin each name that several folders still share with the name of the folder so many levels above."""
    folders_of: dict[str, set[Path]] = {}
    for path, name in zip(paths, names, strict=True):
        folders_of.setdefault(name.casefold(), set()).add(path.parent)

    prefixed = []
    for path, name in zip(paths, names, strict=True):
        is_shared = len(folders_of[name.casefold()]) > 1
        # The last of the parents is the root, which has no name.
        has_folder = level < len(path.parents) - 1
        prefixed.append(f"{path.parents[level].name}_{name}" if is_shared and has_folder else name)
    return prefixed


def _made_distinct(names: list[str]) -> list[str]:
    """Add underscores to any name that an earlier one still has."""
    distinct: dict[str, str] = {}
    for name in names:
        while name.casefold() in distinct:
            name += "_"
        distinct[name.casefold()] = name
    return list(distinct.values())
