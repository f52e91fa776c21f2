"""Find the recording that a path means, and the recordings in a folder."""

import os
import re
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.wfdb.header import read_header

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (".hea", *EDF_SUFFIXES, *TEXT_SUFFIXES, ".npy", ".mat")
# The tables that the analyses write: <record>.beats.csv, <record>.st.episodes.csv, aiqp.csv and so on.
_RESULT = re.compile(r"(?i)(aiqp|.+\.(beats|st|aiqp|episodes|unusable))([._][a-z_.]+)?\.(csv|txt)")


def locate(path: Path) -> Path:
    """Return the file to open. A WFDB record is named by its header, its signal file or neither."""
    path = path.expanduser()
    if path.is_file():
        if path.suffix.lower() not in _SUFFIXES or path.suffix.lower() == ".mat":
            header = _header_of(path.with_suffix(""))
            if header and (path.suffix.lower() != ".mat" or path in files_of(header)):
                return header
        return path
    if path.name and (header := _header_of(path)):
        return header
    if path.is_dir():
        raise EcgnetsError(f"{path}: is a folder. Name one of the recordings in it.")
    siblings = os.listdir(path.parent) if path.parent.is_dir() else []
    close = get_close_matches(path.name, [n for n in siblings if n.lower().endswith(_SUFFIXES)], n=1)
    raise EcgnetsError(
        f"{path}: there is no such file or WFDB record. "
        + (f"Did you mean '{close[0]}'?" if close else "Check the path.")
    )


def files_of(path: Path) -> set[Path]:
    """Return every file that the recording is stored in, as far as its header can be read."""
    files = {path}
    if path.suffix.lower() == ".hea":
        with suppress(EcgnetsError, OSError):
            header = read_header(path)
            files |= {signal.file for signal in header.signals}
            for segment in {segment for segment, _ in header.segments if segment}:
                files.add(segment)
                with suppress(EcgnetsError, OSError):
                    files |= {signal.file for signal in read_header(segment).signals}
    return files


def recordings_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the recordings in a folder and below it, and the text files that hold no recording."""
    candidates = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        candidates += [
            Path(parent, name)
            for name in names
            if name.lower().endswith(_SUFFIXES) and not name.startswith(".") and not _RESULT.fullmatch(name)
        ]
    parts = {part for path in candidates for part in files_of(path) - {path}}
    recordings: list[Path] = []
    others: list[Path] = []
    for path in sorted(set(candidates) - parts):
        is_other = False
        if path.suffix.lower() in TEXT_SUFFIXES:
            from ecgnets.io.text.reader import may_hold_samples

            is_other = not may_hold_samples(path)
        (others if is_other else recordings).append(path)
    return recordings, others


def _header_of(record: Path) -> Path | None:
    spellings = (record.with_name(record.name + suffix) for suffix in (".hea", ".HEA", ".Hea"))
    return next((header for header in spellings if header.is_file()), None)
