"""Read the rows of a text table piece by piece into columns, so that its length costs no memory.

Each piece is a few million characters of whole lines. Its comments and repeated headers are blanked out, pandas parses
it, and each column goes to its collector. Rows are indexed by their line in the file throughout, for the messages.
"""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import TextIO

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.columns.streams import Words
from ecgnets.io.limits import MAX_CHANNELS
from ecgnets.io.spool import Samples
from ecgnets.io.text.collectors import Collector, Numbers, Remarks, Times, collector_for, refuse_extra
from ecgnets.io.text.dialect import MISSING, Dialect, decimal_mark, is_number, plain_numerals, to_numbers
from ecgnets.io.text.layout import COMMENT, Layout

PIECE_CHARACTERS = 2**22
# So many empty rows on end are missing samples. Fewer are taken for layout.
_SHORTEST_GAP = 3
# Stands in for a line that is passed over, so that the lines below keep their numbers.
_PASSED_OVER = "\x1f"
# A header is repeated in a piece if one of so many of its last lines is.
_TELLING_HEADER_LINES = 3
# Then so many of its last lines are passed over, wherever they stand.
_REPEATED_HEADER_LINES = 50
# A line as long as this is not looked for.
_TOO_LONG_A_LINE = 2000
# A remark beyond the last column may be split into so many cells.
_MOST_REMARK_CELLS = 32


def read_columns(layout: Layout) -> dict[int, tuple[str, Samples | Words]]:
    """Return the label and the values of each column that holds times, numbers or a few words, by index."""
    width = max(*map(len, layout.rows), len(layout.labels))
    heads = [_head(layout.rows, index) for index in range(width)]
    decimal = decimal_mark(layout.dialect.path, chain(*heads))
    collectors = _collectors(layout, heads, decimal)
    text_columns = _text_columns(collectors, heads, decimal)
    key_column = _key_column(collectors, heads)
    has_times = _has_times(collectors, layout.labels)

    empty_rows = _EmptyRows(layout.dialect, width)
    for first_line, piece in _pieces(layout):
        frame = _parsed(layout.dialect, piece, first_line, width, decimal, text_columns)
        # Times show by themselves where samples are missing.
        frame = frame.dropna(how="all") if has_times else empty_rows.settle(frame, piece, first_line)
        for index, collector in collectors.items():
            values = frame[index]
            if key_column is not None and isinstance(collector, Numbers):
                values = _without_markers(values, frame[key_column], decimal)
            collector.add(values)
    empty_rows.report()

    finished = {index: collector.finished() for index, collector in collectors.items()}
    return {index: column for index, column in finished.items() if column}


def _head(rows: list[list[str]], index: int) -> list[str]:
    """Return a column's cells in the first rows, without the missing ones."""
    cells = [row[index] for row in rows if len(row) > index]
    return [cell for cell in cells if cell not in MISSING]


def _collectors(layout: Layout, heads: list[list[str]], decimal: str) -> dict[int, Collector]:
    """Return a collector for each column that is of use, by its index."""
    collectors = {}
    for index, head in enumerate(heads):
        is_extra = index >= len(layout.labels)
        label = "" if is_extra else layout.labels[index]
        collector = collector_for(layout.dialect.path, label, head, decimal, is_extra=is_extra)
        if collector:
            collectors[index] = collector
    return collectors


def _text_columns(collectors: dict[int, Collector], heads: list[list[str]], decimal: str) -> list[int]:
    """Return the columns that pandas must leave as text."""
    columns = range(len(heads))
    # Beside decimal commas, pandas would take the point in 1.234 for a decimal point all the same.
    dotted_cells = (cell for cell in chain(*heads) if "." in cell)
    if decimal == "," and any(map(is_number, dotted_cells)):
        return list(columns)
    return [index for index in columns if not isinstance(collectors.get(index), Numbers)]


