"""Read BrainVision recordings: a ``.vhdr`` header, and the samples and markers that it names.

The header and the markers are ``key=value`` lines in ``[sections]``. ``SamplingInterval`` is in µs, and each channel
has a line ``Ch<n>=name,reference,resolution,unit``. The samples are binary or ASCII, and either multiplexed, so that
the channels take turns, or vectorized, so that they lie end to end. A marker is
``Mk<n>=type,description,position,length,channel,date``. One of the type ``New Segment`` begins each unbroken stretch,
and may give its date as YYYYMMDDHHMMSS and the microseconds.

MNE can read most of them, but takes a second to import, and follows a header's paths out of its folder.
"""

import math
import re
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.binary.stretches import channel_readers
from ecgnets.io.clock.start import Start, compact_start
from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.encoding import decode
from ecgnets.io.lead import Lead, ReadSamples, Scaled
from ecgnets.io.limits import MAX_HEADER_BYTES, check_channels, check_extent
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_IS_VECTORIZED = {"MULTIPLEXED": False, "VECTORIZED": True}
# How the sections that are read begin.
_SECTIONS = ("[common", "[binary", "[ascii", "[channel infos", "[marker infos")
_ESCAPED_COMMA = r"\1"
# In a file's name, it stands for the header's own.
_BASE_NAME = "$b"
_LONGEST_NAME = 255
_MARKER_DATE_FIELD = 5
_WHOLE_SECONDS_DIGITS = len("YYYYMMDDHHMMSS")

# By key in lower case. No two sections that matter share a key.
Settings = dict[str, str]


def read_brainvision(path: Path, fs: float | None) -> Recording:
    """Open a recording by its header. Binary samples stay on disk."""
    settings = _settings(path)
    try:
        leads = _leads(path, settings)
    except EcgnetsError:
        raise
    except (KeyError, ValueError, ArithmeticError):
        raise EcgnetsError(
            f"{path}: is a BrainVision header that is damaged, or does not fit its samples. Check its "
            "NumberOfChannels, SamplingInterval and [Channel Infos], or export it again."
        ) from None
    markers = _marker_file(path, settings)
    return Recording(path.stem, path, leads, start=_start(path, markers) if markers else None)


def parts_of(header: Path) -> set[Path]:
    """Return the files of the samples and markers, where they are found."""
    with suppress(OSError):
        settings = _settings(header)
        parts = (_data_file(header, settings), _marker_file(header, settings))
        return {part for part in parts if part}
    return set()


def _settings(path: Path) -> Settings:
    """Read the keys and values of a header or a marker file. Of a repeated key, the first counts."""
    with path.open("rb") as file:
        text = decode(file.read(MAX_HEADER_BYTES))
    settings: Settings = {}
    section = ""
    for line in map(str.strip, text.splitlines()):
        key, equals, value = line.partition("=")
        if line.startswith("["):
            section = line.lower()
        elif equals and section.startswith(_SECTIONS):
            settings.setdefault(key.strip().lower(), value.strip())
    return settings


def _data_file(header: Path, settings: Settings) -> Path | None:
    name = settings.get("datafile", "")
    return _part(header, name, Path(name).suffix or ".eeg")


def _marker_file(header: Path, settings: Settings) -> Path | None:
    return _part(header, settings.get("markerfile", ""), ".vmrk")


def _part(header: Path, name: str, suffix: str) -> Path | None:
    """Find a file beside the header, by the name that it gives, or else by the header's own with this suffix.

    Renaming the three files leaves the old names in the header.
    """
    name = re.split(r"[/\\]", name)[-1]
    name = name.replace(_BASE_NAME, header.stem).replace("\0", "")[:_LONGEST_NAME]
    if (header.parent / name).is_file() and name != header.name:
        return header.parent / name

    beside = {path.name.lower(): path for path in header.parent.iterdir() if path != header}
    for wanted in (name, header.stem + suffix):
        path = beside.get(wanted.lower())
        if path and path.is_file():
            return path
    return None


