"""Find the samples in a text file, below whatever titles, notes and header rows it has."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_ramp, is_time_name
from ecgnets.io.limits import MAX_CHANNELS
from ecgnets.io.text.dialect import MISSING, SPACE, Dialect, is_number, is_value
from ecgnets.io.text.header import has_only_units, is_unit_row, stated_rate, stated_unit
from ecgnets.io.text.timestamps import is_timestamp
from ecgnets.io.units import split_unit

# A note on a line of its own or beside a sample. The space tells it from a spreadsheet's #N/A.
COMMENT = re.compile(r"(?m)^#[ *#a-z].*|^```.*|(?<=[\dN])[\t ,;]{1,9}#[ *].*")
_REMARKS = re.compile(r"(?i)comment|remark|note")
# A row that Shimmer puts between the names and the units.
_CALIBRATION_ROW = re.compile(r"(?:(?:CAL|UNCAL|RAW)\W+)+(?:CAL|UNCAL|RAW)\W*")
_WITH_DECIMAL_COMMA = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
# Nobody writes a whole number as -0, with a leading zero or with an exponent.
_NO_TWO_NUMBERS = re.compile(r"^-0,|,0\d|[eE]")
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s[(\[][^)\]]*[)\]]|\s#)?")
_REMEDY = "Give one row a sample and one column a lead."


@dataclass(frozen=True)
class Layout:
    """The line where the samples start, counted from 0, their first rows, and what stands above them."""

    dialect: Dialect
    first_line: int
    rows: list[list[str]]
    labels: list[str]
    titles: list[str]
    # As in a `Device`.
    noise: str | None = None
    constant: str | None = None


def find_layout(dialect: Dialect) -> Layout:
    """Tell the titles, the header and the samples apart in a file's first lines.

    The later half of those lines is taken for samples, and tells the table's width and which columns hold values.
    The samples begin at the first row that fits. Of the worded rows above it, the last one or two may be the names
    and the units, and the rest are titles.
    """
    rows = [dialect.cells(COMMENT.sub("", line) if line[:1] != "#" else line) for line in dialect.lines]
    if max(map(len, rows)) > MAX_CHANNELS:
        raise EcgnetsError(f"{dialect.path}: has more than {MAX_CHANNELS:,} columns. {_REMEDY}")
    filled = [line for line, row in enumerate(rows) if any(row)]
    later_rows = [rows[line] for line in filled[len(filled) // 2 :]]
    width = int(np.median([len(row) for row in later_rows]) + 0.5) if later_rows else 0
    first = _first_data_line(dialect, rows, _value_columns(later_rows, width), width)
    if first == 0 and _counts_columns(rows[:3]):
        names = dialect.delimiter.join(f"ch{name}" if name else "" for name in rows[0])
        return find_layout(replace(dialect, lines=[names, *dialect.lines[1:]]))

    above = [line for line in filled if line < first]
    worded = [
        line for line in above if re.search(r"\w", dialect.lines[line]) and rows[line][0] not in MISSING[1:]
    ]
    if dialect.delimiter == "," and _is_one_column_with_decimal_commas(dialect, rows, worded, first):
        return find_layout(replace(dialect, delimiter=";"))
    if width == 1 and worded and (ragged := _ragged_layout(dialect, worded)):
        return ragged
    labels, n_header_rows = _labels(dialect, [dialect.lines[line] for line in worded], width)
    titles = [dialect.lines[line].strip("#\t ;,") for line in worded[: len(worded) - n_header_rows]]
    # Empty rows straight below a header may be missing samples, on which the other rows' times depend.
    if not above:
        start = 0
    elif n_header_rows:
        start = above[-1] + 1
    else:
        start = first
    return Layout(dialect, start, [row for row in rows[first:] if any(row)], labels, titles)


def _ragged_layout(dialect: Dialect, above: list[int]) -> Layout | None:
    """Find a header such as ``ecg,event`` over rows of which nearly all have only the sample."""
    header = dialect.lines[above[-1]]
    below = dialect.lines[above[-1] + 1 :]
    for delimiter in ",\t;":
        ragged = replace(dialect, delimiter=delimiter)
        name, *others = labels = ragged.cells(header) or [""]
        is_header = others and all(kind_of(x, None) is Kind.OTHER or _REMARKS.search(x) for x in others)
        has_decimal_commas = delimiter == "," and any(re.fullmatch(r"-?\d+,\d+", x) for x in below)
        if is_header and _names_an_ecg([name]) and not has_decimal_commas:
            rows = [row for line in below if any(row := ragged.cells(line))]
            titles = [dialect.lines[line].strip("#\t ;,") for line in above[:-1]]
            return Layout(ragged, above[-1] + 1, rows, labels, titles)
    return None


def _first_data_line(dialect: Dialect, rows: list[list[str]], columns: dict[int, bool], width: int) -> int:
    data = [line for line, row in enumerate(rows) if len(row) >= width and _is_data(row, columns)]
    if not data:
        raise EcgnetsError(f"{dialect.path}: holds no table of numbers. {_REMEDY}")
    if (header := _header_below_data(rows, data)) is not None:
        return next(line for line in data if line > header)
    # A first row with one bad cell must be reported, and not pass for the header.
    first = data[0]
    while first and _is_damaged_data(dialect, rows, first - 1, columns, width):
        first -= 1
    return first


def _header_below_data(rows: list[list[str]], data: list[int]) -> int | None:
    """A title can look like data, as a year alone on its line does. But then a header follows within two such."""
    third = data[:3][-1]
    for line in range(third, data[0], -1):
        has_values = any(is_value(cell) for cell in rows[line] if cell)
        if not has_values and _names_an_ecg(rows[line]):
            return line
    return None


def _value_columns(rows: list[list[str]], width: int) -> dict[int, bool]:
    """Return, for each column that holds values and not remarks, whether those are timestamps."""
    columns = {}
    for index in range(width):
        cells = [row[index] for row in rows if len(row) > index and row[index]]
        if sum(map(is_value, cells)) > len(cells) / 2:
            columns[index] = sum(map(is_timestamp, cells)) > len(cells) / 2
    return columns


def _is_data(row: list[str], columns: dict[int, bool]) -> bool:
    filled = [
        (row[index], is_timestamp if is_time else is_number)
        for index, is_time in columns.items()
        if row[index]
    ]
    return bool(filled) and all(cell in MISSING or fits(cell) for cell, fits in filled)


def _is_damaged_data(
    dialect: Dialect, rows: list[list[str]], line: int, columns: dict[int, bool], width: int
) -> bool:
    row = rows[line]
    is_header = _names_an_ecg(row) and not any(map(is_timestamp, row))
    if len(row) != width or is_header or _is_note(dialect, dialect.lines[line]):
        return False
    cells = [row[index] for index in columns]
    is_below_header = line > 0 and len(rows[line - 1]) == width and _names_an_ecg(rows[line - 1])
    if is_below_header and any(re.search(r"\d[.,]\d|^#[A-Z]+[/!?]", cell) for cell in cells):
        return True
    return width > 1 and any(is_timestamp(x) or (is_number(x) and not x.isdigit()) for x in cells)


def _is_note(dialect: Dialect, line: str) -> bool:
    return bool(stated_unit([line]) or stated_rate(dialect.path, [line]) or re.search(r"\w: ", line))


def _names_an_ecg(row: list[str]) -> bool:
    return is_unit_row(row) or any(
        kind_of(*split_unit(cell)) is Kind.ECG or is_time_name(cell) for cell in row
    )


def _counts_columns(rows: list[list[str]]) -> bool:
    """Tell whether the first row is the 0, 1, 2 that pandas writes above columns with no names."""
    names = rows[0][1:] if rows[0][:1] == [""] else rows[0]
    has_fractions = any(re.search(r"[.,]", cell) for row in rows[1:] for cell in row)
    return (
        names == [str(n) for n in range(len(names))]
        and (len(names) > 1 or names != rows[0])
        and has_fractions
    )


def _is_one_column_with_decimal_commas(
    dialect: Dialect, rows: list[list[str]], above: list[int], first: int
) -> bool:
    """Settle whether ``12,5`` is one number or two."""
    lines = [line.strip() for line in dialect.lines[first:] if line.strip(' ,"') not in MISSING]
    # The last line may have been cut off.
    whole_lines = lines[:-1]
    if not lines or not all(map(_WITH_DECIMAL_COMMA.fullmatch, whole_lines or lines)):
        return False
    if any(_NO_TWO_NUMBERS.search(line) or "," not in line for line in whole_lines):
        return True
    titles = [dialect.lines[line] for line in above]
    if above:
        if len(rows[above[-1]]) == 2 and not _is_note(dialect, titles[-1]):
            return False
        if stated_unit(titles) or _names_an_ecg(rows[above[-1]]):
            return True
    before_commas = [float(line.partition(",")[0].replace("−", "-")) for line in whole_lines]
    if is_ramp(np.array(before_commas)):
        return False
    raise EcgnetsError(
        f"{dialect.path}: '{lines[0]}' on line {first + 1} could be two leads or one number with a decimal "
        "comma. Add a header row that names the columns."
    )


def _labels(dialect: Dialect, lines: list[str], width: int) -> tuple[list[str], int]:
    """Return the columns' labels, as in ``II (mV)``, and how many of the last lines they took."""
    units, n_unit_rows = _units(dialect, lines, width)
    above = lines[: len(lines) - n_unit_rows]
    names = _names(dialect, above[-1], width) if above else None
    n_rows = n_unit_rows + (names is not None)
    names = names or [""] * width
    units += [""] * (len(names) - width)
    labels = [f"{name} ({unit})".strip() if unit else name for name, unit in zip(names, units, strict=True)]
    return labels, n_rows