def _has_times(collectors: dict[int, Collector], labels: list[str]) -> bool:
    has_timestamps = any(isinstance(collector, Times) for collector in collectors.values())
    return has_timestamps or any(map(is_time_name, labels))


def _key_column(collectors: dict[int, Collector], heads: list[list[str]]) -> int | None:
    """Return the first column of words that calls some rows an ECG, as that of a log of several signals does."""
    for index, collector in collectors.items():
        if isinstance(collector, Remarks) and any(map(_is_ecg, set(heads[index]))):
            return index
    return None


def _is_ecg(cell: object) -> bool:
    word = str(cell)
    return len(word) > 1 and kind_of(word, None) is Kind.ECG


def _without_markers(values: pd.Series, keys: pd.Series, decimal: str) -> pd.Series:
    """Blank out the words that a log's markers have for values. One in a row of the ECG stays, to be refused."""
    if values.dtype.kind in "iuf":
        return values
    _, words = to_numbers(values, decimal)
    marker_lines = [line for line in words.index if not _is_ecg(keys[line])]
    return values.mask(values.index.isin(marker_lines))


def _pieces(layout: Layout) -> Iterator[tuple[int, str]]:
    """Yield whole lines, without comments and repeated headers, and the number of the first from 0."""
    dialect = layout.dialect
    line = layout.first_line
    header = dialect.lines[:line]
    with dialect.open(line) as file:
        while piece := _read_piece(dialect, file):
            n_lines = piece.count("\n")
            piece = plain_numerals(piece)
            _refuse_changed_header(layout, header, piece)
            patterns = _patterns_to_pass_over(layout, header, piece)
            if patterns:
                piece = re.sub("|".join(patterns), _passed_over, piece, flags=re.M)
            yield line, piece
            line += n_lines


def _read_piece(dialect: Dialect, file: TextIO) -> str:
    """Return the next piece, up to the end of a line. It is empty at the end of the file."""
    piece = file.read(PIECE_CHARACTERS) + file.readline(PIECE_CHARACTERS)
    if len(piece) >= 2 * PIECE_CHARACTERS:
        raise EcgnetsError(f"{dialect.path}: has a line without end. Give one row a sample.")
    if piece.count('"') % 2:  # a quoted remark may run over the end of the line
        piece += file.readline(PIECE_CHARACTERS)
    return piece


def _refuse_changed_header(layout: Layout, header: list[str], piece: str) -> None:
    """Refuse a piece that repeats the header with another rate, other channels or other units."""
    if not layout.constant:
        return
    changed = set(re.findall(layout.constant, piece, re.M)) - set(header)
    if changed:
        setting = min(changed).partition("=")[0]
        raise EcgnetsError(
            f"{layout.dialect.path}: a later block has another {setting} than the first. "
            "Export each block on its own."
        )


def _patterns_to_pass_over(layout: Layout, header: list[str], piece: str) -> list[str]:
    """Return only the patterns that may occur in this piece, since searching for them is slow."""
    patterns = []
    if "#" in piece or "`" in piece:
        patterns.append(COMMENT.pattern.removeprefix("(?m)"))
    if layout.noise:
        patterns.append(layout.noise)

    telling_lines = [line for line in header[-_TELLING_HEADER_LINES:] if line.strip(" \t,;")]
    if any(f"\n{line}\n" in f"\n{piece}" for line in telling_lines):
        for line in header[-_REPEATED_HEADER_LINES:]:
            has_word = re.search(r"[^\W\d]{2}", line)
            if has_word and len(line) < _TOO_LONG_A_LINE:
                patterns.append(f"^{re.escape(line)}$")
    return patterns


def _passed_over(match: re.Match[str]) -> str:
    """Return what replaces a match: a mark for a line of its own, and nothing for the end of a row."""
    is_whole_line = match.start() == 0 or match.string[match.start() - 1] == "\n"
    return _PASSED_OVER if is_whole_line and re.search(r"[\w#`]", match[0]) else ""


