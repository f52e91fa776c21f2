"""Recognise and read the text export of one of the devices in `devices.py`.

The device's header says where the samples begin, and describes the last columns. Any columns before those are clocks.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.names import SECONDS_PER
from ecgnets.io.clock.start import start_of_row
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.recording import Recording
from ecgnets.io.text.devices import DEVICES, Channel, Device
from ecgnets.io.text.dialect import Dialect, filled_width
from ecgnets.io.text.layout import COMMENT, Layout
from ecgnets.io.text.rows import read_columns
from ecgnets.io.text.timestamps import is_timestamp
from ecgnets.io.units import split_unit

# No device's header is longer.
_HEADER_LINES = 300
_HEADER_CHARACTERS = 2**16
# A clock rises more than so many times for each time that it falls.
_RISES_A_FALL = 20


class Export(NamedTuple):
    """The device that wrote a file, and the file's text up to the end of its header."""

    device: Device
    header: str


def find_export(dialect: Dialect) -> Export | None:
    """Return None if no known device wrote the file."""
    lines = map(_unpadded, dialect.lines[:_HEADER_LINES])
    head = "\n".join(lines)[:_HEADER_CHARACTERS] + "\n"
    for device in DEVICES:
        match = re.search(device.header, head, re.M)
        if match:
            return Export(device, head[: match.end()])
    return None


def _unpadded(line: str) -> str:
    """Remove the quotes and the empty last cells that a spreadsheet adds. A comment keeps its quotes."""
    line = line[:_HEADER_CHARACTERS]
    if not line.startswith("#"):
        line = line.replace('"', "")
    return line.rstrip("\t ,;").lstrip(" ")


def read_export(dialect: Dialect, export: Export, fs: float | None) -> Recording:
    """Read a device's export. Its header is not kept as comments, since it may name the patient."""
    device, header = export
    path = dialect.path
    first_line = header.count("\n")
    dialect = replace(dialect, delimiter=device.delimiter or dialect.delimiter)
    rows = dialect.filled_rows(_without_noise(device, line) for line in dialect.lines[first_line:])
    if not rows:
        return Recording(path.stem, path, [])
    width = int(np.median([filled_width(row) for row in rows]))
    check_channels(path, max(map(len, rows)))
    channels, rate = _channels_and_rate(path, export, width)

    n_clocks = _count_clocks(rows, len(channels))
    labels = [""] * width
    if channels:
        labels = ["time"] * n_clocks + [channel.name for channel in channels]
    layout = Layout(
        dialect, first_line, rows, labels, titles=[], noise=device.noise, constant=device.constant
    )
    first_used = 0 if device.has_clock else n_clocks
    columns = [column for index, column in read_columns(layout).items() if index >= first_used]

    leads = leads_of_columns(path, columns, rate or fs)
    _describe_leads(leads, channels)
    start = device.start(header, rows[0]) or start_of_row(labels, rows[0])
    return Recording(path.stem, path, leads, format=device.name, start=start)


def _without_noise(device: Device, line: str) -> str:
    line = COMMENT.sub("", line)
    return re.sub(device.noise, "", line) if device.noise else line


def _channels_and_rate(path: object, export: Export, width: int) -> tuple[list[Channel], float | None]:
    """Return the channels and the rate in Hz that the header gives, or refuse it as damaged."""
    device, header = export
    try:
        channels = device.channels(header, width)
        rate = _rate(device, header)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise EcgnetsError(
            f"{path}: its {device.name} header is damaged. Export the recording again."
        ) from error
    check_channels(path, len(channels))
    if rate:
        check_extent(path, 0, rate)
    return channels, rate


def _rate(device: Device, header: str) -> float | None:
    """Return the rate in Hz that the header states, or that follows from its interval."""
    rates = re.findall(device.rate, header, re.M) if device.rate else []
    if rates:
        return _number(rates[-1])

    interval = re.search(device.interval, header, re.M) if device.interval else None
    if interval:
        length, unit = interval.groups()
        interval_s = _number(length) * SECONDS_PER[unit.lower()]
        return float(f"{1 / interval_s:.5g}")
    return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _count_clocks(rows: list[list[str]], n_channels: int) -> int:
    """Count the first columns that hold times, among those that the channels leave over."""
    # Channels at a lower rate leave most rows short, so the widest rows count.
    most_filled = max(sum(map(bool, row)) for row in rows)
    n_spare = most_filled - n_channels
    n_clocks = 0
    while n_clocks < n_spare and _is_clock(rows, n_clocks):
        n_clocks += 1
    return n_clocks


def _is_clock(rows: list[list[str]], index: int) -> bool:
    """Tell whether a column holds timestamps, or numbers that seldom fall."""
    cells = [row[index] for row in rows if len(row) > index]
    if is_timestamp(cells[0]):
        return True
    times = pd.to_numeric([cell.replace(",", ".") for cell in cells], errors="coerce")
    n_falls = np.sum(times[1:] < times[:-1])
    n_rises = np.sum(times[1:] > times[:-1])
    return bool(n_falls < n_rises / _RISES_A_FALL)


def _describe_leads(leads: list[Lead], channels: list[Channel]) -> None:
    """Match the leads with the header's channels by name and in order, since names may repeat."""
    names = [split_unit(channel.name)[0] for channel in channels]
    first_unused = 0
    for lead in leads:
        if lead.name in names[first_unused:]:
            index = names.index(lead.name, first_unused)
            _describe(lead, channels[index])
            first_unused = index + 1


def _describe(lead: Lead, channel: Channel) -> None:
    """Give a lead its channel's unit and sensor, and turn raw counts into nominal mV."""
    lead.stated_unit = channel.unit or lead.stated_unit
    lead.sensor = channel.sensor
    gain = channel.nominal_gain
    if gain:
        lead.rescale(1 / gain, -channel.zero / gain)
        lead.nominal_gain = gain
