"""Read EDF, EDF+ and BDF files piece by piece.

edfio loads BDF whole and refuses slices of discontinuous files, so this does not use it.
"""

import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.binary.stretches import BLOCK_BYTES, int24, read_bytes
from ecgnets.io.clock.start import Start, start_from
from ecgnets.io.encoding import decode
from ecgnets.io.lead import Lead, Pieces
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.recording import Recording

_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filter": 80, "per_record": 8, "reserved": 32,
}  # fmt: skip


@dataclass(frozen=True)
class _Channel:
    """Where a channel lies in the data records, in bytes, and how its integers scale."""

    path: Path
    data_start: int
    record_size: int
    column: int
    per_record: int
    sample_size: int
    gain: float = 1.0
    shift: float = 0.0

    def __call__(self, start: int, stop: int) -> np.ndarray:
        if not (math.isfinite(self.gain) and self.gain):
            raise EcgnetsError(
                f"{self.path}: the lead's physical or digital range is empty, so its samples have no scale. "
                "Export the recording again."
            )
        first = start // self.per_record
        last = -(-stop // self.per_record)
        values = np.empty((last - first, self.per_record))
        step = max(BLOCK_BYTES // self.record_size, 1)
        for low in range(first, last, step):
            raw = self.records(low, min(low + step, last))
            digital = int24(raw) if self.sample_size == 3 else raw.view("<i2")
            values[low - first :][: len(raw)] = digital.reshape(len(raw), -1) * self.gain + self.shift
        return values.ravel()[start - first * self.per_record :][: stop - start]

    def records(self, first: int, last: int) -> np.ndarray:
        """Return this channel's bytes, one row a data record."""
        size = self.record_size
        raw = read_bytes(self.path, self.data_start + first * size, (last - first) * size).reshape(-1, size)
        return np.ascontiguousarray(raw[:, self.column : self.column + self.per_record * self.sample_size])


def read_edf(path: Path, fs: float | None = None) -> Recording:
    """Open an EDF, EDF+ or BDF file. The gaps of a discontinuous one read as NaN."""
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256 or not (head[:8].strip() == b"0" or head.startswith(b"\xffBIOSEMI")):
            raise _damaged(path, "it does not start with an EDF or BDF header")
        n_channels = int(_number(path, head[252:256]))
        check_channels(path, n_channels)
        fields = {
            name: [file.read(width) for _ in range(n_channels)] for name, width in _FIELD_WIDTHS.items()
        }
    labels = [_text(label) for label in fields["label"]]
    is_notes = [label in ("EDF Annotations", "BDF Annotations") for label in labels]
    if all(is_notes):
        return Recording(path.stem, path, [])

    sample_size = 3 if head[0] == 0xFF else 2
    counts = [int(_number(path, count)) for count in fields["per_record"]]
    duration = _number(path, head[244:252])
    if min(counts) < 0 or not sum(counts) or duration <= 0:
        raise _damaged(path, "its data records have no size or no duration")
    data_start = 256 * (n_channels + 1)
    record_size = sum(counts) * sample_size
    held = max(path.stat().st_size - data_start, 0) // record_size
    n_records = _whole_records(path, int(_number(path, head[236:244])), held, duration)
    channels = [
        _Channel(path, data_start, record_size, sum(counts[:index]) * sample_size, count, sample_size)
        for index, count in enumerate(counts)
    ]

    runs = [(0.0, 0, n_records)]
    if head[192:197] in (b"EDF+D", b"BDF+D") and n_records:
        if not any(is_notes):
            raise _damaged(path, "it is discontinuous but does not say when its data records start")
        runs = _runs(channels[is_notes.index(True)], n_records, duration, duration / max(counts) / 2)
    leads = []
    for index, channel in enumerate(channels):
        if is_notes[index] or not channel.per_record:
            continue
        about = {name: values[index] for name, values in fields.items()}
        leads.append(_lead(labels[index], about, channel, runs, duration))
    kind = "BDF" if sample_size == 3 else "EDF"
    variant = _text(head[195:197]) if head[192:197] in (b"EDF+C", b"EDF+D", b"BDF+C", b"BDF+D") else ""
    return Recording(path.stem, path, leads, format=kind + variant, start=_start(head))


def _whole_records(path: Path, claimed: int, held: int, duration: float) -> int:
    """How many data records to read, of those that the header claims and that the file holds."""
    if claimed > held:
        cause = f"its header claims {claimed:,} data records, but it holds only {held:,}"
        if not held:
            raise _damaged(path, cause)
        message = f"{path}: is cut short: {cause} whole ones. Those {held * duration:,g} s are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=3)
    # A recorder that was cut off never filled the count in.
    return claimed if 0 < claimed <= held else held


def _lead(
    name: str, about: dict[str, bytes], channel: _Channel, runs: list[tuple[float, int, int]], duration: float
) -> Lead:
    """Scale a channel by its fields in the header, and lay its runs of data records at their onsets."""
    low, high, digital_low, digital_high = (
        _number(channel.path, about[key])
        for key in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else math.nan
    channel = replace(channel, gain=gain, shift=low - gain * digital_low)
    fs = channel.per_record / duration
    last_onset = runs[-1][0]
    check_extent(channel.path, last_onset * fs, fs)
    pieces = []
    for onset, first_record, n_records in runs:
        reader = replace(channel, data_start=channel.data_start + first_record * channel.record_size)
        pieces.append((round(onset * fs), n_records * channel.per_record, reader))
    last_start, last_length, _ = pieces[-1]
    read = Pieces(pieces) if len(pieces) > 1 else channel
    return Lead(name, fs, last_start + last_length, read, _text(about["unit"]) or None)


def _start(head: bytes) -> Start:
    day, clock = (re.findall(r"\d+", _text(field)) for field in (head[168:176], head[176:184]))
    # Years run from 1985, whose first day stands for a date that is unknown or withheld.
    if len(day) != 3 or day == ["01", "01", "85"] or head[88:100] == b"Startdate X ":
        return start_from(None, clock)
    year = 1985 + (int(day[2]) - 85) % 100
    return start_from((year, day[1], day[0]), clock)


def _runs(notes: _Channel, n_records: int, duration: float, tolerance: float) -> list[tuple[float, int, int]]:
    """Return each unbroken run of data records: its onset in seconds, its first record and its length."""
    starts: list[tuple[float, int]] = []
    step = max(BLOCK_BYTES // notes.record_size, 1)
    for low in range(0, n_records, step):
        for record, row in enumerate(notes.records(low, min(low + step, n_records)), low):
            stamp = re.match(rb"[+-]\d{1,20}(\.\d*)?(?=[\x14\x15])", row.tobytes())
            if not stamp:
                raise _damaged(notes.path, f"data record {record + 1} has no start time")
            onset = float(stamp[0])
            run_onset, run_record = starts[-1] if starts else (-math.inf, 0)
            expected = run_onset + (record - run_record) * duration
            if onset < expected - tolerance:
                raise _damaged(notes.path, f"data record {record + 1} starts before the previous one ends")
            if onset > expected + tolerance:
                starts.append((onset, record))
    ends = [record for _, record in starts[1:]] + [n_records]
    # The first onset's fraction only refines the header's start time, which is in whole seconds.
    origin = starts[0][0] if starts[0][0] < 1 else 0.0
    return [(onset - origin, first, end - first) for (onset, first), end in zip(starts, ends, strict=True)]


def _text(field: bytes) -> str:
    return decode(field.replace(b"\0", b" ")).strip()


def _number(path: Path, field: bytes) -> float:
    try:
        number = float(_text(field).replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _damaged(path, f"its header has {_text(field)!r} in place of a number")
    return number


def _damaged(path: Path, cause: str) -> EcgnetsError:
    return EcgnetsError(f"{path}: {cause}. The file is damaged or cut short: copy or export it again.")
