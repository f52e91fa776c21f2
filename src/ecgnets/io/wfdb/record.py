"""Read WFDB records piece by piece.

A signal file is a sequence of frames. Each frame holds, in the header's order, the samples of all the signals that
share the file. `storage.py` has the ways in which they are packed. A record of several segments is read as one, and
its first segment may have no frames and only list the leads.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.binary.stretches import BLOCK_BYTES, read_bytes
from ecgnets.io.channels.names import distinct_names
from ecgnets.io.extras import damage_reported
from ecgnets.io.lead import Lead, Piece, Pieces, Scaled
from ecgnets.io.recording import Recording
from ecgnets.io.units import millivolts_per
from ecgnets.io.wfdb.header import Header, Signal, read_header
from ecgnets.io.wfdb.storage import FLAC_BITS, PACKINGS, flac_length, missing_count, read_flac

# An analysis reads each lead several times, so a strip's samples are kept.
_MOST_KEPT_SAMPLES = 2**14
_WIDEST_SAMPLE_BYTES = 4


def read_wfdb(path: Path, fs: float | None = None) -> Recording:
    """Open the record that has this header."""
    header = read_header(path)
    leads = _joined_leads(header) if header.segments else _leads(header)
    return Recording(path.stem, path, leads, header.comments, start=header.start)


def frames_held(header: Header, file: Path) -> int:
    """Count the frames in a signal file, and refuse it if the header claims more."""
    signals = [signal for signal in header.signals if signal.file == file]
    first = signals[0]
    if first.format in FLAC_BITS:
        n_samples = flac_length(file, len(signals)) - first.offset
        held = n_samples // first.per_frame
    elif first.format in PACKINGS:
        packing = PACKINGS[first.format]
        n_bytes = file.stat().st_size - first.offset
        n_samples = n_bytes * packing.group_samples // packing.group_bytes
        held = n_samples // sum(signal.per_frame for signal in signals)
    else:
        raise EcgnetsError(f"{header.path}: {first.format} is not a WFDB signal format. Correct the header.")

    if held < (header.n_frames or 0):
        raise EcgnetsError(
            f"{header.path}: claims {header.n_frames:,} samples, but {file.name} holds {max(held, 0):,}. "
            "The file is cut short: copy or download it again."
        )
    return max(held, 0)


def _leads(header: Header, default_frames: int = 1) -> list[Lead]:
    """Return the leads of a record of one segment. ``default_frames`` serves if nothing else gives its length."""
    present_files = {signal.file for signal in header.signals if not signal.is_null and signal.file.is_file()}
    held = [frames_held(header, file) for file in sorted(present_files)]
    n_frames = header.n_frames or min(held, default=default_frames)

    leads = []
    for index, signal in enumerate(header.signals):
        read = Pieces([]) if signal.is_null else _SignalReader(header, index, n_frames)
        lead = Lead(signal.name, header.fs * signal.per_frame, n_frames * signal.per_frame, read, signal.unit)
        if signal.is_null:
            lead.why_set_aside = "is a null signal, with no samples"
        else:
            lead.missing_file = None if signal.file in present_files else signal.file
            lead.nominal_gain = None if signal.is_calibrated else signal.gain
        leads.append(lead)
    return leads


@dataclass
class _JoinedLead:
    """Gathers a lead from the segments. The first that lists it gives its rate and its unit."""

    fs: float
    unit: str | None
    per_frame: int
    pieces: list[Piece] = field(default_factory=list)
    missing_file: Path | None = None
    nominal_gain: float | None = None

    def add(self, lead: Lead, first_frame: int, n_frames: int) -> None:
        """Place one segment's lead at its frame, converted to the unit of the whole."""
        self.nominal_gain = lead.nominal_gain or self.nominal_gain
        self.missing_file = lead.missing_file or self.missing_file
        factor = (millivolts_per(lead.stated_unit) or 1.0) / (millivolts_per(self.unit) or 1.0)
        read = Scaled(lead.read_stored, factor)
        self.pieces.append(Piece(first_frame * self.per_frame, n_frames * self.per_frame, read))

    def finished(self, name: str, n_frames: int) -> Lead:
        return Lead(
            name=name,
            fs=self.fs,
            n_samples=n_frames * self.per_frame,
            read_stored=Pieces(self.pieces),
            stated_unit=self.unit,
            missing_file=self.missing_file,
            nominal_gain=self.nominal_gain,
        )


