"""Write tables of results. For a short recording, building data frames would take longer than the analysis."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnets._files import written_whole

if TYPE_CHECKING:
    import pandas as pd

# Each column's name, and its cells as a list, an array or `Coded`. None and NaN are empty cells.
Columns = Mapping[str, Any]

# A spreadsheet runs a cell that starts with one of these as a formula, unless an apostrophe comes first.
FORMULA_START = r"(?='*[=+@\t\r-])"
_FORMULA = re.compile(FORMULA_START)
# Cells become Python objects in blocks of so many rows, which bounds the memory that they take.
_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Coded:
    """A column of a few texts, and for each row the index of its own."""

    codes: np.ndarray
    texts: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice) -> "Coded":
        return Coded(self.codes[rows], self.texts)


def write_table(table: "Columns | pd.DataFrame", path: str | Path) -> None:
    """Write a UTF-8 CSV, whole or not at all. Text that looks like a formula gets an apostrophe in front."""
    names = []
    columns = []
    for name, cells in table.items():
        names.append(_cell(name))
        columns.append(_from_series(cells) if hasattr(cells, "iloc") else cells)
    with (
        written_whole(path) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        n_rows = max(map(len, columns), default=0)
        for start in range(0, n_rows, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            writer.writerows(zip(*[_cells(column[rows]) for column in columns], strict=True))


def columns_of(rows: Iterable[Sequence[Any]], names: Sequence[str]) -> dict[str, list[Any]]:
    """Turn rows, of which there may be none, into columns."""
    rows = list(rows)
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def _from_series(series: "pd.Series") -> np.ndarray:
    """Return a pandas column as an array. Unless it is plain numbers, its missing cells become empty texts."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy()
    return np.where(series.isna(), "", series.astype(object))


def _cells(column: Any) -> list[Any]:
    """Return a column's cells as the CSV writer should get them."""
    if isinstance(column, Coded):
        texts = list(map(_cell, column.texts))
        return [texts[code] for code in column.codes.tolist()]
    if not isinstance(column, np.ndarray) or column.dtype.kind == "O":
        return list(map(_cell, column))
    if column.dtype.kind == "f":
        return _float_cells(column)

    cells = column.tolist()
    has_formulas = column.dtype.kind == "U" and any(map(_FORMULA.match, set(cells)))
    return list(map(_cell, cells)) if has_formulas else cells


def _float_cells(column: np.ndarray) -> list[Any]:
    """Return floats as cells, with NaN as an empty one."""
    # A float32 that became a Python float would print digits that it does not have.
    is_narrow = column.itemsize < np.dtype(float).itemsize
    cells = column.astype(str).tolist() if is_narrow else column.tolist()
    for index in np.flatnonzero(np.isnan(column)).tolist():
        cells[index] = ""
    return cells


def _cell(value: Any) -> Any:
    """Return one value as text: empty if it is missing, and with an apostrophe if it looks like a formula."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    is_missing = value is None or value != value  # only NaN differs from itself
    return "" if is_missing else str(value)
