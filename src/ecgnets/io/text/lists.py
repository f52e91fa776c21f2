"""Read tables in which one cell lists many samples: a whole recording, as Withings writes it, or a packet."""

import re
import warnings
from collections.abc import Callable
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
_LIST = re.compile(rf'(?:"\[?|\[)(?:{_SAMPLE}(?:[,;] ?| )){{7}}{_SAMPLE}|[;\t](?:{_SAMPLE},){{7}}')
_CELL = r'"[^"]*"|\[[^\]]*\]|[^{}]*'
_RATE = re.compile(r"(?i)frequency|fs|sampl\w*[ _]?(rate|freq\w*)")
# By its header: the device, and the unit of its samples.
_DEVICES = {re.compile(r"(?i)\bwear.?position\b"): ("Withings", "µV")}


def has_lists(dialect: Dialect) -> bool:
    return bool(_LIST.search(_second_line(dialect))) and not re.search(r"\d[.,]\d", dialect.lines[0])


def read_lists(dialect: Dialect, fs: float | None) -> Recording:
    """Read a row for each recording if the rows state their rate, and else a row for each packet."""
    path = dialect.path
    header = dialect.lines[0]
    delimiter = max(",;\t", key=header.count)
    cell = re.compile(f"(?:^|{delimiter}) *({_CELL.format(delimiter)})")
    names = [name.strip('" ') for name in cell.findall(header)]
    device, unit = next((found for mark, found in _DEVICES.items() if mark.search(header)), ("text", None))
    with dialect.open(1) as file:
        rows = {
            line: cell.findall(text.strip()) for line, text in enumerate(file, 2) if re.search(r"\d", text)
        }
    index = next((i for i, x in enumerate(next(iter(rows.values()))) if _LIST.search(f";{x}")), len(names))
    for line, row in rows.items():
        if min(len(row), len(names)) <= index or len(row) < len(names) - 3:
            raise EcgnetsError(f"{path}: line {line} does not match the header. Copy or export it again.")
    lists = [_numbers(dialect, line, row[index]) for line, row in rows.items()]

    def cells(is_wanted: Callable[[str], object]) -> list[str]:
        column = next((i for i, name in enumerate(names) if is_wanted(name) and i != index), None)
        return (
            []
            if column is None
            else [[*row, *[""] * len(names)][column].strip('" ') for row in rows.values()]
        )

    start = start_of_row(names, [cell.strip('" ')[:40] for cell in next(iter(rows.values()))])
    name, stated = split_unit(names[index])
    if rates := cells(_RATE.fullmatch):
        check_channels(path, len(lists))
        leads = [
            Lead("ECG" if unit else name, float(rate), len(x), partial(slice_of, x), stated or unit)
            for rate, x in zip(pd.to_numeric(rates, errors="coerce"), lists, strict=True)
        ]
        # Each row has a date of its own.
        return Recording(
            path.stem,
            path,
            _only_the_first(path, leads),
            format=device,
            start=start if len(leads) == 1 else None,
        )
    columns = [(names[index], np.concatenate(lists))]
    if stamps := cells(is_time_name):
        times = (
            TimestampParser(stamps[:1])(pd.Series(stamps))
            if is_timestamp(stamps[0])
            else pd.to_numeric(stamps, errors="coerce")
        )
        columns.append((next(filter(is_time_name, names)), np.repeat(times, list(map(len, lists)))))
    return Recording(
        path.stem, path, leads_of_columns(path, columns, fs), format="text, a row a packet", start=start
    )


def _only_the_first(path: object, leads: list[Lead]) -> list[Lead]:
    """The rows were recorded at different times, so they must not pass for leads of one recording."""
    for lead in leads[1:]:
        lead.why_set_aside = "is another recording"
    if len(leads) > 1:
        message = f"holds {len(leads)} recordings. The first is the default; {LEAD_OPTION} takes 0 to {len(leads) - 1}."
        warnings.warn(f"{path}: {message}", EcgnetsWarning, stacklevel=2)
    return leads


def _second_line(dialect: Dialect) -> str:
    with dialect.open(1) as file:
        return file.readline(2000)


def _numbers(dialect: Dialect, line: int, cell: str) -> np.ndarray:
    try:
        return np.array(re.findall(r"[^\s,;]+", cell.strip('"[]')), dtype=float)
    except ValueError as error:
        raise EcgnetsError(
            f"{dialect.path}: the samples on line {line} are not all numbers. Correct them."
        ) from error
