"""Read a recording from a text table: a spreadsheet's CSV, rdsamp's output or a device's export."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import SECONDS_PER, is_time_name
from ecgnets.io.clock.start import start_in_titles, start_of_row
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.labs.bids import Sidecar, read_sidecar
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.recording import Recording
from ecgnets.io.text.devices import DEVICES, Channel, Device
from ecgnets.io.text.dialect import Dialect, is_number, is_value, plain_numerals, sniff
from ecgnets.io.text.header import rate_of_interval, stated_lead, stated_rate, stated_unit
from ecgnets.io.text.layout import COMMENT, Layout, find_layout
from ecgnets.io.text.lists import has_lists, read_lists
from ecgnets.io.text.rows import read_columns
from ecgnets.io.text.timestamps import is_timestamp
from ecgnets.io.units import millivolts_per, split_unit

# No device's header is longer.
_HEADER_CHARACTERS = 2**16
# A table with words in it is a log of samples if more rows than this have a time, or say "ECG".
_FEWEST_LOG_ROWS = 500


def read_text(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Read a text file of samples. ``content`` holds its text, if that had to be unpacked."""
    dialect = _dialect_of(path, content)
    if sidecar := read_sidecar(path):
        return _read_bids(dialect, sidecar)
    if found := _device_of(dialect):
        return _read_export(dialect, *found, fs)
    if has_lists(dialect):
        return read_lists(dialect, fs)
    layout = find_layout(dialect)
    columns = read_columns(layout)
    if (interval_rate := rate_of_interval(layout.labels[0])) and 0 in columns:
        columns[0] = ("sample", columns[0][1])
    leads = leads_of_columns(
        path, list(columns.values()), interval_rate or stated_rate(path, layout.titles) or fs
    )
    for lead in leads:
        lead.stated_unit = lead.stated_unit or stated_unit(layout.titles)
    if len(leads) == 1 and not leads[0].name:
        leads[0].name = stated_lead(layout.titles)
    start = start_of_row(layout.labels, layout.rows[0]) if layout.rows else None
    return Recording(
        path.stem, path, leads, layout.titles, format="text", start=start or start_in_titles(layout.titles)
    )


def _read_bids(dialect: Dialect, sidecar: Sidecar) -> Recording:
    path = dialect.path
    names = sidecar.names
    if len(names) == 1:  # a comma can then only mark decimals
        dialect = replace(dialect, delimiter="\t")
    rows = [dialect.cells(line) for line in dialect.lines]
    # Against the standard, some tables repeat the names.
    first_line = int(not all(map(is_value, rows[0])))
    rows = [row for row in rows[first_line:] if any(row)]
    if not rows:
        return Recording(path.stem, path, [])
    width = _filled_width(rows[0])
    if width > len(names) or len(rows[0]) < len(names):
        raise EcgnetsError(
            f"{path}: has {width} columns, but its .json names {len(names)}. Correct its Columns."
        )
    columns = read_columns(Layout(dialect, first_line, rows, names, []))
    leads = leads_of_columns(path, list(columns.values()), sidecar.fs)
    units = {split_unit(name)[0]: unit for name, unit in zip(names, sidecar.units, strict=True)}
    for lead in leads:
        lead.stated_unit = units.get(lead.name) or lead.stated_unit
    return Recording(path.stem, path, leads, format="BIDS")


