"""Parse WFDB headers.

Not left to the wfdb package, which drops the µ of µV, refuses other scripts and is slow to import.
"""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import Start, start_from
from ecgnets.io.encoding import decode
from ecgnets.io.limits import MAX_HEADER_BYTES, check_channels, check_extent

# A gain that is 0 or absent means uncalibrated, and the specification then allows this one.
_DEFAULT_GAIN = 200.0
_DEFAULT_RATE_HZ = 250.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d+)\))?(?:/(.*))?")
_SIGNAL_LINE = re.compile(r"(\S+)\s+(\S+)(?:\s+(\S+))?((?:\s+-?\d+(?!\S)){0,5})\s*(.*)")


@dataclass(frozen=True)
class Signal:
    """One signal line of a header."""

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
        return self.format == 0 or self.file.name == "~"


@dataclass(frozen=True)
class Header:
    """A header, with either signals or segments. ``fs`` counts frames, and a gap's segment is None."""

    path: Path
    fs: float
    n_frames: int | None
    signals: list[Signal]
    segments: list[tuple[Path | None, int]]
    comments: list[str]
    start: Start = None


def read_header(path: Path) -> Header:
    """Parse a header, and refuse one that is damaged or beyond the limits."""
    with path.open("rb") as file:
        lines = [line.strip(" \t\x1a") for line in decode(file.read(MAX_HEADER_BYTES)).splitlines()]
    comments = [line.lstrip("# \t") for line in lines if line.startswith("#")]
    line, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    try:
        record, count, *more = line.split()
        n_segments = int(record.partition("/")[2] or 0)
        n_signals = int(count)
        fs = float(re.split(r"[/(]", more[0])[0]) if more else _DEFAULT_RATE_HZ
        n_frames = int(more[1]) if len(more) > 1 else 0
        check_channels(path, n_signals)
        check_extent(path, n_frames, fs)
        if len(rest) < (n_segments or n_signals):
            raise EcgnetsError(
                f"{path}: announces {n_segments or n_signals} {'segments' if n_segments else 'signals'} "
                f"but describes {len(rest)}. The header is cut short: copy it again."
            )
        signals = []
        segments = []
        beside = cache(partial(_beside, path))  # most signals share one file
        for line in rest[: n_segments or n_signals]:
            if n_segments:
                name, length = line.split()[:2]
                check_extent(path, int(length), fs)
                segments.append((None if name == "~" else beside(f"{name}.hea"), int(length)))
            else:
                signals.append(_parse_signal(line, beside))
    except EcgnetsError:
        raise
    except (ValueError, OverflowError) as error:
        raise EcgnetsError(
            f"{path}: {line[:60]!r} is not a valid line of a WFDB header. Correct it, or copy the file again."
        ) from error
    return Header(path, fs, n_frames or None, signals, segments, comments, _start(more[2:4]))


def _start(fields: list[str]) -> Start:
    """The time is [[HH:]MM:]SS, and the date DD/MM/YYYY."""
    clock, day = [*fields, "", ""][:2]
    return start_from(day.split("/")[::-1], ["0", "0", *clock.split(":")][-3:])


def _parse_signal(line: str, beside: Callable[[str], Path]) -> Signal:
    fields = _SIGNAL_LINE.fullmatch(line)
    storage = fields and _FORMAT.fullmatch(fields[2])
    scaling = fields and _GAIN.fullmatch(fields[3] or "0")
    if not (fields and storage and scaling and math.isfinite(float(scaling[1]))):
        raise ValueError(line)
    integers = fields[4].split()
    adc_zero = integers[1] if len(integers) > 1 else 0
    return Signal(
        file=beside(fields[1]),
        format=int(storage[1]),
        per_frame=int(storage[2] or 1) or 1,
        skew=int(storage[3] or 0),
        offset=int(storage[4] or 0),
        gain=float(scaling[1]) or _DEFAULT_GAIN,
        is_calibrated=bool(float(scaling[1])),
        baseline=int(scaling[2] or adc_zero),
        unit=scaling[3] or "mV",
        name=re.sub(r"^record \S+, signal \d+$", "", fields[5]),
    )


def _beside(header: Path, name: str) -> Path:
    """Find a file that the header names, also after a copy that changed its letter case."""
    if re.search(r"[/\\\0]", name) or name == "..":
        raise EcgnetsError(
            f"{header}: names {name!r}, which is outside its folder. "
            "Put that file beside the header, and name it there without a folder."
        )
    path = header.parent / name
    if name == "~" or path.exists():
        return path
    spellings = (other for other in os.listdir(header.parent) if other.lower() == name.lower())
    return header.parent / next(spellings, name)
