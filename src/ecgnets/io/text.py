"""Read a recording from a text table: a spreadsheet's CSV, rdsamp's output or a watch's export."""

import re
import warnings
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.dialect import MISSING, SPACE, Dialect, decimal_mark, is_number, sniff, to_numbers
from ecgnets.io.lead_names import Kind, kind_of
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording
from ecgnets.io.text_header import is_unit_row, stated_lead, stated_rate, stated_unit
from ecgnets.io.time_axis import Column, is_ramp, is_time_name, leads_of_columns
from ecgnets.io.timestamps import is_timestamp, parse_timestamps
from ecgnets.io.units import millivolts_per, split_unit

# So many empty rows in a row are missing samples. Fewer are taken for layout.
_SHORTEST_GAP = 3


@dataclass(frozen=True)
class _Layout:
    """Where the samples start, counted from 0, and what the lines above them say."""

    dialect: Dialect
    first_line: int
    rows: list[list[str]]
    labels: list[str]
    titles: list[str]


def read_text(path: Path, fs: float | None) -> Recording:
    """Load a text file with a row for each sample and a column for each lead."""
    layout = _layout(sniff(path))
    columns = _columns(layout)
    leads = leads_of_columns(path, columns, stated_rate(path, layout.titles) or fs)
    for lead in leads:
        lead._unit = lead._unit or stated_unit(layout.titles)
    if len(leads) == 1 and not leads[0].name:
        leads[0].name = stated_lead(layout.titles)
    return Recording(path.stem, path, leads, layout.titles)


