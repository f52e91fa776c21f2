"""Read tables in which one cell lists many samples: a whole recording, as Withings writes it, or a packet.

The first line names the columns. In each row below it, one cell holds numbers between commas, semicolons or spaces,
often in quotes or brackets. If another column gives a rate, each row is a recording. If not, the rows are packets of
one recording, and a column of times may say when each came.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.clock.start import start_of_row
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of
from ecgnets.io.text.dialect import Dialect
from ecgnets.io.text.timestamps import TimestampParser, is_timestamp
from ecgnets.io.units import LEAD_OPTION, split_unit

_SAMPLE = r"-?\d+(?:\.\d+)?"
# The start of a list of eight samples or more: in quotes or brackets, or bare where commas are not the delimiter.
_LIST = re.compile(rf'(?:"\[?|\[)(?:{_SAMPLE}(?:[,;] ?| )){{7}}{_SAMPLE}|[;\t](?:{_SAMPLE},){{7}}')
_RATE = re.compile(r"(?i)frequency|fs|sampl\w*[ _]?(rate|freq\w*)")
# By its header: the device, and the unit of its samples.
_DEVICES = {re.compile(r"(?i)\bwear.?position\b"): ("Withings", "µV")}
# A list is looked for in so many first characters of the second line.
_JUDGED_CHARACTERS = 2000
# A row may leave out so many of its last cells.
_MOST_ABSENT_CELLS = 3
# A date is looked for in so many first characters of a cell.
_DATE_CHARACTERS = 40


@dataclass(frozen=True)
class _Table:
    """The columns' names, each row's cells, the index of the column of lists, and each row's samples."""

    names: list[str]
    rows: list[list[str]]
    list_column: int
    samples: list[np.ndarray]

    @property
    def label(self) -> str:
        """The name of the column of lists."""
        return self.names[self.list_column]

    def cells(self, is_wanted: Callable[[str], object]) -> list[str]:
        """Return the cells of the first other column whose name is wanted, or none if there is no such column."""
        for index, name in enumerate(self.names):
            if index != self.list_column and is_wanted(name):
                cells = [row[index] if index < len(row) else "" for row in self.rows]
                return [cell.strip('" ') for cell in cells]
        return []


def has_lists(dialect: Dialect) -> bool:
    """Tell whether a file's second line has a list of samples, and its first has no decimal numbers."""
    with dialect.open(1) as file:
        second_line = file.readline(_JUDGED_CHARACTERS)
    return bool(_LIST.search(second_line)) and not re.search(r"\d[.,]\d", dialect.lines[0])


def read_lists(dialect: Dialect, fs: float | None) -> Recording:
    """Read a row for each recording if the rows state their rate, and else a row for each packet."""
    path = dialect.path
    table = _read_table(dialect)
    first_row = [cell.strip('" ')[:_DATE_CHARACTERS] for cell in table.rows[0]]
    start = start_of_row(table.names, first_row)

    rates = table.cells(_RATE.fullmatch)
    if not rates:
        leads = leads_of_columns(path, _packet_columns(table), fs)
        return Recording(path.stem, path, leads, format="text, a row a packet", start=start)

    check_channels(path, len(table.rows))
    device, device_unit = _device_of(dialect.lines[0])
    leads = _lead_of_each_row(table, rates, device_unit)
    if len(leads) > 1:
        _set_aside_all_but_first(path, leads)
        start = None  # each row has a date of its own
    return Recording(path.stem, path, leads, format=device, start=start)


def _read_table(dialect: Dialect) -> _Table:
    """Split the whole file into cells, and parse its lists. Lines without a digit are passed over."""
    header = dialect.lines[0]
    # The lists mislead the dialect, so the header alone gives the delimiter.
    delimiter = max(",;\t", key=header.count)
    cell_pattern = re.compile(rf'(?:^|{delimiter}) *("[^"]*"|\[[^\]]*\]|[^{delimiter}]*)')
    names = [name.strip('" ') for name in cell_pattern.findall(header)]

    by_line = {}
    with dialect.open(1) as file:
        for line, text in enumerate(file, start=2):
            if re.search(r"\d", text):
                by_line[line] = cell_pattern.findall(text.strip())
    rows = list(by_line.values())

    with_lists = [index for index, cell in enumerate(rows[0]) if _LIST.search(f";{cell}")]
    list_column = min(with_lists, default=len(names))
    fewest_cells = max(list_column + 1, len(names) - _MOST_ABSENT_CELLS)
    for line, row in by_line.items():
        if list_column >= len(names) or len(row) < fewest_cells:
            raise EcgnetsError(
                f"{dialect.path}: line {line} does not match the header. Copy or export it again."
            )
    samples = [_numbers(dialect, line, row[list_column]) for line, row in by_line.items()]
    return _Table(names, rows, list_column, samples)


def _numbers(dialect: Dialect, line: int, cell: str) -> np.ndarray:
    try:
        return np.array(re.findall(r"[^\s,;]+", cell.strip('"[]')), dtype=float)
    except ValueError as error:
        raise EcgnetsError(
            f"{dialect.path}: the samples on line {line} are not all numbers. Correct them."
        ) from error


def _device_of(header: str) -> tuple[str, str | None]:
    """Return the name of the format, and the unit of its samples if the device is known."""
    for mark, name_and_unit in _DEVICES.items():
        if mark.search(header):
            return name_and_unit
    return "text", None


def _lead_of_each_row(table: _Table, rates: list[str], device_unit: str | None) -> list[Lead]:
    """Return each row's samples as a lead at that row's rate. A known device's are named ECG."""
    name, unit = split_unit(table.label)
    if device_unit:
        name = "ECG"
    leads = []
    for rate, samples in zip(pd.to_numeric(rates, errors="coerce"), table.samples, strict=True):
        leads.append(Lead(name, float(rate), len(samples), partial(slice_of, samples), unit or device_unit))
    return leads


def _set_aside_all_but_first(path: object, leads: list[Lead]) -> None:
    """The rows were recorded at different times, so they must not pass for leads of one recording."""
    for lead in leads[1:]:
        lead.why_set_aside = "is another recording"
    message = (
        f"holds {len(leads)} recordings. The first is the default; {LEAD_OPTION} takes 0 to {len(leads) - 1}."
    )
    warnings.warn(f"{path}: {message}", EcgnetsWarning, stacklevel=2)


def _packet_columns(table: _Table) -> list[tuple[str, np.ndarray]]:
    """Return the packets end to end and, if they have times, a column that gives each sample its packet's."""
    columns = [(table.label, np.concatenate(table.samples))]
    stamps = table.cells(is_time_name)
    if not stamps:
        return columns

    if is_timestamp(stamps[0]):
        parse = TimestampParser(stamps[:1])
        times = parse(pd.Series(stamps))
    else:
        times = pd.to_numeric(stamps, errors="coerce")
    time_names = list(filter(is_time_name, table.names))
    sizes = [len(packet) for packet in table.samples]
    return [*columns, (time_names[0], np.repeat(times, sizes))]
