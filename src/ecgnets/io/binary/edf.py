"""Read EDF, EDF+ and BDF files piece by piece.

A file starts with 256 bytes of ASCII fields, and 256 more for each channel. Those are stored field by field: all the
labels, then all the transducers, and so on. Data records of one duration follow. Each holds a fixed number of samples
of the first channel, then of the second, and so on, as little-endian integers of 16 bits, or 24 in BDF. A channel's
digital range maps linearly onto its physical one.

EDF+ adds a channel of annotations, whose text in each data record begins with that record's onset in seconds. Only in
a discontinuous file, EDF+D, can there be time between two records.

edfio loads BDF whole and refuses slices of discontinuous files, so this does not use it.
"""

import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.binary.stretches import BLOCK_BYTES, int24, read_bytes
from ecgnets.io.clock.start import Start, start_from
from ecgnets.io.encoding import decode
from ecgnets.io.lead import Lead, Piece, Pieces
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.recording import Recording

# The size of the file's own part of the header, and of each channel's.
_HEADER_BYTES = 256
# Where the fields lie in the file's own part.
_VERSION = slice(0, 8)
_RECORDING_ID = slice(88, 168)
_START_DATE = slice(168, 176)  # dd.mm.yy
_START_TIME = slice(176, 184)  # hh.mm.ss
_VARIANT = slice(192, 197)
_N_RECORDS = slice(236, 244)
_RECORD_DURATION = slice(244, 252)  # in seconds
_N_CHANNELS = slice(252, 256)
# The bytes of each channel's fields, in the file's order.
_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filter": 80, "per_record": 8, "reserved": 32,
}  # fmt: skip

_BDF_VERSION = b"\xffBIOSEMI"
_EDF_SAMPLE_BYTES = 2
_BDF_SAMPLE_BYTES = 3
_CONTINUOUS = (b"EDF+C", b"BDF+C")
_DISCONTINUOUS = (b"EDF+D", b"BDF+D")
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
# A signed number of seconds, which one of EDF+'s two separators ends.
_ONSET = re.compile(rb"[+-]\d{1,20}(\.\d*)?(?=[\x14\x15])")
# Two-digit years run from this one, whose first day stands for a date that is unknown or withheld.
_FIRST_YEAR = 1985
_UNKNOWN_DATE = ["01", "01", "85"]

# One channel's fields, by their names.
_Fields = dict[str, bytes]


class _Run(NamedTuple):
    """Data records with no time between them."""

    onset_s: float
    first_record: int
    n_records: int


