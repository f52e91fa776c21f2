"""Read users' tables of features, labels and groups in any dialect.

The header is found among the file's first lines, and pandas parses what is below it. Each column is then made numeric
if all its cells allow that. What people add to a table by hand is left out: titles, a row of units, a row of totals.
"""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.output import FORMULA_START
from ecgnets.io.text.dialect import (
    MISSING,
    Dialect,
    decimal_mark,
    is_number,
    is_value,
    sniff,
    to_numbers,
)
from ecgnets.io.text.table_header import header_line
from ecgnets.io.units import is_other_quantity, millivolts_per

# What is left around a table that was copied from a chat or a README.
_FENCE = re.compile(r"(?m)^ *(```|~~~).*|^[| :]*-{3}[| :-]*$")
# Its groups are a number and the short word behind it.
_WITH_UNIT = r"([+−-]?[\d.,]*\d) ?([^\d\s.,]\S{0,7})"
_TOTALS = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt")
# The kinds of dtype that pandas has already parsed: integers, floats and booleans.
_PARSED_KINDS = "iufb"
# From here on, a float64 cannot hold every whole number.
_EXACT_INTEGERS = 2**53


def read_table(path: str | Path, *, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """Read a table with a header row, whatever its encoding, delimiter and decimal mark.

    Title rows and blank rows are left out. A column of numbers and missing values is numeric, unless it
    has leading zeros or is one of the ``text_columns``, which match in any letter case.
    """
    frame = read_lined_table(path, text_columns=text_columns)
    if frame.empty:
        raise EcgnetsError(f"{path}: has no rows below its header. Give a table with a row for each item.")
    return frame.reset_index(drop=True)


def read_lined_table(path: str | Path, *, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """As `read_table`, but the rows are indexed by their lines in the file, and there may be none."""
    path = Path(path).expanduser()
    try:
        dialect = sniff(path, check_all=True)
        rows = [dialect.cells(_FENCE.sub("", line)) for line in dialect.lines]
        header = header_line(dialect, rows)
        names = _column_names(rows[header:])
        body = rows[header + 1 :]
        text_indices = _text_indices(names, body, text_columns)
        decimal = decimal_mark(path, _cells_outside(body, text_indices))
        frame = _parse_body(dialect, header + 1, len(names), decimal, text_indices)
    except OSError as error:
        raise EcgnetsError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    frame = _without_units_and_totals(path, frame)

    columns = {}
    for index, name in enumerate(names):
        column = frame[index]
        if not name and column.isna().all():
            continue
        if index >= len(rows[header]):
            raise EcgnetsError(
                f"{path}: line {column.first_valid_index()} has more cells than the header on line "
                f"{header + 1}. Name every column, and quote cells that hold '{dialect.delimiter}'."
            )
        if name in columns:
            raise EcgnetsError(f"{path}: two columns are named '{name}'. Rename one.")
        if index not in text_indices:
            column = _typed(_without_unit(name, column), decimal)
            _mention_odd_cell(path, name, column, decimal)
        columns[name or f"Unnamed: {index}"] = column
    _mention_code_page(dialect)
    return pd.DataFrame(columns)


def warn_of_lookalikes(path: Path, column: pd.Series) -> None:
    """Warn of two spellings of one name. They would make two classes, or put a patient on both sides of a split."""
    first_spellings: dict[str, str] = {}
    for name in column.astype(str).unique():
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(". ")
        other = first_spellings.setdefault(plain, name)
        # Single letters are codes, in which case matters.
        if other != name and len(name) > 1:
            message = f"column '{column.name}' has both '{other}' and '{name}', which count as different"
            warnings.warn(
                f"{path}: {message}. If they are one, spell them alike.", EcgnetsWarning, stacklevel=2
            )


def _column_names(rows: list[list[str]]) -> list[str]:
    """Return the names in the first row, and an empty one for each column that only the other rows have."""
    width = max(len(row) for row in rows)
    names = [_restored(name) for name in rows[0]]
    return names + [""] * (width - len(names))


def _text_indices(names: list[str], body: list[list[str]], text_columns: Iterable[str]) -> set[int]:
    """Return the columns that stay text: those that were asked for, and those with leading zeros."""
    wanted = {name.casefold() for name in text_columns}
    indices = {index for index, name in enumerate(names) if name.casefold() in wanted}
    for row in body:
        indices.update(index for index, cell in enumerate(row) if re.fullmatch(r"0\d+", cell))
    return indices


def _cells_outside(rows: list[list[str]], columns: set[int]) -> Iterator[str]:
    """Yield the cells of all the columns but these."""
    for row in rows:
        yield from (cell for index, cell in enumerate(row) if index not in columns)


def _parse_body(
    dialect: Dialect, first_line: int, width: int, decimal: str, text_indices: set[int]
) -> pd.DataFrame:
    """Parse the rows below the header, trim their text, and drop the blank ones."""
    with dialect.open(first_line) as file:
        body = io.StringIO(_FENCE.sub("", file.read()))
    # With a decimal comma, pandas would take the point in 1.234 for a decimal point all the same.
    as_text = text_indices if decimal == "." else range(width)
    frame = dialect.parse(body, first_line, width, decimal, text=as_text, missing=[""])
    for index in frame:
        if frame[index].dtype.kind not in _PARSED_KINDS:
            frame[index] = _trimmed(frame[index])
    return frame.dropna(how="all")


def _without_units_and_totals(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a row of units below the header and a row of totals at the end, and say so."""
    if len(frame) < 3:
        return frame
    left_out = {}
    if _is_row_of_units(_row_as_text(frame, 0), below=_row_as_text(frame, 1)):
        left_out[frame.index[0]] = "units"
    last_label = _row_as_text(frame, -1)[0]
    if _TOTALS.fullmatch(last_label) and (frame[0] == last_label).sum() == 1:
        left_out[frame.index[-1]] = "totals"

    for line, what in left_out.items():
        warnings.warn(f"{path}: line {line} is taken for {what}, and left out.", EcgnetsWarning, stacklevel=3)
    return frame.drop(index=list(left_out))


def _row_as_text(frame: pd.DataFrame, position: int) -> list[str]:
    return [str(cell) for cell in frame.iloc[position].astype(object).fillna("")]


def _is_row_of_units(row: list[str], below: list[str]) -> bool:
    """Tell whether a row has words above the numbers of the next, or at least nothing above its words."""
    pairs = list(zip(row, below, strict=True))
    over_numbers = [cell for cell, lower in pairs if is_number(lower)]
    if not over_numbers or any(map(is_number, over_numbers)):
        return False
    units = [cell for cell in over_numbers if cell not in MISSING]
    if len(units) > len(over_numbers) / 2:
        return True
    over_words = [cell for cell, lower in pairs if not is_value(lower)]
    return bool(over_words) and all(cell in MISSING for cell in over_words)


def _trimmed(column: pd.Series) -> pd.Series:
    """Strip a column's text of padding and of DOS's end-of-file mark. What is then empty is missing."""
    changes = {}
    for cell in column.unique():
        if isinstance(cell, str):
            trimmed = _restored(cell.strip().strip("\x1a")) or None
            if trimmed != cell:
                changes[cell] = trimmed
    if not changes:
        return column
    return column.map(lambda cell: changes.get(cell, cell))


def _without_unit(name: str, column: pd.Series) -> pd.Series:
    """Read ``0.5 mV`` as 0.5 if that is the column's unit: the one in its name, or in all of its cells."""
    if column.dtype.kind in _PARSED_KINDS:
        return column
    parts = column.dropna().astype(str).str.extract(f"^{_WITH_UNIT}$")
    numbers = parts[0]
    units = parts[1].dropna().unique()
    if len(units) != 1 or not _is_unit(units[0]):
        return column

    is_in_name = re.search(rf"[\W_]{re.escape(units[0])}\W*$", name, re.I)
    if not (is_in_name or numbers.notna().all()):
        return column
    has_unit = numbers.notna().reindex(column.index, fill_value=False)
    return column.astype(object).mask(has_unit, numbers)


def _mention_odd_cell(path: Path, name: str, column: pd.Series, decimal: str) -> None:
    """Warn if a cell that is nearly a number keeps a column from being numeric.

    ``(0.5)`` may be negative or an aside, and ``5 uV`` in another unit than the rest, so neither is read.
    """
    if column.dtype.kind in _PARSED_KINDS:
        return
    numbers, others = to_numbers(column, decimal)
    if not 0 < len(others) < numbers.count():
        return
    cell = others.iloc[0]
    is_bracketed = re.fullmatch(r"\([\d.,]+\)", cell)
    with_unit = re.fullmatch(_WITH_UNIT, cell)
    if is_bracketed or (with_unit and _is_unit(with_unit[2])):
        message = f"line {others.index[0]} has '{cell}' among the numbers of column '{name}'"
        warnings.warn(
            f"{path}: {message}, which is therefore text. Write a plain number.", EcgnetsWarning, stacklevel=3
        )


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text)) or is_other_quantity(text) or text in ("kg", "cm", "mm", "m")


def _typed(column: pd.Series, decimal: str) -> pd.Series:
    """Return a column as integers or floats if it has only numbers and missing values, and else as text."""
    numbers, others = to_numbers(column, decimal)
    if len(others) or numbers.isna().all():
        text = column.map(str, na_action="ignore")
        if decimal == "," and numbers.notna().any():
            # So that a caller who looks for the cell that is no number finds the right one.
            text = text.mask(numbers.notna(), text.str.replace(",", "."))
        return text
    if numbers.dtype.kind != "f":
        return numbers
    # Blank rows have made floats of a column of whole numbers.
    is_whole = (numbers % 1 == 0) & (numbers.abs() < _EXACT_INTEGERS)
    return numbers.astype("int64") if is_whole.all() else numbers


def _mention_code_page(dialect: Dialect) -> None:
    """Warn if a word's spelling depends on a code page that was guessed."""
    if dialect.encoding.startswith("cp"):
        with dialect.open() as file:
            word = re.search(r"\w*[^\0-\x7fµ°]\w*", file.read())
        if word:
            message = (
                f"is not UTF-8, and was read as {dialect.encoding}. If '{word[0]}' is wrong, save it as UTF-8"
            )
            warnings.warn(f"{dialect.path}: {message}.", EcgnetsWarning, stacklevel=3)


def _restored(cell: str) -> str:
    """Remove the apostrophe that `write_table` puts before text that looks like a formula."""
    return re.sub(f"^'{FORMULA_START}", "", cell)
