"""Read and write WFDB annotation files."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead import Lead
from ecgnets.io.wfdb.header import read_header

# A symbol's position is its code in the MIT format; spaces stand for unused codes.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE = 22
_SKIP = 59
_AUX = 63
_LONGEST_STEP = 2**10 - 1
_LONGEST_SKIP = 2**31 - 1
_LONGEST_NOTE = 255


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
    spellings = [record.with_name(f"{record.name}.{ending}") for ending in (extension, extension.upper())]
    path = next((path for path in spellings if path.is_file()), None)
    if path is None:
        raise EcgnetsError(f"{spellings[0]}: this annotation file is missing. Put it beside the record.")
    try:
        check_end_mark(path)
        found = wfdb.rdann(str(record), path.name[len(record.name) + 1 :])
    except Exception as error:  # wfdb has no one error for a damaged file
        raise EcgnetsError(f"{path}: is not a whole WFDB annotation file. Copy it again.") from error

    headers = [record.with_name(f"{record.name}.{ending}") for ending in ("hea", "HEA")]
    header = next((read_header(path) for path in headers if path.is_file()), None)
    own_fs = found.fs or (header and header.fs) or (lead is not None and lead.fs)
    if not own_fs:
        raise EcgnetsError(f"{path}: its sampling rate is unknown. Put the record's header beside it.")
    fs = float(own_fs if lead is None else lead.fs)
    samples = np.round(np.asarray(found.sample) * (fs / own_fs)).astype(np.int64)
    if lead is not None:
        length: float = len(lead)
    else:
        length = header.n_frames * fs / header.fs if header and header.n_frames else np.inf
    inside = (samples >= 0) & (samples < length)
    # Excerpts often keep a mark or two from beyond their end. More suggests the wrong file.
    if (n_outside := int((~inside).sum())) > max(2, len(samples) / 100):
        message = f"{path}: {n_outside} annotations lie past the end of the signal, and are left out."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    symbols = np.array([symbol if isinstance(symbol, str) else "" for symbol in found.symbol], dtype=str)
    notes = np.array([note.rstrip("\0") for note in found.aux_note], dtype=str)
    return Annotations(samples[inside], symbols[inside], notes[inside], fs)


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
    words = [_NOTE << 10, *_note_words(f"## time resolution: {fs:.12g}")]
    # One step back and an empty annotation forward close the definitions, as in WFDB's own files.
    words += [_SKIP << 10, 0xFFFF, 0xFFFF, 1]
    for index, (step, symbol) in enumerate(zip(steps.tolist(), np.asarray(symbols).tolist(), strict=True)):
        if symbol not in codes:
            raise EcgnetsError(
                f"{path}: '{symbol}' is not a WFDB annotation symbol, such as N, S, V, F or Q."
            )
        while step > _LONGEST_STEP:
            skip = min(step, _LONGEST_SKIP)
            words += [_SKIP << 10, skip >> 16, skip & 0xFFFF]
            step -= skip
        words.append(codes[symbol] << 10 | step)
        if notes and index in notes:
            words += _note_words(notes[index])
    with written_whole(path) as draft:
        draft.write_bytes(np.array([*words, 0], "<u2").tobytes())


def _note_words(text: str) -> list[int]:
    note = text.encode()[:_LONGEST_NOTE]
    return [_AUX << 10 | len(note), *np.frombuffer(note + b"\0" * (len(note) % 2), "<u2").tolist()]
