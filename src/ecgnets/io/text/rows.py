"""Read the rows of a text table piece by piece into columns, so that its length costs no memory."""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.columns.streams import MOST_WORDS, Words
from ecgnets.io.limits import MAX_CHANNELS
from ecgnets.io.spool import Samples, Spool
from ecgnets.io.text.dialect import MISSING, decimal_mark, is_number, is_value, plain_numerals, to_numbers
from ecgnets.io.text.layout import COMMENT, Layout
from ecgnets.io.text.timestamps import TimestampParser, is_timestamp
from ecgnets.io.units import split_unit

PIECE_CHARACTERS = 2**22
# So many empty rows on end are missing samples. Fewer are taken for layout.
_SHORTEST_GAP = 3
# Stands in for a line that is passed over, so that the lines below keep their numbers.
_PASSED_OVER = "\x1f"
# A number with a unit behind it, or negative in an accountant's way: (25) or 25-.
_SPOILT_NUMBER = re.compile(r"-?\d[\d.,]* ?\w+|\(\d[\d.,]*\)|\d[\d.,]*-")


def read_columns(layout: Layout) -> dict[int, tuple[str, Samples | Words]]:
    """Return the label and the values of each column that holds times, numbers or a few words, by index."""
    path = layout.dialect.path
    width = max(*map(len, layout.rows), len(layout.labels))
    labels = layout.labels + [""] * (width - len(layout.labels))
    heads = [[row[i] for row in layout.rows if row[i:] and row[i] not in MISSING] for i in range(width)]
    cells = [cell for head in heads for cell in head]
    decimal = decimal_mark(path, cells)
    columns = {
        index: column
        for index, (label, head) in enumerate(zip(labels, heads, strict=True))
        if (column := _column(layout, index, label, head, decimal))
    }
    # Beside decimal commas, pandas would take the point in 1.234 for a decimal point all the same.
    is_grouped = decimal == "," and any("." in cell and is_number(cell) for cell in cells)
    text = [i for i in range(width) if is_grouped or not isinstance(columns.get(i), _Numbers)]
    has_times = any(isinstance(x, _Times) for x in columns.values()) or any(map(is_time_name, labels))
    remarks = [index for index, column in columns.items() if isinstance(column, _Remarks)]
    key = next((index for index in remarks if any(map(_is_ecg, set(heads[index])))), None)
    empty_rows = _EmptyRows(layout, width)
    for first_line, piece in _pieces(layout):
        frame = _parsed(layout, piece, first_line, width, decimal, text)
        frame = frame.dropna(how="all") if has_times else empty_rows.settle(frame, piece, first_line)
        for index, column in columns.items():
            values = frame[index]
            if key is not None and isinstance(column, _Numbers) and values.dtype.kind not in "iuf":
                # In a log of several signals, the rows of markers have words for values.
                words = to_numbers(values, decimal)[1].index
                values = values.mask(values.index.isin([x for x in words if not _is_ecg(frame[key][x])]))
            column.add(values)
    empty_rows.report()
    return {index: found for index, column in columns.items() if (found := column.finished())}


def _is_ecg(word: object) -> bool:
    return len(str(word)) > 1 and kind_of(str(word), None) is Kind.ECG


class _Numbers:
    def __init__(
        self, layout: Layout, label: str, decimal: str, *, is_extra: bool, may_be_remarks: bool
    ) -> None:
        self._path = layout.dialect.path
        self._label = label
        self._decimal = decimal
        self._is_extra = is_extra
        self._may_be_remarks = may_be_remarks
        self._values = Spool()
        self._is_empty = True

    def add(self, column: pd.Series) -> None:
        numbers, others = to_numbers(column, self._decimal)
        if not self._may_be_remarks:
            _refuse_any(self._path, others, "a number. Correct it, or write NaN for a missing sample")
        if self._is_extra:
            _refuse_extra(self._path, numbers)
        self._values.append(numbers.to_numpy(dtype=float, na_value=np.nan))
        self._is_empty &= bool(numbers.isna().all())

    def finished(self) -> tuple[str, Samples] | None:
        return None if self._is_empty and not self._label else (self._label, self._values.finished())


