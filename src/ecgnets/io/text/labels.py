"""Read the columns' names and units from the last worded lines above a table of samples."""

import re

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.text.dialect import SPACE, Dialect
from ecgnets.io.text.header import has_only_units, is_unit_row, stated_rate, stated_unit
from ecgnets.io.units import split_unit

# A row that Shimmer puts between the names and the units.
_CALIBRATION_ROW = re.compile(r"(?:(?:CAL|UNCAL|RAW)\W+)+(?:CAL|UNCAL|RAW)\W*")
# Such as "II", "II (mV)" or "sample #".
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s[(\[][^)\]]*[)\]]|\s#)?")
# Whether rows end with a delimiter is judged by so many of the last lines.
_JUDGED_LINES = 20


def is_note(dialect: Dialect, line: str) -> bool:
    """Tell whether a line states a unit or a rate, or has the form ``key: value``."""
    return bool(stated_unit([line]) or stated_rate(dialect.path, [line]) or re.search(r"\w: ", line))


def names_an_ecg(row: list[str]) -> bool:
    """Tell whether a row belongs to a recording's header: it gives units, or names a lead or a time."""
    return is_unit_row(row) or any(map(_names_a_lead_or_time, row))


def _names_a_lead_or_time(label: str) -> bool:
    return kind_of(*split_unit(label)) is Kind.ECG or is_time_name(label)


def find_labels(dialect: Dialect, lines: list[str], width: int) -> tuple[list[str], int]:
    """Return the columns' labels, as in ``II (mV)``, and how many of the last lines they took."""
    units, n_header_rows = _units(dialect, lines, width)
    above_units = lines[: len(lines) - n_header_rows]
    names = _names(dialect, above_units[-1], width) if above_units else None
    if names is not None:
        n_header_rows += 1

    names = names or [""] * width
    units += [""] * (len(names) - width)
    labels = [f"{name} ({unit})".strip() if unit else name for name, unit in zip(names, units, strict=True)]
    return labels, n_header_rows


def _units(dialect: Dialect, lines: list[str], width: int) -> tuple[list[str], int]:
    """Return the units that the last line gives, if it does, and how many lines lie below the names."""
    no_units = ([""] * width, 0)
    if not lines:
        return no_units
    row = _header_cells(dialect, lines[-1], width)
    if len(row) != width or stated_unit(lines[-1:]):
        return no_units

    has_calibration_row = len(lines) > 2 and _CALIBRATION_ROW.fullmatch(lines[-2])
    n_rows = 2 if has_calibration_row else 1
    is_below_names = False
    if len(lines) > 1:
        names = _header_cells(dialect, lines[-1 - n_rows], width)
        is_below_names = len(names) == width and names_an_ecg(names) and not is_note(dialect, lines[-2])
    if is_unit_row(row) or (is_below_names and has_only_units(row)):
        return [unit.strip("()[]-") for unit in row], n_rows
    return no_units


def _names(dialect: Dialect, line: str, width: int) -> list[str] | None:
    """Return the columns' names, or None if the line is a title."""
    if is_note(dialect, line):
        return None
    row = _header_cells(dialect, line, width)
    if len(row) == width:
        return None if width == 1 and _is_key_and_value(line, row) else row
    if not names_an_ecg(row):
        return None
    if len(row) > width > 1 and dialect.delimiter != SPACE:
        return row  # the last columns are filled in only a few rows
    if 1 < len(row) < width:
        # R's row numbers and a date split from its clock have no name. Some rows end with a delimiter.
        padding = [""] * (width - len(row))
        return row + padding if _rows_end_with_delimiter(dialect) else padding + row
    return None


def _is_key_and_value(line: str, row: list[str]) -> bool:
    """Above one column, a row such as ``patient=Doe`` or ``Lead,Lead I`` is not its name."""
    if re.match(r"(?i)\W*lead,", line):
        return True
    has_separator = re.search(r"[\s,=:]", line.strip())
    return bool(has_separator) and not names_an_ecg(row)


def _rows_end_with_delimiter(dialect: Dialect) -> bool:
    lines = [line for line in dialect.lines[-_JUDGED_LINES:] if line.strip()]
    return not any(dialect.cells(line)[-1] for line in lines)


def _header_cells(dialect: Dialect, line: str, width: int) -> list[str]:
    """Split a line of the header, if possible into no more cells than the table has columns."""
    line = line.lstrip("#% ")
    row = dialect.cells(line)
    if dialect.delimiter == SPACE and len(row) > width:  # names with spaces in them
        widely_spaced = re.split(r"\s{2,}|\t", line.strip())
        row = widely_spaced if len(widely_spaced) == width else _WORD_WITH_UNIT.findall(line)
    while len(row) > width and not row[-1]:
        row.pop()
    return row
