"""Read a recording from a text table: a spreadsheet's CSV, rdsamp's output or a watch's export."""

import re
import warnings
from itertools import compress, islice
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead_names import Kind, kind_of
from ecgnets.io.recording import Recording
from ecgnets.io.text.dialect import MISSING, Dialect, decimal_mark, is_number, is_value, sniff, to_numbers
from ecgnets.io.text.header import rate_of_interval, stated_lead, stated_rate, stated_unit
from ecgnets.io.text.layout import Layout, find_layout
from ecgnets.io.text.timestamps import is_timestamp, parse_timestamps
from ecgnets.io.time_axis import Column, is_time_name, leads_of_columns
from ecgnets.io.units import millivolts_per, split_unit

# So many empty rows on end are missing samples. Fewer are taken for layout.
_SHORTEST_GAP = 3


def read_text(path: Path, fs: float | None) -> Recording:
    """Load a text file with a row for each sample and a column for each lead."""
    layout = find_layout(sniff(path))
    columns = _columns(layout)
    if interval_rate := rate_of_interval(layout.labels[0]):
        columns[0] = ("sample", columns[0][1])
    leads = leads_of_columns(path, columns, interval_rate or stated_rate(path, layout.titles) or fs)
    for lead in leads:
        lead._unit = lead._unit or stated_unit(layout.titles)
    if len(leads) == 1 and not leads[0].name:
        leads[0].name = stated_lead(layout.titles)
    return Recording(path.stem, path, leads, layout.titles)


def may_hold_samples(path: Path) -> bool:
    """Tell a recording, even a damaged one, from the notes and lists of subjects that lie beside it."""
    try:
        dialect = sniff(path)
        if stated_rate(path, dialect.lines[:50]):
            return True
    except (EcgnetsError, OSError):
        return True
    rows = [cells for line in dialect.lines if any(cells := dialect.cells(line))]
    if not rows:
        return True
    names = [split_unit(cell) for cell in rows[0]]
    if any(
        millivolts_per(unit) or (len(name) < 12 and kind_of(name, unit) is Kind.ECG) for name, unit in names
    ):
        return any(is_number(cell) for row in rows for cell in row)
    if any(re.fullmatch(r"(?i)(record|subject|patient)([ _]?(id|name))?|id|group|age", x) for x in rows[0]):
        return False
    last = rows[len(rows) // 2 :]
    return sum(all(map(is_value, row)) for row in last) > len(last) / 2


def _columns(layout: Layout) -> list[Column]:
    dialect, path = layout.dialect, layout.dialect.path
    width = max(map(len, layout.rows))
    labels = layout.labels + [""] * (width - len(layout.labels))
    heads = [[row[i] for row in layout.rows if row[i:] and row[i] not in MISSING] for i in range(width)]
    stamps = [index for index, cells in enumerate(heads) if sum(map(is_timestamp, cells)) > len(cells) / 2]
    remarks = [index for index, cells in enumerate(heads) if _holds_remarks(labels[index], cells)]
    cells = [cell for head in heads for cell in head]
    decimal = decimal_mark(path, cells)
    # Beside decimal commas, pandas would take the point in 1.234 for a decimal point all the same.
    is_grouped = decimal == "," and any("." in cell and is_number(cell) for cell in cells)
    text = range(width) if is_grouped else stamps + remarks
    frame = dialect.parse(layout.first_line, width, decimal, text, (*MISSING, ","))
    frame = _without_layout_rows(dialect, frame, has_times=bool(stamps) or any(map(is_time_name, labels)))

    columns = []
    for index, label in enumerate(labels):
        column = frame[index]
        if index in stamps and not any(":" in cell for cell in heads[index]):
            continue  # a date, with the clock in another column
        if index in stamps:
            times = parse_timestamps(column)
            _refuse_any(path, column[np.isnat(times)].dropna(), "a time. Correct or remove that row")
            columns.append((label if is_time_name(label) else "time", times))
        elif index not in remarks:
            numbers, others = to_numbers(column, decimal)
            _refuse_any(path, others, "a number. Correct it, or write NaN for a missing sample")
            if index >= len(layout.labels) and (line := numbers.first_valid_index()):
                raise EcgnetsError(
                    f"{path}: line {line} has too many cells. Give every row the same columns."
                )
            if label or numbers.notna().any():
                columns.append((label, numbers.to_numpy(dtype=float)))
    return columns


def _holds_remarks(label: str, cells: list[str]) -> bool:
    """Tell a column of words, which is left out, from a lead or a time whose numbers cannot be read."""
    is_needed = is_time_name(label) or kind_of(*split_unit(label)) is Kind.ECG
    values = [
        cell for cell in cells if is_value(cell) or (is_needed and re.match(r"-?\d[\d.,]* ?\w+$", cell))
    ]
    return len(values) < len(cells) / 2


def _refuse_any(path: Path, cells: pd.Series, expected: str) -> None:
    if len(cells):
        raise EcgnetsError(
            f"{path}: line {cells.index[0]} has {cells.iloc[0][:40]!r} in place of {expected}."
        )


def _without_layout_rows(dialect: Dialect, frame: pd.DataFrame, *, has_times: bool) -> pd.DataFrame:
    """Drop the empty rows that are layout, and keep those that are missing samples."""
    is_void = frame.isna().all(axis=1).to_numpy()
    if not is_void.any():
        return frame
    if has_times:
        return frame[~is_void]
    # pandas reads both NaN and an empty line as a missing value, so the lines themselves must tell.
    keep, could_be_sample = ~is_void, np.zeros(len(frame), bool)
    with dialect.open() as file:
        lines = compress(islice(file, frame.index[0] - 1, None), is_void.tobytes())
        for row, line in zip(np.flatnonzero(is_void).tolist(), lines, strict=False):
            keep[row] = bool(line.strip(" \t\n\x1a,;|"))
            could_be_sample[row] = not keep[row] and (frame.shape[1] == 1 or dialect.delimiter in line)
    edges = np.flatnonzero(np.diff(could_be_sample, prepend=False, append=False)).reshape(-1, 2)
    doubtful = []
    for start, stop in edges[edges[:, 1] < len(frame)]:
        if stop - start >= _SHORTEST_GAP:
            keep[start:stop] = True
        elif start > 0:
            doubtful.append(frame.index[start])
    if 0 < len(doubtful) < keep.sum() - 1:  # an empty row after every row is plainly layout
        warnings.warn(
            f"{dialect.path}: {len(doubtful)} empty row(s), the first on line {doubtful[0]}, are left out. "
            "If they are missing samples, write NaN in them.",
            EcgnetsWarning,
            stacklevel=2,
        )
    return frame[keep]
