"""Read users' tables of features, labels and groups in any dialect."""

import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.output import FORMULA_START
from ecgnets.io.text.dialect import (
    MISSING,
    SPACE,
    Dialect,
    decimal_mark,
    is_number,
    is_value,
    sniff,
    to_numbers,
)
from ecgnets.io.units import is_other_quantity, millivolts_per

# What is left around a table that was copied from a chat or a README.
_FENCE = re.compile(r"(?m)^ *(```|~~~).*|^[| :]*-{3}[| :-]*$")
_WITH_UNIT = r"([+−-]?[\d.,]*\d) ?([^\d\s.,]\S{0,7})"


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
        header = _header_line(dialect, rows)
        width = max(len(row) for row in rows[header:])
        names = [_restored(name) for name in rows[header]] + [""] * (width - len(rows[header]))
        wanted = {name.casefold() for name in text_columns}
        text = {index for index, name in enumerate(names) if name.casefold() in wanted}
        body = rows[header + 1 :]
        text |= {index for row in body for index, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)}
        decimal = decimal_mark(path, (x for row in body for index, x in enumerate(row) if index not in text))
        # With a decimal comma, pandas would take the point in 1.234 for a decimal point all the same.
        with dialect.open(header + 1) as file:
            below = io.StringIO(_FENCE.sub("", file.read()))
        frame = dialect.parse(
            below, header + 1, width, decimal, text if decimal == "." else range(width), [""]
        )
    except OSError as error:
        raise EcgnetsError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error

    for index in frame:
        if frame[index].dtype.kind not in "iufb":
            frame[index] = _trimmed(frame[index])
    frame = _without_units_and_totals(path, frame.dropna(how="all"))
    columns = {}
    for index, name in enumerate(names):
        column = frame[index]
        if not name and column.isna().all():
            continue
        if not name and index > 0 and index >= len(rows[header]):
            raise EcgnetsError(
                f"{path}: line {column.first_valid_index()} has more cells than the header on line "
                f"{header + 1}. Name every column, and quote cells that hold '{dialect.delimiter}'."
            )
        if name in columns:
            raise EcgnetsError(f"{path}: two columns are named '{name}'. Rename one.")
        if index not in text:
            column = _typed(_without_unit(name, column), decimal)
            _mention_odd_cell(path, name, column, decimal)
        columns[name or f"Unnamed: {index}"] = column
    _mention_code_page(dialect)
    return pd.DataFrame(columns)


def warn_of_lookalikes(path: Path, column: pd.Series) -> None:
    """Two spellings of one name would make two classes, or put one patient on both sides of a split."""
    seen: dict[str, str] = {}
    for name in column.astype(str).unique():
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip(". "), name)
        # Single letters are codes, in which case matters.
        if other != name and len(name) > 1:
            message = f"column '{column.name}' has both '{other}' and '{name}', which count as different"
            warnings.warn(
                f"{path}: {message}. If they are one, spell them alike.", EcgnetsWarning, stacklevel=2
            )