class _Times:
    def __init__(self, layout: Layout, label: str, head: list[str]) -> None:
        self._path = layout.dialect.path
        self._label = label if is_time_name(label) else "time"
        self._parse = TimestampParser([cell for cell in head if is_timestamp(cell)])
        self._values = Spool(self._parse.dtype)

    def add(self, column: pd.Series) -> None:
        times = self._parse(column)
        _refuse_any(self._path, column[np.isnat(times)].dropna(), "a time. Correct or remove that row")
        self._values.append(times)

    def finished(self) -> tuple[str, Samples]:
        return self._label, self._values.finished()


class _Remarks:
    """Keeps a column's words while they are few enough to be the names of signals."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._values = Spool(np.int8)
        self._codes: dict[str, int] = {}
        self._spellings: dict[str, str] = {}

    def add(self, column: pd.Series) -> None:
        if len(self._codes) <= MOST_WORDS:
            places, words = pd.factorize(column)
            codes = [self._code(str(word).strip()) for word in words]
            self._values.append(np.minimum([*codes, -1], MOST_WORDS)[places])

    def _code(self, word: str) -> int:
        spelling = self._spellings.setdefault(
            unicodedata.normalize("NFKC", word).casefold().rstrip("."), word
        )
        return self._codes.setdefault(spelling, len(self._codes))

    def finished(self) -> tuple[str, Words] | None:
        is_kept = len(self._codes) <= MOST_WORDS
        return (self._label, Words(self._values.finished(), list(self._codes))) if is_kept else None


def _column(
    layout: Layout, index: int, label: str, head: list[str], decimal: str
) -> _Numbers | _Times | _Remarks | None:
    if sum(map(is_timestamp, head)) > len(head) / 2:
        # A date alone has its clock in another column.
        return _Times(layout, label, head) if any(":" in cell for cell in head) else None
    # A lead or a time whose numbers cannot be read is to be reported, and not to pass for remarks.
    kind = kind_of(*split_unit(label))
    is_needed = is_time_name(label) or kind is Kind.ECG
    values = [x for x in head if is_value(x) or (is_needed and _SPOILT_NUMBER.fullmatch(x[:40]))]
    if len(values) < len(head) / 2:
        return _Remarks(label)
    # 984 beside 1.032 is a count that has passed a thousand, and not a sample a thousand times smaller.
    dotted = [x for x in head if "." in x]
    if (
        decimal == "."
        and dotted
        and all(re.fullmatch(r"-?[1-9]\.\d{3}", x) for x in dotted)
        and any(re.fullmatch(r"-?\d{3}", x) for x in head)
    ):
        raise EcgnetsError(
            f"{layout.dialect.path}: the point in '{dotted[0]}' could mark decimals or thousands. "
            "Save the file without thousands separators."
        )
    may_be_remarks = not is_needed and (not head or kind is Kind.OTHER)
    return _Numbers(
        layout, label, decimal, is_extra=index >= len(layout.labels), may_be_remarks=may_be_remarks
    )


def _pieces(layout: Layout) -> Iterator[tuple[int, str]]:
    """Yield whole lines, without comments and repeated headers, and the number of the first from 0."""
    dialect = layout.dialect
    line = layout.first_line
    above = dialect.lines[:line]
    repeated = [f"^{re.escape(x)}$" for x in above[-50:] if re.search(r"[^\W\d]{2}", x) and len(x) < 2000]
    with dialect.open(line) as file:
        while piece := file.read(PIECE_CHARACTERS):
            piece += file.readline(PIECE_CHARACTERS)
            if len(piece) >= 2 * PIECE_CHARACTERS:
                raise EcgnetsError(f"{dialect.path}: has a line without end. Give one row a sample.")
            if piece.count('"') % 2:  # a quoted remark may run over the end of the line
                piece += file.readline(PIECE_CHARACTERS)
            n_lines = piece.count("\n")
            piece = plain_numerals(piece)
            if layout.constant and (changed := set(re.findall(layout.constant, piece, re.M)) - set(above)):
                raise EcgnetsError(
                    f"{dialect.path}: a later block has another {min(changed).partition('=')[0]} than the "
                    "first. Export each block on its own."
                )
            patterns = [COMMENT.pattern.removeprefix("(?m)")] if "#" in piece or "`" in piece else []
            patterns += [layout.noise] if layout.noise else []
            if any(f"\n{x}\n" in f"\n{piece}" for x in above[-3:] if x.strip(" \t,;")):
                patterns += repeated
            if patterns:
                piece = re.sub("|".join(patterns), _passed_over, piece, flags=re.M)
            yield line, piece
            line += n_lines


def _passed_over(match: re.Match[str]) -> str:
    is_whole_line = match.start() == 0 or match.string[match.start() - 1] == "\n"
    return _PASSED_OVER if is_whole_line and re.search(r"[\w#`]", match[0]) else ""


def _parsed(
    layout: Layout, piece: str, first_line: int, width: int, decimal: str, text: list[int]
) -> pd.DataFrame:
    dialect = layout.dialect
    missing = (*MISSING, ",", _PASSED_OVER)
    try:
        return dialect.parse(io.StringIO(piece), first_line, width, decimal, text, missing)
    except EcgnetsError:
        # Words beyond the last column are a remark. Numbers there mean that the row is not what it seems.
        widest = max(len(line.split(dialect.delimiter.strip() or None)) for line in piece.split("\n"))
        if not width < widest <= min(width + 32, MAX_CHANNELS):
            raise
    frame = dialect.parse(
        io.StringIO(piece), first_line, widest, decimal, [*text, *range(width, widest)], missing
    )
    _refuse_extra(dialect.path, to_numbers(frame[width], decimal)[0])
    return frame.iloc[:, :width]


def _refuse_extra(path: object, numbers: pd.Series) -> None:
    if line := numbers.first_valid_index():
        raise EcgnetsError(f"{path}: line {line} has too many cells. Give every row the same columns.")


def _refuse_any(path: object, cells: pd.Series, expected: str) -> None:
    if len(cells):
        raise EcgnetsError(
            f"{path}: line {cells.index[0]} has {cells.iloc[0][:40]!r} in place of {expected}."
        )


class _EmptyRows:
    """In a table without times, drops the empty rows that are layout, and keeps those that are missing samples."""

    def __init__(self, layout: Layout, width: int) -> None:
        self._dialect = layout.dialect
        self._width = width
        # Whether the empty rows that end a piece are samples shows only in the next one.
        self._waiting = self._n_kept = self._n_doubtful = self._first_doubtful = 0

    def settle(self, frame: pd.DataFrame, piece: str, first_line: int) -> pd.DataFrame:
        is_void = frame.isna().all(axis=1).to_numpy()
        if not is_void.any() and not self._waiting:
            self._n_kept += len(frame)
            return frame
        # pandas reads both NaN and an empty line as a missing value, so the lines themselves must tell.
        lines = piece.split("\n")
        keep = ~is_void
        could_be_sample = np.zeros(len(frame), bool)
        for row in np.flatnonzero(is_void[: len(lines)]).tolist():
            if _PASSED_OVER not in (line := lines[row]):
                keep[row] = bool(line.strip(" \t\x1a,;|"))
                could_be_sample[row] = not keep[row] and (self._width == 1 or self._dialect.delimiter in line)
        keep = np.append(np.zeros(self._waiting, bool), keep)
        could_be_sample = np.append(np.ones(self._waiting, bool), could_be_sample)
        numbers = np.arange(-self._waiting, len(frame)) + first_line + 1
        self._waiting = 0
        for start, stop in np.flatnonzero(np.diff(could_be_sample, prepend=False, append=False)).reshape(
            -1, 2
        ):
            if stop == len(keep):
                self._waiting = stop - start
            elif stop - start >= _SHORTEST_GAP:
                keep[start:stop] = True
            elif start or self._n_kept:
                self._n_doubtful += 1
                self._first_doubtful = self._first_doubtful or numbers[start]
        self._n_kept += int(keep.sum())
        return frame.reindex(numbers[keep])

    def report(self) -> None:
        if 0 < self._n_doubtful < self._n_kept - 1:  # an empty row after every row is plainly layout
            warnings.warn(
                f"{self._dialect.path}: {self._n_doubtful} empty row(s), the first on line "
                f"{self._first_doubtful}, are left out. If they are missing samples, write NaN in them.",
                EcgnetsWarning,
                stacklevel=2,
            )
