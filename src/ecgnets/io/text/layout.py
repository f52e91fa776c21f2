"""Find the samples in a text file, below whatever titles, notes and header rows it has.

The later half of the file's first lines is taken for samples, and tells the table's width and which columns hold
values. The samples begin at the first row that fits. Of the worded rows above it, the last one or two may be the names
and the units, which `labels.py` reads, and the rest are titles.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_ramp
from ecgnets.io.limits import MAX_CHANNELS
from ecgnets.io.text.dialect import MISSING, Dialect, is_number, is_value
from ecgnets.io.text.header import stated_unit
from ecgnets.io.text.labels import find_labels, is_note, names_an_ecg
from ecgnets.io.text.timestamps import is_timestamp

# A note on a line of its own or beside a sample. The space tells it from a spreadsheet's #N/A.
COMMENT = re.compile(r"(?m)^#[ *#a-z].*|^```.*|(?<=[\dN])[\t ,;]{1,9}#[ *].*")
_REMARKS = re.compile(r"(?i)comment|remark|note")
_WITH_DECIMAL_COMMA = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
# Nobody writes a whole number as -0, with a leading zero or with an exponent.
_NO_TWO_NUMBERS = re.compile(r"^-0,|,0\d|[eE]")
# A decimal number within a cell, or a spreadsheet's error such as #DIV/0!.
_SPOILT_SAMPLE = re.compile(r"\d[.,]\d|^#[A-Z]+[/!?]")
_REMEDY = "Give one row a sample and one column a lead."

# For each column that holds values and not remarks, by its index: whether those are timestamps.
_ValueColumns = dict[int, bool]


@dataclass(frozen=True)
class Layout:
    """Where a file's samples are, and what stands above them.

    Attributes:
        first_line: The line where the samples start, counted from 0.
        rows: The first rows of samples, as cells.
        labels: Each column's name and unit, as in ``II (mV)``.
        titles: The other lines above the samples.
        noise: As in a `Device`.
        constant: As in a `Device`.
    """

    dialect: Dialect
    first_line: int
    rows: list[list[str]]
    labels: list[str]
    titles: list[str]
    noise: str | None = None
    constant: str | None = None


def find_layout(dialect: Dialect) -> Layout:
    """Tell the titles, the header and the samples apart in a file's first lines."""
    rows = _rows(dialect)
    width, value_columns = _shape_of_table(rows)
    first_data = _first_data_line(dialect, rows, value_columns, width)
    if first_data == 0 and _counts_columns(rows[0], below=rows[1:3]):
        return find_layout(_with_columns_named(dialect, rows[0]))

    above = [line for line in range(first_data) if any(rows[line])]
    worded = [line for line in above if _is_worded(dialect.lines[line], rows[line])]
    if dialect.delimiter == "," and _is_one_column_with_decimal_commas(dialect, rows, worded, first_data):
        return find_layout(replace(dialect, delimiter=";"))
    if width == 1 and worded:
        ragged = _ragged_layout(dialect, worded)
        if ragged:
            return ragged

    labels, n_header_rows = find_labels(dialect, [dialect.lines[line] for line in worded], width)
    return Layout(
        dialect,
        first_line=_first_sample_line(above, first_data, has_header=n_header_rows > 0),
        rows=list(filter(any, rows[first_data:])),
        labels=labels,
        titles=_titles(dialect, worded[: len(worded) - n_header_rows]),
    )


def _rows(dialect: Dialect) -> list[list[str]]:
    """Split the first lines into cells, without the comments beside them."""
    rows = []
    for line in dialect.lines:
        # A line that is all comment may be the header.
        text = line if line.startswith("#") else COMMENT.sub("", line)
        rows.append(dialect.cells(text))
    if max(map(len, rows)) > MAX_CHANNELS:
        raise EcgnetsError(f"{dialect.path}: has more than {MAX_CHANNELS:,} columns. {_REMEDY}")
    return rows


