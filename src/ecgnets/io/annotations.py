"""Read and write WFDB annotation files.

A file is a list of 16-bit little-endian words, and a word of 0 ends it. In each, the upper 6 bits are a code, and the
lower 10 are the samples since the previous annotation. Two codes are not annotations. SKIP is followed by a longer
step in two words, the upper half first. AUX holds the length of a note, which follows it, padded to whole words.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead import Lead
from ecgnets.io.wfdb.header import Header, read_header

# A symbol's position is its code in the MIT format; spaces stand for unused codes.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE = 22
_SKIP = 59
_AUX = 63
_STEP_BITS = 10
_LONGEST_STEP = 2**_STEP_BITS - 1
_LONGEST_SKIP = 2**31 - 1
_LONGEST_NOTE_BYTES = 255
_END_WORD = 0
# Excerpts often keep a mark or two from beyond their end. More suggests the wrong file.
_TOLERATED_OUTSIDE = 2


@dataclass(frozen=True)
class Annotations:
    """Each annotation's sample at ``fs`` Hz, its symbol and its note, such as ``(AFIB``."""

    samples: np.ndarray
    symbols: np.ndarray
    notes: np.ndarray
    fs: float


def read_annotations(
    record_path: str | Path, extension: str = "atr", *, lead: Lead | None = None
) -> Annotations:
    """Read a record's annotations, leaving out any that lie past its last sample.

    Given a ``lead``, samples count at its rate, which in a multi-frequency record is not the header's.
    """
    import wfdb

    record = Path(record_path).absolute()
    if record.suffix.lower() == ".hea":
        record = record.with_suffix("")
    path = _file_of(record, extension)
    if path is None:
        expected = record.with_name(f"{record.name}.{extension}")
        raise EcgnetsError(f"{expected}: this annotation file is missing. Put it beside the record.")
    try:
        check_end_mark(path)
        stored = wfdb.rdann(str(record), path.name.removeprefix(f"{record.name}."))
    except Exception as error:  # wfdb has no one error for a damaged file
        raise EcgnetsError(f"{path}: is not a whole WFDB annotation file. Copy it again.") from error

    header_path = _file_of(record, "hea")
    header = read_header(header_path) if header_path else None
    stored_fs = stored.fs or _assumed_rate(path, header, lead)
    fs = float(stored_fs if lead is None else lead.fs)
    samples = np.round(np.asarray(stored.sample) * (fs / stored_fs)).astype(np.int64)

    is_inside = (samples >= 0) & (samples < _signal_length(header, lead, fs))
    n_outside = np.count_nonzero(~is_inside)
    one_percent = len(samples) / 100
    if n_outside > max(_TOLERATED_OUTSIDE, one_percent):
        message = f"{path}: {n_outside} annotations lie past the end of the signal, and are left out."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)

    symbols = np.array([symbol if isinstance(symbol, str) else "" for symbol in stored.symbol], dtype=str)
    notes = np.array([note.rstrip("\0") for note in stored.aux_note], dtype=str)
    return Annotations(samples[is_inside], symbols[is_inside], notes[is_inside], fs)


def _file_of(record: Path, extension: str) -> Path | None:
    """Return the record's file with this extension, as it is given or in capitals."""
    for spelling in (extension, extension.upper()):
        path = record.with_name(f"{record.name}.{spelling}")
        if path.is_file():
            return path
    return None


def _assumed_rate(path: Path, header: Header | None, lead: Lead | None) -> float:
    """Return the rate in Hz of an annotation file that states none."""
    if header:
        return header.fs
    if lead is not None and lead.fs:
        return lead.fs
    raise EcgnetsError(f"{path}: its sampling rate is unknown. Put the record's header beside it.")


def _signal_length(header: Header | None, lead: Lead | None, fs: float) -> float:
    """Return the signal's length in samples at ``fs``, or infinity if it is unknown."""
    if lead is not None:
        return len(lead)
    if header and header.n_frames:
        return header.n_frames * fs / header.fs
    return np.inf


def check_end_mark(path: Path) -> None:
    """Refuse an annotation file that is cut short, which wfdb would read without a word."""
    content = path.read_bytes()
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise EcgnetsError(f"{path}: lacks the end mark of an annotation file.")


def write_annotations(
    path: str | Path,
    samples: Sequence[int] | np.ndarray,
    symbols: Sequence[str] | np.ndarray,
    fs: float,
    notes: Mapping[int, str] | None = None,
) -> None:
    """Write an annotation file, such as ``100.beats``, that states its rate. ``samples`` must not fall.

    ``notes`` gives some annotations, by their index, a text such as ``(AFIB``.
    """
    # wfdb.wrann refuses most file names and empty lists, and takes seconds for a day of beats.
    steps = np.diff(np.asarray(samples, dtype=np.int64), prepend=0)
    if len(steps) != len(symbols) or (steps < 0).any():
        raise EcgnetsError(f"{path}: annotations need one symbol for each sample, in order of time.")
    codes = {symbol: code for code, symbol in enumerate(_SYMBOLS) if symbol != " "}
    words = [_word(_NOTE), *_note_words(f"## time resolution: {fs:.12g}")]
    # One step back and an empty annotation forward close the definitions, as in WFDB's own files.
    words += [*_skip_words(-1), _word(0, 1)]

    annotations = zip(steps.tolist(), np.asarray(symbols).tolist(), strict=True)
    for index, (step, symbol) in enumerate(annotations):
        if symbol not in codes:
            raise EcgnetsError(
                f"{path}: '{symbol}' is not a WFDB annotation symbol, such as N, S, V, F or Q."
            )
        while step > _LONGEST_STEP:
            skip = min(step, _LONGEST_SKIP)
            words += _skip_words(skip)
            step -= skip
        words.append(_word(codes[symbol], step))
        if notes and index in notes:
            words += _note_words(notes[index])
    words.append(_END_WORD)

    with written_whole(path) as draft:
        draft.write_bytes(np.array(words, "<u2").tobytes())


def _word(code: int, value: int = 0) -> int:
    """Pack a code and its 10-bit value into one word."""
    return code << _STEP_BITS | value


def _skip_words(n_samples: int) -> list[int]:
    """Return a SKIP over so many samples, which may be negative."""
    upper_half = (n_samples >> 16) & 0xFFFF
    lower_half = n_samples & 0xFFFF
    return [_word(_SKIP), upper_half, lower_half]


def _note_words(text: str) -> list[int]:
    """Return an AUX and its text, which is cut to the longest that the format allows."""
    note = text.encode()[:_LONGEST_NOTE_BYTES]
    padded = note + b"\0" * (len(note) % 2)
    return [_word(_AUX, len(note)), *np.frombuffer(padded, "<u2").tolist()]