def _parsed(
    dialect: Dialect, piece: str, first_line: int, width: int, decimal: str, text_columns: list[int]
) -> pd.DataFrame:
    """Parse a piece into ``width`` columns."""
    missing = (*MISSING, ",", _PASSED_OVER)
    try:
        return dialect.parse(io.StringIO(piece), first_line, width, decimal, text_columns, missing)
    except EcgnetsError:
        separator = dialect.delimiter.strip() or None
        widest = max(len(line.split(separator)) for line in piece.split("\n"))
        if not width < widest <= min(width + _MOST_REMARK_CELLS, MAX_CHANNELS):
            raise

    # Words beyond the last column are a remark. Numbers there mean that the row is not what it seems.
    text_columns = [*text_columns, *range(width, widest)]
    frame = dialect.parse(io.StringIO(piece), first_line, widest, decimal, text_columns, missing)
    numbers_beyond, _ = to_numbers(frame[width], decimal)
    refuse_extra(dialect.path, numbers_beyond)
    return frame.iloc[:, :width]


class _EmptyRows:
    """In a table without times, drops the empty rows that are layout, and keeps those that are missing samples."""

    def __init__(self, dialect: Dialect, width: int) -> None:
        self._dialect = dialect
        self._width = width
        # The empty rows that ended the last piece. Whether they are samples shows only in the next one.
        self._n_waiting = 0
        self._n_kept = 0
        # The short runs of empty rows that were dropped from among the samples.
        self._n_doubtful = 0
        self._first_doubtful_line = 0

    def settle(self, frame: pd.DataFrame, piece: str, first_line: int) -> pd.DataFrame:
        """Return the rows of a piece that are samples, after any that were waiting and turn out to be."""
        has_no_values = frame.isna().all(axis=1).to_numpy()
        if not has_no_values.any() and not self._n_waiting:
            self._n_kept += len(frame)
            return frame

        is_kept, may_be_sample = self._judge_lines(piece, has_no_values)
        is_kept = np.append(np.zeros(self._n_waiting, bool), is_kept)
        may_be_sample = np.append(np.ones(self._n_waiting, bool), may_be_sample)
        lines = np.arange(-self._n_waiting, len(frame)) + first_line + 1
        self._n_waiting = 0

        edges = np.flatnonzero(np.diff(may_be_sample, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if stop == len(is_kept):
                self._n_waiting = stop - start
            elif stop - start >= _SHORTEST_GAP:
                is_kept[start:stop] = True
            elif start > 0 or self._n_kept:
                self._n_doubtful += 1
                self._first_doubtful_line = self._first_doubtful_line or lines[start]
        self._n_kept += int(is_kept.sum())
        return frame.reindex(lines[is_kept])

    def _judge_lines(self, piece: str, has_no_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the rows that are surely samples, and the empty ones that may be.

        pandas reads both NaN and an empty line as a missing value, so the lines themselves must tell.
        """
        lines = piece.split("\n")
        is_sample = ~has_no_values
        may_be_sample = np.zeros(len(has_no_values), bool)
        for row in np.flatnonzero(has_no_values[: len(lines)]).tolist():
            line = lines[row]
            if _PASSED_OVER in line:
                continue
            if line.strip(" \t\x1a,;|"):
                is_sample[row] = True
            else:
                may_be_sample[row] = self._width == 1 or self._dialect.delimiter in line
        return is_sample, may_be_sample

    def report(self) -> None:
        """Warn of the empty rows that were dropped, but may have been samples."""
        if 0 < self._n_doubtful < self._n_kept - 1:  # an empty row after every row is plainly layout
            warnings.warn(
                f"{self._dialect.path}: {self._n_doubtful} empty row(s), the first on line "
                f"{self._first_doubtful_line}, are left out. If they are missing samples, write NaN in them.",
                EcgnetsWarning,
                stacklevel=2,
            )
