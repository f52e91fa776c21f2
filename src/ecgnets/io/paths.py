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
    Format,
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
_HEADER_SUFFIXES = (".hea", ".HEA", ".Hea", ".vhdr", ".VHDR")
# So much of a packed file is unpacked to see what it holds.
_JUDGED_BYTES = 2**20


def is_result(name: str) -> bool:
    """Tell whether a file's name is one that the analyses or the review page give."""
    return bool(_RESULT.fullmatch(name))


def locate(path: Path) -> Path:
    """Return the file to open. A record with a header is named by that, by its signal file or by neither."""
    path = path.expanduser()
    if path.is_file():
        return _header_of_part(path) or path
    header = _header_of(path) if path.name else None
    if header:
        return header
    if path.is_dir():
        raise EcgnetsError(f"{path}: is a folder. Name one of the recordings in it.")

    siblings = os.listdir(path.parent) if path.parent.is_dir() else []
    readable = [name for name in siblings if name.lower().endswith(SUFFIXES)]
    similar = get_close_matches(path.name, readable, n=1)
    remedy = f"Did you mean '{similar[0]}'?" if similar else "Check the path."
    raise EcgnetsError(f"{path}: there is no such file or WFDB record. {remedy}")


def files_of(path: Path) -> set[Path]:
    """Return every file that the recording is stored in, as far as its header can be read."""
    files = {path}
    with suppress(OSError):
        files.update(sidecars_of(path))
    if path.suffix.lower() in BRAINVISION.suffixes:
        files |= parts_of(path)
    if path.suffix.lower() in WFDB.suffixes:
        with suppress(EcgnetsError, OSError):
            files |= _wfdb_parts(path)
    return files


def _wfdb_parts(path: Path) -> set[Path]:
    """Return the signal files of a WFDB header, and the headers and signal files of its segments."""
    header = read_header(path)
    parts = {signal.file for signal in header.signals}
    segments = {segment.path for segment in header.segments if segment.path}
    for segment in segments:
        with suppress(EcgnetsError, OSError):
            parts.update(signal.file for signal in read_header(segment).signals)
    return parts | segments


def recordings_in(folder: Path) -> tuple[list[Path], dict[Path, str]]:
    """Return the recordings in a folder and below it, and why each of the other files is none.

    Hidden files, earlier results, and the other files of a record that has several are in neither.
    """
    files = _visible_files(folder)
    wfdb_records = {path.with_suffix("") for path in files if path.suffix.lower() in WFDB.suffixes}
    parts: set[Path] = set()
    for path in files:
        parts.update(part.absolute() for part in files_of(path) - {path})

    recordings = []
    left_out = {}
    for path in sorted(files):
        if path.absolute() in parts:
            continue
        reason = _why_left_out(path)
        # Such as 100.atr beside 100.hea.
        belongs_to_a_record = reason == _UNKNOWN and path.with_suffix("") in wfdb_records
        if not reason:
            recordings.append(path)
        elif not belongs_to_a_record:
            left_out[path] = reason
    return recordings, left_out


def _visible_files(folder: Path) -> list[Path]:
    """Return the files in and below a folder that are neither hidden nor results."""
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        for name in names:
            if not name.startswith(".") and not is_result(name):
                files.append(Path(parent, name))
    return files


def _why_left_out(path: Path, content: Path | None = None) -> str | None:
    """Return why a file is no recording. It is None also for a damaged one: reading it will say what is wrong."""
    if path.exists() and not path.is_file():
        return _UNKNOWN
    try:
        known = format_of(path, content)
        is_packed_twice = content is not None and known is PACKED
        if known is None or is_packed_twice:
            return _UNKNOWN
        if not known.reader:
            return f"{known.name}, which is not read"
        return _why_it_holds_no_ecg(known, path, content)
    except (EcgnetsError, OSError):
        is_named_as_recording = path.name.lower().endswith((*SUFFIXES, *PACKED_SUFFIXES))
        return None if is_named_as_recording else "unreadable"


def _why_it_holds_no_ecg(known: Format, path: Path, content: Path | None) -> str | None:
    """Look into a file of one of the formats that often hold something else than an ECG."""
    if known is PACKED:
        from ecgnets.io.containers.packing import unpacked

        with unpacked(path, most=_JUDGED_BYTES) as start:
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
    return None


def _header_of_part(file: Path) -> Path | None:
    """Return the header beside a file, if the file is a part of that record and no recording by itself."""
    suffix = file.suffix.lower()
    # A WFDB record may keep its samples in a .mat file.
    if suffix in SUFFIXES and suffix != ".mat":
        return None
    header = _header_of(file.with_suffix(""))
    if header and (file in files_of(header) or not format_of(file)):
        return header
    return None


def _header_of(record: Path) -> Path | None:
    """Return the WFDB or BrainVision header of a record that is named without an extension."""
    for suffix in _HEADER_SUFFIXES:
        header = record.with_name(record.name + suffix)
        if header.is_file():
            return header
    return None