def _leads(path: Path, settings: Settings) -> list[Lead]:
    """Return a header's leads. A setting that is absent or invalid raises KeyError or ValueError."""
    if settings.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise EcgnetsError(f"{path}: is a BrainVision file of spectra. Export the recording itself.")
    if settings.get("segmentationtype", "NOTSEGMENTED").upper() != "NOTSEGMENTED":
        _warn(
            path, "is cut into segments, which are read end to end. Intervals across their joins are wrong."
        )

    n_channels = int(settings["numberofchannels"])
    check_channels(path, n_channels)
    interval_us = float(settings["samplinginterval"].replace(",", "."))
    rate = float(f"{1e6 / interval_us:.7g}")
    check_extent(path, 0, rate)

    data = _data_file(path, settings)
    if not data:
        raise EcgnetsError(
            f"{path}: is a BrainVision header, whose samples are missing. Put the .eeg or .dat file beside it."
        )
    is_vectorized = _IS_VECTORIZED[settings.get("dataorientation", "MULTIPLEXED").upper()]
    data_format = settings.get("dataformat", "ASCII").upper()
    open_samples = {"BINARY": _binary, "ASCII": _ascii}[data_format]
    length, readers = open_samples(data, settings, n_channels, is_vectorized)
    return [_lead(settings[f"ch{number}"], rate, length, read) for number, read in enumerate(readers, 1)]


def _lead(description: str, rate: float, length: int, read: ReadSamples) -> Lead:
    """Return the lead that a ``Ch<n>=`` line describes. Its last fields may be left out."""
    name, _reference, resolution, unit = [*description.split(","), "", "", ""][:4]
    factor = float(resolution.strip() or 1)
    if not math.isfinite(factor):
        raise ValueError(resolution)
    name = name.strip().replace(_ESCAPED_COMMA, ",")
    return Lead(name, rate, length, Scaled(read, factor), unit.strip() or "µV")


def _sample_type(settings: Settings) -> np.dtype:
    is_big_endian = settings.get("usebigendianorder", "").upper() == "YES"
    code = _SAMPLE_TYPES[settings.get("binaryformat", "INT_16").upper()]
    return np.dtype(f">{code}" if is_big_endian else f"<{code}")


def _integer(settings: Settings, key: str) -> int:
    """Return a setting that is 0 if it is absent or empty."""
    return int(settings.get(key) or 0)


def _binary(
    data: Path, settings: Settings, n_channels: int, is_vectorized: bool
) -> tuple[int, list[ReadSamples]]:
    """Return the length of a binary file's channels, and a reader for each."""
    dtype = _sample_type(settings)
    offset = _integer(settings, "dataoffset")
    n_bytes = data.stat().st_size - offset - _integer(settings, "trailersize")
    if min(offset, n_bytes) < 0:
        raise ValueError(offset)

    held, spare_bytes = divmod(n_bytes, n_channels * dtype.itemsize)
    claimed = _integer(settings, "datapoints")
    length = claimed if claimed > 0 else held
    if length > held or (spare_bytes and length == held):
        if is_vectorized:  # where each channel begins is then unknown
            raise EcgnetsError(f"{data}: is cut short. Copy or export it again.")
        _warn(
            data, f"is cut short. Its {held:,} whole samples are read. Copy or export it again for the rest."
        )
        length = held
    return length, channel_readers(data, dtype, offset, n_channels, length, is_interleaved=not is_vectorized)


def _ascii(
    data: Path, settings: Settings, n_channels: int, is_vectorized: bool
) -> tuple[int, list[ReadSamples]]:
    """Load a text file of samples. Return the length of its channels, and a reader for each."""
    check_loaded(data, data.stat().st_size)
    text = decode(data.read_bytes())
    has_decimal_commas = settings.get("decimalsymbol") == ","
    text = text.replace(",", "." if has_decimal_commas else " ")
    lines = text.replace(";", " ").splitlines()[_integer(settings, "skiplines") :]

    skipped_columns = _integer(settings, "skipcolumns")
    cells = (line.split()[skipped_columns:] for line in lines if line.strip())
    rows = np.array([np.array(row, float) for row in cells], ndmin=2)
    channels = rows if is_vectorized else rows.T
    if len(channels) != n_channels:
        raise ValueError(n_channels)
    return channels.shape[1], [partial(slice_of, channel) for channel in channels]


def _start(path: Path, markers: Path) -> Start:
    """Return the date of the first segment, and warn if there are more."""
    fields = [value.split(",") for key, value in _settings(markers).items() if key.startswith("mk")]
    segments = [marker for marker in fields if marker[0].lower() == "new segment"]
    if len(segments) > 1:
        _warn(
            path,
            f"was paused or cut {len(segments) - 1} time(s). Its parts are read end to end, so the intervals "
            "across the joins are wrong, and later times are not the clock's.",
        )
    if not segments or len(segments[0]) <= _MARKER_DATE_FIELD:
        return None
    stamp = segments[0][_MARKER_DATE_FIELD].strip()
    return compact_start(f"{stamp[:_WHOLE_SECONDS_DIGITS]}.{stamp[_WHOLE_SECONDS_DIGITS:]}")


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", EcgnetsWarning, stacklevel=3)