def _header_line(dialect: Dialect, rows: list[list[str]]) -> int:
    """Find the header: the first row that is about as full as the table's, and is no title or note."""
    filled = {line: sum(map(bool, row)) for line, row in enumerate(rows) if any(row)}
    if not filled:
        raise EcgnetsError(f"{dialect.path}: the file is empty. Give a table with a header row.")
    counts = list(filled.values())
    usual = Counter(counts[len(counts) // 2 :]).most_common(1)[0][0]
    # A table saved with its index has no name above the first column.
    full = [line for line, n in filled.items() if n + (n > 1 and not rows[line][0]) >= usual]
    if dialect.delimiter == SPACE:  # the words of a title pass for cells
        full = [line for line in full if filled[line] <= usual]
    header = next((line for line in full if not rows[line][0].startswith("#")), full[0])
    # Where the rows below hold numbers, the header is the last row above them that has none there.
    last = rows[full[-1]]
    numeric = [index for index, cell in enumerate(last) if is_number(cell)]
    for line in full:
        if any(is_number(cell) for index, cell in enumerate(rows[line]) if index in numeric):
            above = [other for other in full if other < line]
            if not above:
                if all(map(is_number, rows[line][:-1])) and rows[line][:2] not in (["0", "1"], ["", "0"]):
                    raise EcgnetsError(f"{dialect.path}: has no header. Name the columns in the first row.")
            elif header >= line or header + 1 not in filled or dialect.delimiter == SPACE:
                header = above[-1]
            break
    return header


def _without_units_and_totals(path: Path, frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a row of units below the header and a row of totals at the end, and say so."""
    if len(frame) < 3:
        return frame
    first, second, last = (
        [str(cell) for cell in frame.iloc[row].astype(object).fillna("")] for row in (0, 1, -1)
    )
    over_numbers = [cell for cell, below in zip(first, second, strict=True) if is_number(below)]
    over_words = [cell for cell, below in zip(first, second, strict=True) if not is_value(below)]
    left_out = {}
    if over_numbers and not any(map(is_number, over_numbers)):
        has_units = sum(cell not in MISSING for cell in over_numbers) > len(over_numbers) / 2
        if has_units or (over_words and all(cell in MISSING for cell in over_words)):
            left_out[frame.index[0]] = "units"
    if re.fullmatch(r"(?i)(grand )?totals?:?|sum|summe|gesamt", last[0]) and (frame[0] == last[0]).sum() == 1:
        left_out[frame.index[-1]] = "totals"
    for line, what in left_out.items():
        warnings.warn(f"{path}: line {line} is taken for {what}, and left out.", EcgnetsWarning, stacklevel=3)
    return frame.drop(index=list(left_out))


def _trimmed(column: pd.Series) -> pd.Series:
    changes = {x: _restored(x.strip().strip("\x1a")) or None for x in column.unique() if isinstance(x, str)}
    changes = {cell: new for cell, new in changes.items() if new != cell}
    return column.map(lambda cell: changes.get(cell, cell)) if changes else column


def _without_unit(name: str, column: pd.Series) -> pd.Series:
    """Read ``0.5 mV`` as 0.5 if that is the column's unit: the one in its name, or in all of its cells."""
    if column.dtype.kind in "iufb":
        return column
    parts = column.dropna().astype(str).str.extract(f"^{_WITH_UNIT}$")
    units = parts[1].dropna().unique()
    if len(units) != 1 or not _is_unit(units[0]):
        return column
    is_in_name = re.search(rf"[\W_]{re.escape(units[0])}\W*$", name, re.I)
    numbers = parts[0]
    if not (is_in_name or numbers.notna().all()):
        return column
    has_unit = numbers.notna().reindex(column.index, fill_value=False)
    return column.astype(object).mask(has_unit, numbers)


def _mention_odd_cell(path: Path, name: str, column: pd.Series, decimal: str) -> None:
    """``(0.5)`` may be negative or an aside, and ``5 uV`` in another unit than the rest, so neither is read."""
    if column.dtype.kind in "iufb":
        return
    numbers, others = to_numbers(column, decimal)
    if 0 < len(others) < numbers.count():
        cell = others.iloc[0]
        if re.fullmatch(r"\([\d.,]+\)", cell) or (
            (match := re.fullmatch(_WITH_UNIT, cell)) and _is_unit(match[2])
        ):
            message = f"line {others.index[0]} has '{cell}' among the numbers of column '{name}'"
            warnings.warn(
                f"{path}: {message}, which is therefore text. Write a plain number.", EcgnetsWarning, 3
            )


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text)) or is_other_quantity(text) or text in ("kg", "cm", "mm", "m")


def _typed(column: pd.Series, decimal: str) -> pd.Series:
    numbers, others = to_numbers(column, decimal)
    if len(others) or numbers.isna().all():
        text = column.map(str, na_action="ignore")
        if decimal == "," and numbers.notna().any():
            # So that a caller who looks for the cell that is no number finds the right one.
            text = text.mask(numbers.notna(), text.str.replace(",", "."))
        return text
    # Blank rows have made floats of a column of whole numbers.
    is_whole = numbers.dtype.kind == "f" and ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
    return numbers.astype("int64") if is_whole else numbers


def _mention_code_page(dialect: Dialect) -> None:
    if dialect.encoding.startswith("cp"):
        with dialect.open() as file:
            word = re.search(r"\w*[^\0-\x7fµ°]\w*", file.read())
        if word:
            message = (
                f"is not UTF-8, and was read as {dialect.encoding}. If '{word[0]}' is wrong, save it as UTF-8"
            )
            warnings.warn(f"{dialect.path}: {message}.", EcgnetsWarning, stacklevel=3)


def _restored(cell: str) -> str:
    return re.sub(f"^'{FORMULA_START}", "", cell)