def may_hold_samples(path: Path) -> bool:
    """Tell a recording, even a damaged one, from the notes and lists of subjects that lie beside it."""
    try:
        dialect = sniff(path)
    except (EcgnetsError, OSError):
        return True
    rows = [cells for line in dialect.lines if any(cells := dialect.cells(line))]
    if not rows or stated_rate(path, dialect.lines[:50]):
        return True
    names = [split_unit(cell) for cell in rows[0]]
    if any(
        millivolts_per(unit) or (len(name) < 12 and kind_of(name, unit) is Kind.ECG) for name, unit in names
    ):
        return any(is_number(cell) for row in rows for cell in row)
    if any(re.fullmatch(r"(?i)(record|subject|patient)([ _]?(id|name))?|id|group|age", x) for x in rows[0]):
        return False
    last = rows[len(rows) // 2 :]
    return sum(all(map(_is_value, row)) for row in last) > len(last) / 2


def _is_value(cell: str) -> bool:
    return cell in MISSING or is_number(cell) or is_timestamp(cell)


def _layout(dialect: Dialect) -> _Layout:
    rows = [dialect.cells(line) for line in dialect.lines]
    check_channels(dialect.path, max(map(len, rows)))
    last = [row for row in rows if any(row)]
    last = last[len(last) // 2 :]
    # Columns of remarks may stand among the samples, so a row is judged by the columns that hold values.
    width = int(np.median([len(row) for row in last]) + 0.5) if last else 0
    of_values = [
        index
        for index in range(width)
        if sum(bool(cell) and _is_value(cell) for row in last for cell in row[index : index + 1])
        > sum(not _is_value(cell) for row in last for cell in row[index : index + 1])
    ]

    def is_data(row: list[str]) -> bool:
        cells = [cell for index, cell in enumerate(row) if index in of_values]
        return len(row) >= width and any(cells) and all(map(_is_value, cells))

    data_lines = [line for line, row in enumerate(rows) if is_data(row)]
    if not data_lines:
        raise EcgnetsError(
            f"{dialect.path}: holds no table of numbers. Give one row a sample and one column a lead."
        )
    # A title can look like data ("Age,51" above two columns), but not for several rows on end.
    filled = [line for line, row in enumerate(rows) if any(row)]
    early = [line for line in filled[: min(40, len(filled) // 2)] if line > data_lines[0]]
    headings = [line for line in early if not any(map(_is_value, filter(None, rows[line])))]
    first = data_lines[0]
    if (
        headings
        and sum(line < headings[-1] for line in data_lines) <= 2
        and _names_an_ecg(rows[headings[-1]])
    ):
        first = next(line for line in data_lines if line > headings[-1])
    if first == 0 and _counts_columns(rows[:3]):
        unnamed = dialect.delimiter.join(f"ch{name}" if name else "" for name in rows[0])
        return _layout(replace(dialect, lines=[unnamed, *dialect.lines[1:]]))
    above = [line for line in filled if line < first]

    if dialect.delimiter == "," and _is_one_column_with_decimal_commas(dialect, rows, above, first):
        return _layout(replace(dialect, delimiter=";"))
    labels, n_header_rows = _labels(dialect, [dialect.lines[line] for line in above], width)
    titles = [dialect.lines[line].strip("#\t ;,") for line in above[: len(above) - n_header_rows]]
    # Empty rows straight below the header may be missing samples, which the other rows' times depend on.
    start = above[-1] + 1 if above else 0
    start = start if n_header_rows or not above or dialect.lines[first - 1].strip() else first
    return _Layout(dialect, start, [row for row in rows[first:] if any(row)], labels, titles)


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
    lines = [line.strip() for line in dialect.lines[first:] if line.strip() not in MISSING]
    if not all(re.fullmatch(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?", line) for line in lines[:-1]):
        return False
    if any(re.search(r"^-0,|,0\d|[eE]", line) or "," not in line for line in lines[:-1]):
        return True
    titles = [dialect.lines[line] for line in above]
    if above:
        is_note = stated_unit(titles[-1:]) or stated_rate(dialect.path, titles[-1:])
        if len(rows[above[-1]]) == 2 and not is_note:
            return False
        if stated_unit(titles) or _names_an_ecg(rows[above[-1]]):
            return True
    if is_ramp(np.array([float(line.partition(",")[0].replace("−", "-")) for line in lines[:-1]])):
        return False
    raise EcgnetsError(
        f"{dialect.path}: '{lines[0]}' on line {first + 1} could be two leads or one number with a decimal "
        "comma. Add a header row that names the columns."
    )


def _labels(dialect: Dialect, lines: list[str], width: int) -> tuple[list[str], int]:
    """Return the columns' labels, as in ``II (mV)``, and how many of the last lines they took."""

    def cells(line: str) -> list[str]:
        line = line.lstrip("#% ")
        row = dialect.cells(line)
        if dialect.delimiter == SPACE and len(row) > width:  # names with spaces in them
            spaced = re.split(r"\s{2,}|\t", line.strip())
            row = spaced if len(spaced) == width else re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]]|\s#)?", line)
        while len(row) > width and not row[-1]:
            row.pop()
        return row

    units, used = [""] * width, 0
    if lines and len(row := cells(lines[-1])) == width and is_unit_row(row) and not stated_unit(lines[-1:]):
        units, used = [unit.strip("()[]") for unit in row], 1
    names = [""] * width
    if len(lines) > used:
        line = lines[-1 - used]
        row = cells(line)
        is_note = stated_unit([line]) or stated_rate(dialect.path, [line]) or re.search(r"\w: ", line)
        is_title = width == 1 and not _names_an_ecg(row) and re.search(r"[\s,]", line.strip())
        if len(row) == width and not is_note and not is_title:
            names, used = row, used + 1
        elif _names_an_ecg(row) and not is_note and 1 < len(row) < width and dialect.delimiter != SPACE:
            # R leaves out the name above its row numbers, and some programs end rows with a delimiter.
            is_trailing = not any(dialect.cells(x)[-1] for x in dialect.lines[-20:] if x.strip())
            padding = [""] * (width - len(row))
            names, used = (row + padding if is_trailing else padding + row), used + 1
    return [
        f"{name} ({unit})".strip() if unit else name for name, unit in zip(names, units, strict=True)
    ], used


def _columns(layout: _Layout) -> list[Column]:
    dialect, path = layout.dialect, layout.dialect.path
    width = max(map(len, layout.rows))
    labels = layout.labels + [""] * (width - len(layout.labels))
    samples = [
        [row[index] for row in layout.rows if row[index:] and row[index] not in MISSING]
        for index in range(width)
    ]
    stamps = [index for index, cells in enumerate(samples) if cells and is_timestamp(cells[0])]
    remarks = [i for i, cells in enumerate(samples) if sum(map(_is_value, cells)) < len(cells) / 2]
    decimal = decimal_mark(path, (cell for cells in samples for cell in cells))
    is_grouped = (
        any("." in cell and is_number(cell) for cells in samples for cell in cells) and decimal == ","
    )
    text = range(width) if is_grouped else stamps + remarks
    frame = dialect.parse(layout.first_line, width, decimal, text, MISSING)
    frame = _without_layout_rows(dialect, frame, has_times=bool(stamps) or any(map(is_time_name, labels)))

    columns = []
    for index, label in enumerate(labels):
        if index in stamps:
            columns.append((label if is_time_name(label) else "time", parse_timestamps(frame[index])))
        elif index not in remarks:
            numbers, others = to_numbers(frame[index], decimal)
            if len(others):
                raise EcgnetsError(
                    f"{path}: line {others.index[0]} has {others.iloc[0][:40]!r} in place of a number. "
                    "Correct it, or write NaN for a missing sample."
                )
            if index < len(layout.labels) and (label or numbers.notna().any()):
                columns.append((label, numbers.to_numpy(dtype=float)))
            elif numbers.notna().any():
                raise EcgnetsError(
                    f"{path}: line {numbers.first_valid_index()} has too many cells. "
                    "Give every row the same columns."
                )
    return columns


def _without_layout_rows(dialect: Dialect, frame: pd.DataFrame, *, has_times: bool) -> pd.DataFrame:
    """Drop the empty rows that are layout, and keep those that are missing samples."""
    is_void = frame.isna().all(axis=1).to_numpy()
    if not is_void.any() or has_times:
        return frame[~is_void] if is_void.any() else frame
    with dialect.open() as file:
        lines = islice(file, frame.index[0] - 1, None)
        # pandas reads both NaN and an empty line as a missing value, so the lines themselves must tell.
        kinds = [
            0 if line.strip(" \t\n\x1a" + dialect.delimiter) else 1 + (dialect.delimiter in line)
            for line in lines
        ]
    kind = np.array([*kinds, *[0] * len(frame)][: len(frame)])
    could_be_sample = (kind == 2) | ((kind == 1) & (frame.shape[1] == 1))
    keep = kind == 0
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
