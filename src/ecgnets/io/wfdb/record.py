"""Read WFDB records piece by piece."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.binary.stretches import BLOCK_BYTES, int24, read_bytes
from ecgnets.io.channels.names import distinct_names
from ecgnets.io.lead import Lead, Pieces, ReadSamples, Scaled
from ecgnets.io.recording import Recording
from ecgnets.io.units import millivolts_per
from ecgnets.io.wfdb.header import Header, Signal, read_header

# An analysis reads each lead several times, so a strip's samples are kept.
_MOST_KEPT_SAMPLES = 2**14


def _unpack_212(raw: np.ndarray) -> np.ndarray:
    triples = raw.reshape(-1, 3)
    middle = triples[:, 1].astype(np.uint16)
    pairs = np.empty((len(triples), 2), np.uint16)
    # Each 12-bit value goes to the top of 16 bits, so that shifting it back extends its sign.
    pairs[:, 0] = (middle << 12) | (triples[:, 0].astype(np.uint16) << 4)
    pairs[:, 1] = ((middle & 0xF0) << 8) | (triples[:, 2].astype(np.uint16) << 4)
    return pairs.view(np.int16).ravel() >> 4


# Format: bits a sample, then the bytes and the samples of the smallest whole group.
_LAYOUTS = {
    8: (8, 1, 1), 16: (16, 2, 1), 24: (24, 3, 1), 32: (32, 4, 1), 61: (16, 2, 1), 80: (8, 1, 1),
    160: (16, 2, 1), 212: (12, 3, 2), 310: (10, 4, 3), 311: (10, 4, 3),
}  # fmt: skip
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_UNPACK: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    16: lambda raw: raw.view("<i2"),
    24: int24,
    32: lambda raw: raw.view("<i4"),
    61: lambda raw: raw.view(">i2"),
    80: lambda raw: (raw ^ 0x80).view(np.int8),
    160: lambda raw: (raw.view("<u2") ^ 0x8000).view(np.int16),
    212: _unpack_212,
}


def read_wfdb(path: Path, fs: float | None = None) -> Recording:
    """Open the record that has this header."""
    header = read_header(path)
    leads = _joined_leads(header) if header.segments else _leads(header)
    return Recording(path.stem, path, leads, header.comments, start=header.start)


def frames_held(header: Header, file: Path) -> int:
    """Count the frames in a signal file, and refuse it if the header claims more."""
    signals = [signal for signal in header.signals if signal.file == file]
    first = signals[0]
    if first.format in _FLAC_BITS:
        held = (_flac_length(file, len(signals)) - first.offset) // first.per_frame
    elif first.format in _LAYOUTS:
        _, n_bytes, n_samples = _LAYOUTS[first.format]
        total = (file.stat().st_size - first.offset) * n_samples // n_bytes
        held = total // sum(signal.per_frame for signal in signals)
    else:
        raise EcgnetsError(f"{header.path}: {first.format} is not a WFDB signal format. Correct the header.")
    if held < (header.n_frames or 0):
        raise EcgnetsError(
            f"{header.path}: claims {header.n_frames:,} samples, but {file.name} holds {max(held, 0):,}. "
            "The file is cut short: copy or download it again."
        )
    return max(held, 0)


def _leads(header: Header, default_frames: int = 1) -> list[Lead]:
    files = {signal.file for signal in header.signals if not signal.is_null and signal.file.is_file()}
    held = [frames_held(header, file) for file in sorted(files)]
    n_frames = header.n_frames or min(held, default=default_frames)
    return [
        Lead(
            signal.name,
            header.fs * signal.per_frame,
            n_frames * signal.per_frame,
            Pieces([]) if signal.is_null else _SignalReader(header, index, n_frames),
            signal.unit,
            None if signal.is_null or signal.file in files else signal.file,
            nominal_gain=None if signal.is_calibrated or signal.is_null else signal.gain,
            why_set_aside="is a null signal, with no samples" if signal.is_null else "",
        )
        for index, signal in enumerate(header.signals)
    ]


def _joined_leads(header: Header) -> list[Lead]:
    """Join the segments' leads by name. A lead is NaN in a segment that lacks it."""
    models: dict[str, Lead] = {}
    pieces: dict[str, list[tuple[int, int, ReadSamples]]] = {}
    missing: dict[str, Path] = {}
    assumed: dict[str, float] = {}
    frame = 0
    for path, n_frames in header.segments:
        segment = read_header(path) if path else None
        leads = _leads(segment, n_frames) if segment else []
        for lead, name in zip(leads, distinct_names([lead.name for lead in leads]), strict=True):
            model = models.setdefault(name, lead)
            if not n_frames or lead.why_set_aside:  # the layout segment and null signals only list leads
                continue
            per_frame = round(model.fs / header.fs)
            if lead.fs != model.fs or len(lead) < n_frames * per_frame:
                raise EcgnetsError(
                    f"{header.path}: segment {path} has another rate or fewer samples than this header "
                    "claims. Copy or download the record again."
                )
            if lead.nominal_gain:
                assumed[name] = lead.nominal_gain
            if lead.missing_file:
                missing[name] = lead.missing_file
            factor = (millivolts_per(lead.stated_unit) or 1.0) / (millivolts_per(model.stated_unit) or 1.0)
            read = Scaled(lead.read_stored, factor)
            pieces.setdefault(name, []).append((frame * per_frame, n_frames * per_frame, read))
        frame += n_frames
    if frame < (header.n_frames or 0):
        raise EcgnetsError(
            f"{header.path}: claims {header.n_frames:,} samples, but its segments hold only {frame:,}. "
            "Copy or download the record again."
        )
    return [
        Lead(
            name,
            x.fs,
            frame * round(x.fs / header.fs),
            Pieces(pieces[name]),
            x.stated_unit,
            missing.get(name),
            nominal_gain=assumed.get(name),
        )
        for name, x in models.items()
        if name in pieces
    ]