def _filled_width(row: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max(index for index, cell in enumerate(row) if cell) + 1


def _dialect_of(path: Path, content: Path | None) -> Dialect:
    dialect = sniff(path, content=content)
    return replace(dialect, lines=list(map(plain_numerals, dialect.lines)))


def _device_of(dialect: Dialect) -> tuple[Device, str] | None:
    """Return the device that wrote the file, and the text up to the end of its header."""
    head = "\n".join(map(_unpadded, dialect.lines[:300]))[:_HEADER_CHARACTERS] + "\n"
    matches = ((device, re.search(device.header, head, re.M)) for device in DEVICES)
    return next(((device, head[: match.end()]) for device, match in matches if match), None)


def _unpadded(line: str) -> str:
    line = line[:_HEADER_CHARACTERS]
    return (line if line.startswith("#") else line.replace('"', "")).rstrip("\t ,;").lstrip(" ")


def _read_export(dialect: Dialect, device: Device, header: str, fs: float | None) -> Recording:
    path = dialect.path
    first_line = header.count("\n")
    dialect = replace(dialect, delimiter=device.delimiter or dialect.delimiter)
    lines = (re.sub(device.noise or "$^", "", COMMENT.sub("", line)) for line in dialect.lines[first_line:])
    rows = [row for line in lines if any(row := dialect.cells(line))]
    if not rows:
        return Recording(path.stem, path, [])
    width = int(np.median([_filled_width(row) for row in rows]))
    check_channels(path, max(map(len, rows)))
    try:
        channels = device.channels(header, width)
        rate = _rate(device, header)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise EcgnetsError(
            f"{path}: its {device.name} header is damaged. Export the recording again."
        ) from error
    check_channels(path, len(channels))
    check_extent(path, 0, rate or 1.0)
    # Channels at a lower rate leave most rows short, so the widest rows count.
    spare = max(sum(map(bool, row)) for row in rows) - len(channels)
    n_clocks = next((index for index in range(spare) if not _is_clock(rows, index)), max(spare, 0))
    labels = ["time"] * n_clocks + [channel.name for channel in channels] if channels else [""] * width
    layout = Layout(dialect, first_line, rows, labels, [], device.noise, device.constant)
    columns = [x for index, x in read_columns(layout).items() if device.has_clock or index >= n_clocks]
    leads = leads_of_columns(path, columns, rate or fs)
    described = list(channels)
    for lead in leads:
        if channel := next((x for x in described if split_unit(x.name)[0] == lead.name), None):
            del described[: described.index(channel) + 1]
            _describe(lead, channel)
    start = device.start(header, rows[0]) or start_of_row(labels, rows[0])
    # The header is not kept as comments, since it may name the patient.
    return Recording(path.stem, path, leads, format=device.name, start=start)


def _is_clock(rows: list[list[str]], index: int) -> bool:
    cells = [row[index] for row in rows if row[index:]]
    if is_timestamp(cells[0]):
        return True
    times = pd.to_numeric([cell.replace(",", ".") for cell in cells], errors="coerce")
    n_falls = np.sum(times[1:] < times[:-1])
    n_rises = np.sum(times[1:] > times[:-1])
    return bool(n_falls < n_rises / 20)


def _rate(device: Device, header: str) -> float | None:
    def number(text: str) -> float:
        return float(text.replace(",", "."))

    if device.rate and (rates := re.findall(device.rate, header, re.M)):
        return number(rates[-1])
    if device.interval and (match := re.search(device.interval, header, re.M)):
        return float(f"{1 / (number(match[1]) * SECONDS_PER[match[2].lower()]):.5g}")
    return None


def _describe(lead: Lead, channel: Channel) -> None:
    lead.stated_unit = channel.unit or lead.stated_unit
    lead.sensor = channel.sensor
    if gain := channel.nominal_gain:
        lead.rescale(1 / gain, -channel.zero / gain)
        lead.nominal_gain = gain


def may_hold_samples(path: Path, content: Path | None = None) -> bool:
    """Tell a recording, even a damaged one, from the notes and lists of subjects that lie beside it."""
    try:
        dialect = _dialect_of(path, content)
        if _device_of(dialect) or has_lists(dialect) or stated_rate(path, dialect.lines[:50]):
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
    if sum("ecg" in map(str.lower, row) for row in rows) > _FEWEST_LOG_ROWS:
        return True
    if any(re.fullmatch(r"(?i)(record|subject|patient)([ _]?(id|name))?|id|group|age", x) for x in rows[0]):
        return False
    last = rows[len(rows) // 2 :]
    has_times = any(map(is_time_name, rows[0])) or is_timestamp(rows[-1][0])
    if has_times and len(rows) > _FEWEST_LOG_ROWS:
        return True
    return sum(all(map(is_value, row)) for row in last) > len(last) / 2