def _shape_of_table(rows: list[list[str]]) -> tuple[int, _ValueColumns]:
    """Return the number of columns in the later half of the rows, and which of them hold values."""
    filled_rows = list(filter(any, rows))
    later_rows = filled_rows[len(filled_rows) // 2 :]
    if not later_rows:
        return 0, {}
    width = math.ceil(np.median([len(row) for row in later_rows]))

    value_columns = {}
    for index in range(width):
        cells = [row[index] for row in later_rows if len(row) > index and row[index]]
        half = len(cells) / 2
        if sum(map(is_value, cells)) > half:
            value_columns[index] = sum(map(is_timestamp, cells)) > half
    return width, value_columns


def _is_worded(line: str, row: list[str]) -> bool:
    """Tell a title or a header from a rule of dashes, and from a row that starts with a missing sample."""
    starts_with_missing = row[0] != "" and row[0] in MISSING
    return bool(re.search(r"\w", line)) and not starts_with_missing


def _titles(dialect: Dialect, lines: list[int]) -> list[str]:
    return [dialect.lines[line].strip("#\t ;,") for line in lines]


def _first_sample_line(above: list[int], first_data: int, *, has_header: bool) -> int:
    """Empty rows at the top, or straight below a header, may be missing samples, on which later times depend."""
    if not above:
        return 0
    return above[-1] + 1 if has_header else first_data


def _ragged_layout(dialect: Dialect, worded: list[int]) -> Layout | None:
    """Find a header such as ``ecg,event`` over rows of which nearly all have only the sample."""
    *title_lines, header_line = worded
    below = dialect.lines[header_line + 1 :]
    for delimiter in ",\t;":
        ragged = replace(dialect, delimiter=delimiter)
        labels = ragged.cells(dialect.lines[header_line])
        if not _names_an_ecg_and_remarks(labels):
            continue
        has_decimal_commas = delimiter == "," and any(re.fullmatch(r"-?\d+,\d+", line) for line in below)
        if not has_decimal_commas:
            titles = _titles(dialect, title_lines)
            return Layout(ragged, header_line + 1, ragged.filled_rows(below), labels, titles)
    return None


def _names_an_ecg_and_remarks(labels: list[str]) -> bool:
    """Tell whether the first label names a lead, and all the others name remarks or other signals."""
    if len(labels) < 2 or not names_an_ecg(labels[:1]):
        return False
    not_remarks = [label for label in labels[1:] if not _REMARKS.search(label)]
    return all(kind_of(label, None) is Kind.OTHER for label in not_remarks)


def _first_data_line(dialect: Dialect, rows: list[list[str]], columns: _ValueColumns, width: int) -> int:
    """Return the line of the first row of samples, even a damaged one."""
    data_lines = [line for line, row in enumerate(rows) if _is_data(row, columns, width)]
    if not data_lines:
        raise EcgnetsError(f"{dialect.path}: holds no table of numbers. {_REMEDY}")
    header_line = _header_below_data(rows, data_lines)
    if header_line is not None:
        return min(line for line in data_lines if line > header_line)

    # A first row with one bad cell must be reported, and not pass for the header.
    first = data_lines[0]
    while first > 0 and _is_damaged_data(dialect, rows, first - 1, columns, width):
        first -= 1
    return first


def _header_below_data(rows: list[list[str]], data_lines: list[int]) -> int | None:
    """Return the line of a header that stands among the first three rows of data, if one does.

    A title can look like data, as a year alone on its line does.
    """
    third = data_lines[:3][-1]
    for line in range(third, data_lines[0], -1):
        has_values = any(is_value(cell) for cell in rows[line] if cell)
        if not has_values and names_an_ecg(rows[line]):
            return line
    return None


def _is_data(row: list[str], columns: _ValueColumns, width: int) -> bool:
    """Tell whether a row is wide enough, has something in the columns of values, and has only what belongs there."""
    if len(row) < width:
        return False
    for index, holds_timestamps in columns.items():
        fits = is_timestamp if holds_timestamps else is_number
        if row[index] not in MISSING and not fits(row[index]):
            return False
    return any(row[index] for index in columns)


def _is_damaged_data(
    dialect: Dialect, rows: list[list[str]], line: int, columns: _ValueColumns, width: int
) -> bool:
    """Tell whether the row above the first sound one is also a row of samples."""
    row = rows[line]
    is_header = names_an_ecg(row) and not any(map(is_timestamp, row))
    if len(row) != width or is_header or is_note(dialect, dialect.lines[line]):
        return False

    cells = [row[index] for index in columns]
    row_above = rows[line - 1] if line > 0 else []
    is_below_header = len(row_above) == width and names_an_ecg(row_above)
    if is_below_header and any(map(_SPOILT_SAMPLE.search, cells)):
        return True
    return width > 1 and any(map(_is_surely_a_value, cells))


def _is_surely_a_value(cell: str) -> bool:
    """Plain digits are not, since they may number the columns."""
    return is_timestamp(cell) or (is_number(cell) and not cell.isdigit())


def _counts_columns(row: list[str], below: list[list[str]]) -> bool:
    """Tell whether the first row is the 0, 1, 2 that pandas writes above columns with no names."""
    has_index = row[:1] == [""]
    names = row[1:] if has_index else row
    counts_up = names == [str(number) for number in range(len(names))]
    could_be_one_sample = len(names) <= 1 and not has_index
    has_fractions_below = any(re.search(r"[.,]", "".join(cells)) for cells in below)
    return counts_up and has_fractions_below and not could_be_one_sample


def _with_columns_named(dialect: Dialect, numbers: list[str]) -> Dialect:
    """Rewrite a first row of 0, 1, 2 as ch0, ch1, ch2, so that it cannot pass for samples."""
    header = dialect.delimiter.join(f"ch{number}" if number else "" for number in numbers)
    return replace(dialect, lines=[header, *dialect.lines[1:]])


def _is_one_column_with_decimal_commas(
    dialect: Dialect, rows: list[list[str]], worded: list[int], first_data: int
) -> bool:
    """Settle whether ``12,5`` is one number or two: by the numbers, then by the header. Refuse it if neither tells."""
    lines = [line.strip() for line in dialect.lines[first_data:] if line.strip(' ,"') not in MISSING]
    # The last line may have been cut off.
    whole_lines = lines[:-1]
    if not lines or not all(map(_WITH_DECIMAL_COMMA.fullmatch, whole_lines or lines)):
        return False
    if any(map(_cannot_be_two_numbers, whole_lines)):
        return True

    by_header = _header_has_one_column(dialect, rows, worded)
    if by_header is not None:
        return by_header
    before_commas = [float(line.partition(",")[0].replace("−", "-")) for line in whole_lines]
    if is_ramp(np.array(before_commas)):  # times or row numbers
        return False
    raise EcgnetsError(
        f"{dialect.path}: '{lines[0]}' on line {first_data + 1} could be two leads or one number with a decimal "
        "comma. Add a header row that names the columns."
    )


def _cannot_be_two_numbers(line: str) -> bool:
    return "," not in line or bool(_NO_TWO_NUMBERS.search(line))


def _header_has_one_column(dialect: Dialect, rows: list[list[str]], worded: list[int]) -> bool | None:
    """Tell whether the lines above the samples describe one column or two. Return None if they do not say."""
    if not worded:
        return None
    lines = [dialect.lines[line] for line in worded]
    last_row = rows[worded[-1]]
    if len(last_row) == 2 and not is_note(dialect, lines[-1]):
        return False
    if stated_unit(lines) or names_an_ecg(last_row):
        return True
    return None
