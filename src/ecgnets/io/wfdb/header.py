"""Parse WFDB headers.

Lines that start with # are comments. The first other line describes the record:

    name[/segments] signals [rate[/...] [frames [time [date]]]]

A frame holds one or more samples of each signal, and the rate counts frames. Then follows a line for each signal:

    file format[xsamples_a_frame][:skew][+byte_offset] [gain[(baseline)][/unit] [up to five integers] [name]]

Of the integers only the second is used: the converter's zero, which stands in for a baseline that is left out. A
record of several segments has instead a line ``name frames`` for each, and each segment is a record of its own.

Not left to the wfdb package, which drops the µ of µV, refuses other scripts and is slow to import.
"""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import Start, start_from
from ecgnets.io.encoding import decode
from ecgnets.io.limits import MAX_HEADER_BYTES, check_channels, check_extent

# The format of a signal for which nothing is stored.
NULL_FORMAT = 0
# In place of the name of a signal file or a segment: there is none.
_NO_FILE = "~"
# A gain that is 0 or absent means uncalibrated, and the specification then allows this one.
_DEFAULT_GAIN = 200.0
_DEFAULT_RATE_HZ = 250.0
_QUOTED_CHARACTERS = 60

_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<storage>\S+)(?:\s+(?P<scaling>\S+))?(?P<integers>(?:\s+-?\d+(?!\S)){0,5})\s*(?P<name>.*)"
)
_STORAGE = re.compile(r"(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?")
_SCALING = re.compile(r"(?P<gain>[^(/]+)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>.*))?")
_PLACEHOLDER_NAME = re.compile(r"^record \S+, signal \d+$")


@dataclass(frozen=True)
class Signal:
    """One signal line of a header.

    Attributes:
        per_frame: The signal's samples in each frame.
        skew: By how many frames its samples are stored late.
        offset: The bytes in its file before the first sample.
        gain: The counts in one ``unit``.
        baseline: The count that stands for 0.
    """

    file: Path
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    is_calibrated: bool
    baseline: int
    unit: str
    name: str

    @property
    def is_null(self) -> bool:
        """Whether the line only holds a place, and nothing is stored for it."""
        return self.format == NULL_FORMAT or self.file.name == _NO_FILE


class Segment(NamedTuple):
    """A segment's own header, which is None for a gap, and its length."""

    path: Path | None
    n_frames: int


@dataclass(frozen=True)
class Header:
    """A header, with either signals or segments. ``fs`` counts frames."""

    path: Path
    fs: float
    n_frames: int | None
    signals: list[Signal]
    segments: list[Segment]
    comments: list[str]
    start: Start = None


def read_header(path: Path) -> Header:
    """Parse a header, and refuse one that is damaged or beyond the limits."""
    lines, comments = _lines_and_comments(path)
    record_line, *described = lines or [""]
    with _invalid_line_reported(path, record_line):
        record = _parse_record(path, record_line)

    n_announced = record.n_segments or record.n_signals
    if len(described) < n_announced:
        raise EcgnetsError(
            f"{path}: announces {n_announced} {'segments' if record.n_segments else 'signals'} "
            f"but describes {len(described)}. The header is cut short: copy it again."
        )

    signals = []
    segments = []
    beside = cache(partial(_beside, path))  # most signals share one file
    for line in described[:n_announced]:
        with _invalid_line_reported(path, line):
            if record.n_segments:
                segments.append(_parse_segment(path, line, record.fs))
            else:
                signals.append(_parse_signal(line, beside))
    return Header(path, record.fs, record.n_frames or None, signals, segments, comments, record.start)


def _lines_and_comments(path: Path) -> tuple[list[str], list[str]]:
    """Return a header's other lines that are not empty, and its comments without their #."""
    with path.open("rb") as file:
        text = decode(file.read(MAX_HEADER_BYTES))
    lines = []
    comments = []
    for padded in text.splitlines():
        line = padded.strip(" \t\x1a")
        if line.startswith("#"):
            comments.append(line.lstrip("# \t"))
        elif line:
            lines.append(line)
    return lines, comments


@contextmanager
def _invalid_line_reported(path: Path, line: str) -> Iterator[None]:
    """Turn a failure to parse this line into an error that quotes it."""
    try:
        yield
    except EcgnetsError:
        raise
    except (ValueError, OverflowError) as error:
        raise EcgnetsError(
            f"{path}: {line[:_QUOTED_CHARACTERS]!r} is not a valid line of a WFDB header. "
            "Correct it, or copy the file again."
        ) from error


class _RecordLine(NamedTuple):
    n_segments: int
    n_signals: int
    fs: float
    n_frames: int
    start: Start


def _parse_record(path: Path, line: str) -> _RecordLine:
    name, count, *optional = line.split()
    rate, frames, clock, day = [*optional, "", "", "", ""][:4]
    n_segments = int(name.partition("/")[2] or 0)
    n_signals = int(count)
    fs = float(re.split(r"[/(]", rate)[0]) if rate else _DEFAULT_RATE_HZ
    n_frames = int(frames or 0)
    check_channels(path, n_signals)
    check_extent(path, n_frames, fs)
    return _RecordLine(n_segments, n_signals, fs, n_frames, _start(clock, day))


def _start(clock: str, day: str) -> Start:
    """Read a time of the form [[HH:]MM:]SS, and a date of the form DD/MM/YYYY."""
    year_month_day = day.split("/")[::-1]
    hour_minute_second = ["0", "0", *clock.split(":")][-3:]
    return start_from(year_month_day, hour_minute_second)


def _parse_segment(path: Path, line: str, fs: float) -> Segment:
    name, length = line.split()[:2]
    n_frames = int(length)
    check_extent(path, n_frames, fs)
    if name == _NO_FILE:
        return Segment(None, n_frames)
    return Segment(_beside(path, f"{name}.hea"), n_frames)


def _parse_signal(line: str, beside: Callable[[str], Path]) -> Signal:
    """Parse a signal's line. ``beside`` finds a file by its name. Raises ValueError if the line is invalid."""
    fields = _matched(_SIGNAL_LINE, line)
    storage = _matched(_STORAGE, fields["storage"])
    scaling = _matched(_SCALING, fields["scaling"] or "0")
    gain = float(scaling["gain"])
    if not math.isfinite(gain):
        raise ValueError(line)

    integers = fields["integers"].split()
    adc_zero = integers[1] if len(integers) > 1 else 0
    return Signal(
        file=beside(fields["file"]),
        format=int(storage["format"]),
        per_frame=max(int(storage["per_frame"] or 1), 1),
        skew=int(storage["skew"] or 0),
        offset=int(storage["offset"] or 0),
        gain=gain or _DEFAULT_GAIN,
        is_calibrated=gain != 0,
        baseline=int(scaling["baseline"] or adc_zero),
        unit=scaling["unit"] or "mV",
        name=_PLACEHOLDER_NAME.sub("", fields["name"]),
    )


def _matched(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    match = pattern.fullmatch(text)
    if match is None:
        raise ValueError(text)
    return match


def _beside(header: Path, name: str) -> Path:
    """Find a file that the header names, also after a copy that changed its letter case."""
    if re.search(r"[/\\\0]", name) or name == "..":
        raise EcgnetsError(
            f"{header}: names {name!r}, which is outside its folder. "
            "Put that file beside the header, and name it there without a folder."
        )
    path = header.parent / name
    if name == _NO_FILE or path.exists():
        return path
    for other in os.listdir(header.parent):
        if other.lower() == name.lower():
            return header.parent / other
    return path
