"""Read BrainVision recordings: a ``.vhdr`` header, and the samples and markers that it names.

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
from ecgnets.io.binary.stretches import Interleaved
from ecgnets.io.clock.start import Start, compact_start
from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.encoding import decode
from ecgnets.io.lead import Lead, ReadSamples, Scaled
from ecgnets.io.limits import MAX_HEADER_BYTES, check_channels, check_extent
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_ESCAPED_COMMA = r"\1"
_LONGEST_NAME = 255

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
    markers = _part(path, settings.get("markerfile", ""), ".vmrk")
    return Recording(path.stem, path, leads, start=_start(path, markers) if markers else None)


def parts_of(header: Path) -> set[Path]:
    """Return the files of the samples and markers, where they are found."""
    with suppress(OSError):
        settings = _settings(header)
        return set(
            filter(
                None, [_data_file(header, settings), _part(header, settings.get("markerfile", ""), ".vmrk")]
            )
        )
    return set()


def _settings(path: Path) -> Settings:
    with path.open("rb") as file:
        text = decode(file.read(MAX_HEADER_BYTES))
    settings: Settings = {}
    section = ""
    for line in map(str.strip, text.splitlines()):
        key, equals, value = line.partition("=")
        if line.startswith("["):
            section = line.lower()
        elif equals and section.startswith(
            ("[common", "[binary", "[ascii", "[channel infos", "[marker infos")
        ):
            settings.setdefault(key.strip().lower(), value.strip())
    return settings


def _data_file(header: Path, settings: Settings) -> Path | None:
    name = settings.get("datafile", "")
    return _part(header, name, Path(name).suffix or ".eeg")


def _part(header: Path, name: str, suffix: str) -> Path | None:
    """Look only beside the header. Renaming the three files leaves the old names in it."""
    name = re.split(r"[/\\]", name)[-1].replace("$b", header.stem).replace("\0", "")[:_LONGEST_NAME]
    if (header.parent / name).is_file() and name != header.name:
        return header.parent / name
    beside = {path.name.lower(): path for path in header.parent.iterdir() if path != header}
    found = (beside.get(wanted.lower()) for wanted in (name, header.stem + suffix))
    return next((path for path in found if path and path.is_file()), None)


def _leads(path: Path, settings: Settings) -> list[Lead]:
    if settings.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise EcgnetsError(f"{path}: is a BrainVision file of spectra. Export the recording itself.")
    if settings.get("segmentationtype", "NOTSEGMENTED").upper() != "NOTSEGMENTED":
        _warn(
            path, "is cut into segments, which are read end to end. Intervals across their joins are wrong."
        )
    n_channels = int(settings["numberofchannels"])
    check_channels(path, n_channels)
    rate = float(f"{1e6 / float(settings['samplinginterval'].replace(',', '.')):.7g}")
    check_extent(path, 0, rate)
    if not (data := _data_file(path, settings)):
        raise EcgnetsError(
            f"{path}: is a BrainVision header, whose samples are missing. Put the .eeg or .dat file beside it."
        )
    is_vectorized = {"MULTIPLEXED": False, "VECTORIZED": True}[
        settings.get("dataorientation", "MULTIPLEXED").upper()
    ]
    read = {"BINARY": _binary, "ASCII": _ascii}[settings.get("dataformat", "ASCII").upper()]
    length, readers = read(data, settings, n_channels, is_vectorized)
    leads = []
    for number, samples in enumerate(readers, 1):
        name, _, resolution, unit, *_ = [*settings[f"ch{number}"].split(","), "", "", ""]
        if not math.isfinite(factor := float(resolution.strip() or 1)):
            raise ValueError(resolution)
        name = name.strip().replace(_ESCAPED_COMMA, ",")
        leads.append(Lead(name, rate, length, Scaled(samples, factor), unit.strip() or "µV"))
    return leads


def _binary(
    data: Path, settings: Settings, n_channels: int, is_vectorized: bool
) -> tuple[int, list[ReadSamples]]:
    order = ">" if settings.get("usebigendianorder", "").upper() == "YES" else "<"
    dtype = np.dtype(order + _SAMPLE_TYPES[settings.get("binaryformat", "INT_16").upper()])
    offset = int(settings.get("dataoffset") or 0)
    size = data.stat().st_size - offset - int(settings.get("trailersize") or 0)
    if min(offset, size) < 0:
        raise ValueError(offset)
    held, rest = divmod(size, n_channels * dtype.itemsize)
    length = max(int(settings.get("datapoints") or 0), 0) or held
    if length > held or (rest and length == held):
        if is_vectorized:  # where each channel begins is then unknown
            raise EcgnetsError(f"{data}: is cut short. Copy or export it again.")
        _warn(
            data, f"is cut short. Its {held:,} whole samples are read. Copy or export it again for the rest."
        )
        length = held
    stride, spacing = (1, length) if is_vectorized else (n_channels, 1)
    firsts = (offset + index * spacing * dtype.itemsize for index in range(n_channels))
    return length, [Interleaved(data, dtype, first, stride) for first in firsts]


def _ascii(
    data: Path, settings: Settings, n_channels: int, is_vectorized: bool
) -> tuple[int, list[ReadSamples]]:
    check_loaded(data, data.stat().st_size)
    text = decode(data.read_bytes()).replace(",", "." if settings.get("decimalsymbol") == "," else " ")
    lines = text.replace(";", " ").splitlines()[int(settings.get("skiplines") or 0) :]
    skipped = int(settings.get("skipcolumns") or 0)
    rows = np.array([np.array(line.split()[skipped:], float) for line in lines if line.strip()], ndmin=2)
    channels = rows if is_vectorized else rows.T
    if len(channels) != n_channels:
        raise ValueError(n_channels)
    return channels.shape[1], [partial(slice_of, channel) for channel in channels]


def _start(path: Path, markers: Path) -> Start:
    """Each marker is a type, a description, a position, a length, a channel and perhaps a date."""
    fields = [value.split(",") for key, value in _settings(markers).items() if key.startswith("mk")]
    segments = [marker for marker in fields if marker[0].lower() == "new segment"]
    if len(segments) > 1:
        _warn(
            path,
            f"was paused or cut {len(segments) - 1} time(s). Its parts are read end to end, so the intervals "
            "across the joins are wrong, and later times are not the clock's.",
        )
    stamp = segments[0][5].strip() if segments and len(segments[0]) > 5 else ""
    return compact_start(f"{stamp[:14]}.{stamp[14:]}")


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", EcgnetsWarning, stacklevel=3)
