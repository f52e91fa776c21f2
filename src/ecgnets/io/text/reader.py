"""Read a recording from a text table: a spreadsheet's CSV, rdsamp's output or a device's export.

Four kinds are tried in turn: a BIDS table, which a sidecar describes; a known device's export; a table whose cells list
many samples; and any other table, whose layout has to be found.
"""

import re
from dataclasses import replace
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.clock.start import start_in_titles, start_of_row
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.labs.bids import Sidecar, read_sidecar
from ecgnets.io.recording import Recording
from ecgnets.io.text.dialect import Dialect, filled_width, is_number, is_value, plain_numerals, sniff
from ecgnets.io.text.exports import find_export, read_export
from ecgnets.io.text.header import rate_of_interval, stated_lead, stated_rate, stated_unit
from ecgnets.io.text.layout import Layout, find_layout
from ecgnets.io.text.lists import has_lists, read_lists
from ecgnets.io.text.rows import read_columns
from ecgnets.io.text.timestamps import is_timestamp
from ecgnets.io.units import millivolts_per, split_unit

# A file that states a sampling rate within so many lines is a recording.
_RATE_LINES = 50
# A table with words in it is a log of samples if more rows than this have a time, or say "ECG".
_FEWEST_LOG_ROWS = 500
# A longer name may merely mention the ECG.
_LONGEST_LEAD_NAME = 11
# A column that a list of subjects has, and a recording does not.
_SUBJECT_COLUMN = re.compile(r"(?i)(record|subject|patient)([ _]?(id|name))?|id|group|age")


def read_text(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Read a text file of samples. ``content`` holds its text, if that had to be unpacked."""
    dialect = _dialect_of(path, content)
    sidecar = read_sidecar(path)
    if sidecar:
        return _read_bids(dialect, sidecar)
    export = find_export(dialect)
    if export:
        return read_export(dialect, export, fs)
    if has_lists(dialect):
        return read_lists(dialect, fs)
    return _read_plain_table(find_layout(dialect), fs)


def _dialect_of(path: Path, content: Path | None) -> Dialect:
    """Sniff a file, and write the numerals of its first lines in ASCII."""
    dialect = sniff(path, content=content)
    return replace(dialect, lines=list(map(plain_numerals, dialect.lines)))


def _read_plain_table(layout: Layout, fs: float | None) -> Recording:
    """Read a table whose own header and titles give what is known of its names, units and rate."""
    path = layout.dialect.path
    titles = layout.titles
    columns = read_columns(layout)
    # rdsamp gives the interval in the label of a first column that only numbers the samples.
    interval_rate = rate_of_interval(layout.labels[0])
    if interval_rate and 0 in columns:
        _, numbers = columns[0]
        columns[0] = ("sample", numbers)

    rate = interval_rate or stated_rate(path, titles) or fs
    leads = leads_of_columns(path, list(columns.values()), rate)
    for lead in leads:
        lead.stated_unit = lead.stated_unit or stated_unit(titles)
    if len(leads) == 1 and not leads[0].name:
        leads[0].name = stated_lead(titles)

    start = start_of_row(layout.labels, layout.rows[0]) if layout.rows else None
    return Recording(path.stem, path, leads, titles, format="text", start=start or start_in_titles(titles))


def _read_bids(dialect: Dialect, sidecar: Sidecar) -> Recording:
    """Read a table whose names, units and rate stand in its sidecar."""
    path = dialect.path
    names = sidecar.names
    if len(names) == 1:  # a comma can then only mark decimals
        dialect = replace(dialect, delimiter="\t")
    # Against the standard, some tables repeat the names.
    has_header = not all(map(is_value, dialect.cells(dialect.lines[0])))
    first_line = 1 if has_header else 0
    rows = dialect.filled_rows(dialect.lines[first_line:])
    if not rows:
        return Recording(path.stem, path, [])

    width = filled_width(rows[0])
    if width > len(names) or len(rows[0]) < len(names):
        raise EcgnetsError(
            f"{path}: has {width} columns, but its .json names {len(names)}. Correct its Columns."
        )
    columns = read_columns(Layout(dialect, first_line, rows, labels=names, titles=[]))
    leads = leads_of_columns(path, list(columns.values()), sidecar.fs)
    units = {split_unit(name)[0]: unit for name, unit in zip(names, sidecar.units, strict=True)}
    for lead in leads:
        lead.stated_unit = units.get(lead.name) or lead.stated_unit
    return Recording(path.stem, path, leads, format="BIDS")


def may_hold_samples(path: Path, content: Path | None = None) -> bool:
    """Tell a recording, even a damaged one, from the notes and lists of subjects that lie beside it."""
    try:
        dialect = _dialect_of(path, content)
        if find_export(dialect) or has_lists(dialect) or stated_rate(path, dialect.lines[:_RATE_LINES]):
            return True
    except (EcgnetsError, OSError):
        return True
    rows = dialect.filled_rows(dialect.lines)
    return not rows or _look_like_samples(rows)


def _look_like_samples(rows: list[list[str]]) -> bool:
    """Judge a table's first rows: by the header if that settles it, and else by whether most are values."""
    header = rows[0]
    if any(map(_labels_a_lead, header)):
        return any(any(map(is_number, row)) for row in rows)

    ecg_rows = [row for row in rows if "ecg" in map(str.lower, row)]
    if len(ecg_rows) > _FEWEST_LOG_ROWS:
        return True
    if any(map(_SUBJECT_COLUMN.fullmatch, header)):
        return False
    has_times = any(map(is_time_name, header)) or is_timestamp(rows[-1][0])
    if has_times and len(rows) > _FEWEST_LOG_ROWS:
        return True

    later_rows = rows[len(rows) // 2 :]
    rows_of_values = [row for row in later_rows if all(map(is_value, row))]
    return len(rows_of_values) > len(later_rows) / 2


def _labels_a_lead(label: str) -> bool:
    """Tell whether a label gives a voltage, or is a short name of an ECG lead."""
    name, unit = split_unit(label)
    if millivolts_per(unit):
        return True
    return len(name) <= _LONGEST_LEAD_NAME and kind_of(name, unit) is Kind.ECG