@dataclass(frozen=True)
class _Channel:
    """Reads one channel of the data records.

    Attributes:
        data_start: The byte at which the first data record begins.
        column: The byte within a record at which this channel begins.
        per_record: Its samples in each record.
        gain: With ``shift``, turns its integers into its physical unit.
    """

    path: Path
    data_start: int
    record_bytes: int
    column: int
    per_record: int
    sample_bytes: int
    gain: float = 1.0
    shift: float = 0.0

    def __call__(self, start: int, stop: int) -> np.ndarray:
        if not (math.isfinite(self.gain) and self.gain):
            raise EcgnetsError(
                f"{self.path}: the lead's physical or digital range is empty, so its samples have no scale. "
                "Export the recording again."
            )
        first_record, skipped = divmod(start, self.per_record)
        end_record = math.ceil(stop / self.per_record)
        values = np.empty((end_record - first_record, self.per_record))
        for low in range(first_record, end_record, self.block_records):
            high = min(low + self.block_records, end_record)
            raw = self.records(low, high)
            digital = int24(raw) if self.sample_bytes == _BDF_SAMPLE_BYTES else raw.view("<i2")
            rows = slice(low - first_record, high - first_record)
            values[rows] = digital.reshape(len(raw), -1) * self.gain + self.shift
        return values.ravel()[skipped:][: stop - start]

    @property
    def block_records(self) -> int:
        """How many data records are read at once."""
        return max(BLOCK_BYTES // self.record_bytes, 1)

    def records(self, first: int, end: int) -> np.ndarray:
        """Return this channel's bytes, one row a data record."""
        offset = self.data_start + first * self.record_bytes
        raw = read_bytes(self.path, offset, (end - first) * self.record_bytes)
        records = raw.reshape(-1, self.record_bytes)
        width = self.per_record * self.sample_bytes
        return np.ascontiguousarray(records[:, self.column : self.column + width])


def read_edf(path: Path, fs: float | None = None) -> Recording:
    """Open an EDF, EDF+ or BDF file. The gaps of a discontinuous one read as NaN."""
    header, described = _read_header(path)
    is_annotations = [_text(fields["label"]) in _ANNOTATION_LABELS for fields in described]
    if all(is_annotations):
        return Recording(path.stem, path, [])

    per_record = [int(_number(path, fields["per_record"])) for fields in described]
    record_s = _number(path, header[_RECORD_DURATION])
    if min(per_record) < 0 or not sum(per_record) or record_s <= 0:
        raise _damaged(path, "its data records have no size or no duration")
    channels = _channels(path, header, per_record)
    n_records = _whole_records(header, channels[0], record_s)

    runs = [_Run(0.0, 0, n_records)]
    if header[_VARIANT] in _DISCONTINUOUS and n_records:
        if not any(is_annotations):
            raise _damaged(path, "it is discontinuous but does not say when its data records start")
        annotations = channels[is_annotations.index(True)]
        half_a_sample_s = record_s / max(per_record) / 2
        runs = _runs(annotations, n_records, record_s, tolerance_s=half_a_sample_s)

    leads = []
    for index, channel in enumerate(channels):
        if channel.per_record and not is_annotations[index]:
            leads.append(_lead(described[index], channel, runs, record_s))
    return Recording(path.stem, path, leads, format=_format_name(header), start=_start(header))


def _read_header(path: Path) -> tuple[bytes, list[_Fields]]:
    """Return the file's own part of the header, and each channel's fields."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        is_edf = header[_VERSION].strip() == b"0"
        if len(header) < _HEADER_BYTES or not (is_edf or _is_bdf(header)):
            raise _damaged(path, "it does not start with an EDF or BDF header")
        n_channels = int(_number(path, header[_N_CHANNELS]))
        check_channels(path, n_channels)

        described: list[_Fields] = [{} for _ in range(n_channels)]
        for name, width in _FIELD_WIDTHS.items():
            for fields in described:
                fields[name] = file.read(width)
    return header, described


def _is_bdf(header: bytes) -> bool:
    return header[_VERSION] == _BDF_VERSION


def _format_name(header: bytes) -> str:
    """Return a name such as ``EDF`` or ``BDF+D``."""
    name = "BDF" if _is_bdf(header) else "EDF"
    variant = header[_VARIANT]
    if variant in _CONTINUOUS + _DISCONTINUOUS:
        return name + _text(variant[-2:])
    return name


def _channels(path: Path, header: bytes, per_record: list[int]) -> list[_Channel]:
    """Lay the channels side by side in a data record. They are not scaled yet."""
    sample_bytes = _BDF_SAMPLE_BYTES if _is_bdf(header) else _EDF_SAMPLE_BYTES
    data_start = _HEADER_BYTES * (len(per_record) + 1)
    record_bytes = sum(per_record) * sample_bytes
    channels = []
    column = 0
    for n_samples in per_record:
        channels.append(_Channel(path, data_start, record_bytes, column, n_samples, sample_bytes))
        column += n_samples * sample_bytes
    return channels


def _whole_records(header: bytes, channel: _Channel, record_s: float) -> int:
    """Return how many data records to read, of those that the header claims and that the file holds."""
    path = channel.path
    data_bytes = max(path.stat().st_size - channel.data_start, 0)
    held = data_bytes // channel.record_bytes
    claimed = int(_number(path, header[_N_RECORDS]))
    if claimed > held:
        cause = f"its header claims {claimed:,} data records, but it holds only {held:,}"
        if not held:
            raise _damaged(path, cause)
        message = f"{path}: is cut short: {cause} whole ones. Those {held * record_s:,g} s are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=3)
    # A recorder that was cut off never filled the count in.
    return claimed if 0 < claimed <= held else held


def _lead(fields: _Fields, channel: _Channel, runs: list[_Run], record_s: float) -> Lead:
    """Scale a channel by its fields in the header, and lay its runs of data records at their onsets."""
    channel = _scaled(channel, fields)
    fs = channel.per_record / record_s
    check_extent(channel.path, runs[-1].onset_s * fs, fs)

    pieces = []
    for run in runs:
        run_start = channel.data_start + run.first_record * channel.record_bytes
        read_run = replace(channel, data_start=run_start)
        pieces.append(Piece(round(run.onset_s * fs), run.n_records * channel.per_record, read_run))
    return Lead(
        name=_text(fields["label"]),
        fs=fs,
        n_samples=pieces[-1].first + pieces[-1].length,
        read_stored=Pieces(pieces) if len(pieces) > 1 else channel,
        stated_unit=_text(fields["unit"]) or None,
    )


def _scaled(channel: _Channel, fields: _Fields) -> _Channel:
    """Give a channel its gain and shift. An empty range is refused only when the channel is read."""
    physical_min = _number(channel.path, fields["physical_min"])
    physical_max = _number(channel.path, fields["physical_max"])
    digital_min = _number(channel.path, fields["digital_min"])
    digital_max = _number(channel.path, fields["digital_max"])
    digital_range = digital_max - digital_min
    gain = (physical_max - physical_min) / digital_range if digital_range else math.nan
    return replace(channel, gain=gain, shift=physical_min - gain * digital_min)


def _start(header: bytes) -> Start:
    """Return the start that the header gives, which is only a time if its date is withheld."""
    date = re.findall(r"\d+", _text(header[_START_DATE]))
    clock = re.findall(r"\d+", _text(header[_START_TIME]))
    is_withheld = date == _UNKNOWN_DATE or header[_RECORDING_ID].startswith(b"Startdate X ")
    if len(date) != 3 or is_withheld:
        return start_from(None, clock)
    day, month, short_year = date
    year = _FIRST_YEAR + (int(short_year) - _FIRST_YEAR) % 100
    return start_from((year, month, day), clock)


def _runs(annotations: _Channel, n_records: int, record_s: float, tolerance_s: float) -> list[_Run]:
    """Return the unbroken runs of data records of a discontinuous file."""
    onsets_s = []
    firsts = []
    run_onset_s = -math.inf  # so that the first record begins a run
    run_first = 0
    for low in range(0, n_records, annotations.block_records):
        block = annotations.records(low, min(low + annotations.block_records, n_records))
        for record, text in enumerate(block, low):
            onset = _ONSET.match(text.tobytes())
            if not onset:
                raise _damaged(annotations.path, f"data record {record + 1} has no start time")
            onset_s = float(onset[0])
            expected_s = run_onset_s + (record - run_first) * record_s
            if onset_s < expected_s - tolerance_s:
                cause = f"data record {record + 1} starts before the previous one ends"
                raise _damaged(annotations.path, cause)
            if onset_s > expected_s + tolerance_s:
                run_onset_s = onset_s
                run_first = record
                onsets_s.append(onset_s)
                firsts.append(record)

    ends = [*firsts[1:], n_records]
    # The first onset's fraction only refines the header's start time, which is in whole seconds.
    origin_s = onsets_s[0] if onsets_s[0] < 1 else 0.0
    return [
        _Run(onset_s - origin_s, first, end - first)
        for onset_s, first, end in zip(onsets_s, firsts, ends, strict=True)
    ]


def _text(field: bytes) -> str:
    return decode(field.replace(b"\0", b" ")).strip()


def _number(path: Path, field: bytes) -> float:
    """Read a header's field as a finite number. Some writers use a decimal comma."""
    try:
        number = float(_text(field).replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _damaged(path, f"its header has {_text(field)!r} in place of a number")
    return number


def _damaged(path: Path, cause: str) -> EcgnetsError:
    return EcgnetsError(f"{path}: {cause}. The file is damaged or cut short: copy or export it again.")
