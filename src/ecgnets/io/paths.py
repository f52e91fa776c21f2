"""Find the recording that a path means, and the recordings in a folder."""

import os
import re
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.formats import (
    BRAINVISION,
    DICOM,
    EXCEL,
    PACKED,
    PACKED_SUFFIXES,
    SUFFIXES,
    TEXT,
    WAV,
    WFDB,
    format_of,
    start_of,
)
from ecgnets.io.labs.bids import sidecars_of
from ecgnets.io.labs.brainvision import parts_of
from ecgnets.io.wfdb.header import read_header

# What the analyses write: <record>.beats.csv, <record>.st.png, <record>.review.html, aiqp.csv and so on.
_RESULT = re.compile(
    r"(?i)(aiqp|.+\.(beats|st|aiqp|episodes|unusable|review|report|corrections))([._][a-z_.]+)?"
    r"\.(csv|txt|json|png|html)|.+\.beats"
)
_NO_SAMPLES = "with no samples"
_UNKNOWN = "of no known format"


def is_result(name: str) -> bool:
    """Tell whether a file's name is one that the analyses or the review page give."""
    return bool(_RESULT.fullmatch(name))


def locate(path: Path) -> Path:
    """Return the file to open. A record with a header is named by that, by its signal file or by neither."""
    path = path.expanduser()
    if path.is_file():
        if path.suffix.lower() not in SUFFIXES or path.suffix.lower() == ".mat":
            header = _header_of(path.with_suffix(""))
            if header and (path in files_of(header) or not format_of(path)):
                return header
        return path
    if path.name and (header := _header_of(path)):
        return header
    if path.is_dir():
        raise EcgnetsError(f"{path}: is a folder. Name one of the recordings in it.")
    siblings = os.listdir(path.parent) if path.parent.is_dir() else []
    close = get_close_matches(path.name, [n for n in siblings if n.lower().endswith(SUFFIXES)], n=1)
    raise EcgnetsError(
        f"{path}: there is no such file or WFDB record. "
        + (f"Did you mean '{close[0]}'?" if close else "Check the path.")
    )


def files_of(path: Path) -> set[Path]:
    """Return every file that the recording is stored in, as far as its header can be read."""
    files = {path}
    with suppress(OSError):
        files |= set(sidecars_of(path))
    if path.suffix.lower() in BRAINVISION.suffixes:
        files |= parts_of(path)
    if path.suffix.lower() == ".hea":
        with suppress(EcgnetsError, OSError):
            header = read_header(path)
            files |= {signal.file for signal in header.signals}
            for segment in {segment for segment, _ in header.segments if segment}:
                files.add(segment)
                with suppress(EcgnetsError, OSError):
                    files |= {signal.file for signal in read_header(segment).signals}
    return files


def recordings_in(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """Return the recordings in a folder and below it, and why each of the other files is none.

    Hidden files, earlier results, and the other files of a record that has several are in neither.
    """
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        files += [Path(parent, x) for x in names if not x.startswith(".") and not is_result(x)]
    headers = [path for path in files if path.suffix.lower() in WFDB.suffixes]
    parts = {part.absolute() for path in files for part in files_of(path) - {path}}
    records = {path.with_suffix("") for path in headers}
    reasons = {path: _why_left_out(path) for path in sorted(files) if path.absolute() not in parts}
    left_out = {
        path: why
        for path, why in reasons.items()
        if why and (why != _UNKNOWN or path.with_suffix("") not in records)
    }
    return [path for path, why in reasons.items() if not why], left_out


def _why_left_out(path: Path, content: Path | None = None) -> str | None:
    """Return None for a recording, also a damaged one: reading it will say what is wrong."""
    if path.exists() and not path.is_file():
        return _UNKNOWN
    try:
        known = format_of(path, content)
        if known is None or (content and known is PACKED):
            return _UNKNOWN
        if not known.reader:
            return f"{known.name}, which is not read"
        if known is PACKED:
            from ecgnets.io.containers.packing import unpacked

            with unpacked(path, most=2**20) as start:
                return _why_left_out(path, start)
        if known is TEXT:
            from ecgnets.io.text.reader import may_hold_samples

            return None if may_hold_samples(path, content) else _NO_SAMPLES
        if known is EXCEL and not content:
            from ecgnets.io.containers.spreadsheet import has_samples

            return None if has_samples(path) else _NO_SAMPLES
        if known is WAV and kind_of(path.stem, None) is Kind.OTHER:
            return "named as another signal"
        if known is DICOM:
            from ecgnets.io.hospital.dicom import WAVEFORM_CLASS

            return None if WAVEFORM_CLASS in start_of(content or path) else "DICOM with no waveform"
    except (EcgnetsError, OSError):
        return None if path.name.lower().endswith((*SUFFIXES, *PACKED_SUFFIXES)) else "unreadable"
    return None


def _header_of(record: Path) -> Path | None:
    spellings = (
        record.with_name(record.name + suffix) for suffix in (".hea", ".HEA", ".Hea", ".vhdr", ".VHDR")
    )
    return next((header for header in spellings if header.is_file()), None)