def _units(dialect: Dialect, lines: list[str], width: int) -> tuple[list[str], int]:
    """Return the units that the last line gives, if it does, and how many lines lie below the names."""
    row = _header_cells(dialect, lines[-1], width) if lines else []
    if not lines or len(row) != width or stated_unit(lines[-1:]):
        return [""] * width, 0
    n_rows = 2 if len(lines) > 2 and _CALIBRATION_ROW.fullmatch(lines[-2]) else 1
    above = _header_cells(dialect, lines[-1 - n_rows], width) if len(lines) > 1 else []
    is_below_names = len(above) == width and _names_an_ecg(above) and not _is_note(dialect, lines[-2])
    if is_unit_row(row) or (is_below_names and has_only_units(row)):
        return [unit.strip("()[]-") for unit in row], n_rows
    return [""] * width, 0


def _names(dialect: Dialect, line: str, width: int) -> list[str] | None:
    """Return the columns' names, or None if the line is a title."""
    if _is_note(dialect, line):
        return None
    row = _header_cells(dialect, line, width)
    names_an_ecg = _names_an_ecg(row)
    if len(row) == width:
        # Above one column, a row such as "patient=Doe" or "Lead,Lead I" is not its name.
        is_a_pair = re.match(r"(?i)\W*lead,", line) or (
            not names_an_ecg and re.search(r"[\s,=:]", line.strip())
        )
        return None if width == 1 and is_a_pair else row
    if names_an_ecg and len(row) > width > 1 and dialect.delimiter != SPACE:
        return row  # the last columns are filled in only a few rows
    if names_an_ecg and 1 < len(row) < width:
        # R's row numbers and a date split from its clock have no name. Some rows end with a delimiter.
        is_trailing = not any(dialect.cells(x)[-1] for x in dialect.lines[-20:] if x.strip())
        padding = [""] * (width - len(row))
        return row + padding if is_trailing else padding + row
    return None


def _header_cells(dialect: Dialect, line: str, width: int) -> list[str]:
    line = line.lstrip("#% ")
    row = dialect.cells(line)
    if dialect.delimiter == SPACE and len(row) > width:  # names with spaces in them
        spaced = re.split(r"\s{2,}|\t", line.strip())
        row = spaced if len(spaced) == width else _WORD_WITH_UNIT.findall(line)
    while len(row) > width and not row[-1]:
        row.pop()
    return row