@dataclass
class _SignalReader:
    header: Header
    index: int
    n_frames: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return self._read(start, stop) if self._kept is None else self._kept[start:stop].copy()

    @cached_property
    def _kept(self) -> np.ndarray | None:
        length = self.n_frames * self.header.signals[self.index].per_frame
        return self._read(0, length) if length <= _MOST_KEPT_SAMPLES else None

    def _read(self, start: int, stop: int) -> np.ndarray:
        signal = self.header.signals[self.index]
        bits = _FLAC_BITS.get(signal.format) or _LAYOUTS.get(signal.format, (0,))[0]
        shift = signal.skew * signal.per_frame
        end = min(stop + shift, self.n_frames * signal.per_frame)
        values = np.empty(stop - start)
        values[max(end - shift - start, 0) :] = np.nan
        block = BLOCK_BYTES // (4 * len(self.header.signals))
        for low in range(start + shift, end, block):
            digital = self._digital(signal, low, min(low + block, end))
            part = values[low - shift - start :][: len(digital)]
            np.subtract(digital, float(signal.baseline), out=part)
            part /= signal.gain
            if signal.format != 8:  # differences have no code for a missing sample
                part[digital == -(2 ** (bits - 1))] = np.nan
        return values

    def _digital(self, signal: Signal, start: int, stop: int) -> np.ndarray:
        together, before = self._in_same_file
        offset = together[0].offset
        if signal.format in _FLAC_BITS:
            samples = _read_flac(signal.file, offset + start, offset + stop)
            return samples[:, len(before)] >> (32 - _FLAC_BITS[signal.format])
        if signal.format not in _UNPACK:
            return self._rare_format[start:stop]
        _, n_bytes, n_samples = _LAYOUTS[signal.format]
        width = sum(other.per_frame for other in together)
        column = sum(other.per_frame for other in before)
        first_frame = start // signal.per_frame
        last_frame = -(-stop // signal.per_frame)
        first_group, skip = divmod(first_frame * width, n_samples)
        count = (last_frame - first_frame) * width
        size = -(-(skip + count) // n_samples) * n_bytes
        # A file with an odd number of 12-bit samples ends one byte short of a whole group.
        raw = read_bytes(signal.file, offset + first_group * n_bytes, size, may_lack=n_samples - 1)
        frames = _UNPACK[signal.format](raw)[skip : skip + count].reshape(-1, width)
        samples = frames[:, column : column + signal.per_frame].ravel()
        return samples[start - first_frame * signal.per_frame :][: stop - start]

    @cached_property
    def _in_same_file(self) -> tuple[list[Signal], list[Signal]]:
        """All the signals of this one's file, and those before it."""
        signals = self.header.signals
        file = self.header.signals[self.index].file
        return [x for x in signals if x.file == file], [x for x in signals[: self.index] if x.file == file]

    @cached_property
    def _rare_format(self) -> np.ndarray:
        import wfdb

        record = str(self.header.path.absolute().with_suffix(""))
        options = {"physical": False, "smooth_frames": False, "ignore_skew": True}
        return wfdb.rdrecord(record, channels=[self.index], **options).e_d_signal[0]


def _flac_length(file: Path, n_channels: int) -> int:
    import soundfile

    try:
        with file.open("rb") as stream, soundfile.SoundFile(stream) as flac:
            if flac.channels == n_channels:
                return flac.frames
    except RuntimeError as error:
        raise _damaged_flac(file) from error
    raise _damaged_flac(file)


def _read_flac(file: Path, start: int, stop: int) -> np.ndarray:
    import soundfile

    try:
        with file.open("rb") as stream:
            samples, _ = soundfile.read(stream, start=start, stop=stop, dtype="int32", always_2d=True)
    except (RuntimeError, OSError) as error:
        raise _damaged_flac(file) from error
    if len(samples) < stop - start:
        raise _damaged_flac(file)
    return samples


def _damaged_flac(file: Path) -> EcgnetsError:
    return EcgnetsError(f"{file}: the FLAC data are damaged or cut short. Copy or download the file again.")