def _joined_leads(header: Header) -> list[Lead]:
    """Join the segments' leads by name. A lead is NaN in a segment that lacks it."""
    by_name: dict[str, _JoinedLead] = {}
    frame = 0
    for path, n_frames in header.segments:
        leads = _leads(read_header(path), n_frames) if path else []
        names = distinct_names([lead.name for lead in leads])
        for lead, name in zip(leads, names, strict=True):
            if name not in by_name:
                by_name[name] = _JoinedLead(lead.fs, lead.stated_unit, per_frame=round(lead.fs / header.fs))
            if not n_frames or lead.why_set_aside:  # the layout segment and null signals only list leads
                continue
            joined = by_name[name]
            if lead.fs != joined.fs or len(lead) < n_frames * joined.per_frame:
                raise EcgnetsError(
                    f"{header.path}: segment {path} has another rate or fewer samples than this header "
                    "claims. Copy or download the record again."
                )
            joined.add(lead, frame, n_frames)
        frame += n_frames

    if frame < (header.n_frames or 0):
        raise EcgnetsError(
            f"{header.path}: claims {header.n_frames:,} samples, but its segments hold only {frame:,}. "
            "Copy or download the record again."
        )
    return [joined.finished(name, frame) for name, joined in by_name.items() if joined.pieces]


@dataclass
class _SignalReader:
    """Reads the header's signal ``index`` in its own unit."""

    header: Header
    index: int
    n_frames: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        if self._kept is None:
            return self._read(start, stop)
        return self._kept[start:stop].copy()

    @property
    def _signal(self) -> Signal:
        return self.header.signals[self.index]

    @cached_property
    def _kept(self) -> np.ndarray | None:
        """All the samples of a short signal, or None for a long one."""
        length = self.n_frames * self._signal.per_frame
        return self._read(0, length) if length <= _MOST_KEPT_SAMPLES else None

    def _read(self, start: int, stop: int) -> np.ndarray:
        """Return samples in the signal's unit, with NaN where they are missing."""
        signal = self._signal
        # A skewed signal is stored late, so its last samples lie beyond the file and are missing.
        skew = signal.skew * signal.per_frame
        stored_start = start + skew
        stored_stop = min(stop + skew, self.n_frames * signal.per_frame)
        values = np.empty(stop - start)
        values[max(stored_stop - stored_start, 0) :] = np.nan

        block_samples = BLOCK_BYTES // (_WIDEST_SAMPLE_BYTES * len(self.header.signals))
        for low in range(stored_start, stored_stop, block_samples):
            counts = self._counts(low, min(low + block_samples, stored_stop))
            block = values[low - stored_start :][: len(counts)]
            np.subtract(counts, float(signal.baseline), out=block)
            block /= signal.gain
            missing = missing_count(signal.format)
            if missing is not None:
                block[counts == missing] = np.nan
        return values

    def _counts(self, start: int, stop: int) -> np.ndarray:
        """Return the stored integers from one sample to another."""
        signal = self._signal
        in_file, before = self._in_same_file
        offset = in_file[0].offset
        if signal.format in FLAC_BITS:  # whose offset counts samples
            return read_flac(signal.file, signal.format, len(before), offset + start, offset + stop)
        packing = PACKINGS.get(signal.format)
        if packing is None or packing.unpack is None:
            return self._rare_format[start:stop]

        # Whole frames are read, in whole groups of bytes.
        frame_width = sum(other.per_frame for other in in_file)
        first_frame, skipped_in_frame = divmod(start, signal.per_frame)
        n_frames = math.ceil(stop / signal.per_frame) - first_frame
        n_counts = n_frames * frame_width
        first_group, skipped_in_group = divmod(first_frame * frame_width, packing.group_samples)
        n_groups = math.ceil((skipped_in_group + n_counts) / packing.group_samples)
        raw = read_bytes(
            signal.file,
            offset=offset + first_group * packing.group_bytes,
            size=n_groups * packing.group_bytes,
            # A file with an odd number of 12-bit samples ends one byte short of a whole group.
            may_lack=packing.group_samples - 1,
        )

        frames = packing.unpack(raw)[skipped_in_group:][:n_counts].reshape(-1, frame_width)
        column = sum(other.per_frame for other in before)
        counts = frames[:, column : column + signal.per_frame].ravel()
        return counts[skipped_in_frame:][: stop - start]

    @cached_property
    def _in_same_file(self) -> tuple[list[Signal], list[Signal]]:
        """All the signals of this one's file, and those before it."""
        file = self._signal.file
        in_file = [other for other in self.header.signals if other.file == file]
        before = [other for other in self.header.signals[: self.index] if other.file == file]
        return in_file, before

    @cached_property
    def _rare_format(self) -> np.ndarray:
        """All the signal's counts, as the wfdb package reads them."""
        import wfdb

        record = str(self.header.path.absolute().with_suffix(""))
        options = {"physical": False, "smooth_frames": False, "ignore_skew": True}
        with damage_reported(self.header.path, "WFDB"):
            return wfdb.rdrecord(record, channels=[self.index], **options).e_d_signal[0]
