"""What the text exports of known devices say about their samples. A new device is one more entry."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest
from typing import Any

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.start import Start, start_in_text, start_in_titles, start_of_serial

# The day from which Excel counts.
_EXCEL_EPOCH = datetime(1899, 12, 30)
# PLUX's ECG sensors span ±1.5 mV over the converter's range.
_PLUX_SPAN_MV = 3.0
# An OpenBCI board has one of these numbers of channels.
_OPENBCI_CHANNELS = (4, 8, 16)
# Beside them stand at least the sample's index and three axes of acceleration.
_OPENBCI_OTHER_COLUMNS = 4


@dataclass(frozen=True)
class Channel:
    """A column as a header describes it. Raw counts are ``zero`` at 0 mV, and have ``nominal_gain`` to a mV."""

    name: str
    unit: str | None = None
    sensor: str = ""
    nominal_gain: float | None = None
    zero: float = 0.0


@dataclass(frozen=True)
class Device:
    """A layout of text. Each pattern is searched for in the file's first lines, with ``^`` and ``$`` a line's.

    The quotes and the empty last cells that a spreadsheet adds are gone from those lines.

    Attributes:
        header: Matches up to the end of the header. It tells this device's files from all others.
        channels: Takes the matched text and the number of columns, and describes the last columns.
        rate: Its group is the rate in Hz.
        interval: Its groups are the time between samples and its unit.
        delimiter: Where the rows alone would mislead.
        has_clock: Whether the columns before the channels hold times that are worth reading.
        noise: Matches what is to be passed over among the samples.
        constant: Matches the lines of the header that must not change, where a file repeats it for each block.
        start: Takes the matched text and the first row, and returns the time of that row.
    """

    name: str
    header: str
    channels: Callable[[str, int], list[Channel]]
    rate: str | None = None
    interval: str | None = None
    delimiter: str | None = None
    has_clock: bool = True
    noise: str | None = None
    constant: str | None = None
    start: Callable[[str, list[str]], Start] = lambda header, row: start_in_titles(header.splitlines())


def _row(header: str, key: str) -> list[str]:
    """Return the cells that follow ``key`` on its line."""
    match = re.search(rf"(?m)^{key}([\t;,])(.*)", header)
    if not match:
        return []
    delimiter, cells = match.groups()
    return [cell.strip() for cell in cells.rstrip(delimiter).split(delimiter)]


def _labchart(header: str, width: int) -> list[Channel]:
    """Read rows such as ``ChannelTitle=``, each of which has a cell for every channel."""
    ranges = _row(header, "Range=")
    names = _row(header, "ChannelTitle=") or [""] * len(ranges)
    units = _row(header, "UnitName=")
    channels = []
    for name, span, unit in zip_longest(names, ranges, units, fillvalue=""):
        # UnitName is * for a channel that is still in the unit of its range, which reads like "10.000 mV".
        if not unit.strip("*"):
            unit = span.partition(" ")[2]
        channels.append(Channel(name, unit or None))
    return channels


def _labchart_start(header: str, row: list[str]) -> Start:
    """Read the start of a whole block, whose first time is 0.

    For a selection, the header does not say whether its date is that of the selection or of the block.
    """
    days = re.search(r"(?m)^ExcelDateTime=[\t;, ]*(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)", header)
    starts_at_zero = re.fullmatch(r"0([.,]0*)?", row[0])
    if not days or not starts_at_zero:
        return None
    return start_of_serial(float(days[1].replace(",", ".")), _EXCEL_EPOCH)


def _biopac(header: str, width: int) -> list[Channel]:
    """Read a line such as ``2 channels``, and below it a line for the name of each and a line for its unit."""
    lines = header.split("\n")
    counting_lines = [index for index, line in enumerate(lines) if re.match(r"(?i)\d+ channels?", line)]
    counting_line, *below = lines[counting_lines[0] :]
    n_channels = int(counting_line.split()[0])
    described = [line.strip("\t ,;") for line in below[: 2 * n_channels]]
    names = described[::2]
    units = described[1::2]
    return [Channel(name, unit or None) for name, unit in zip(names, units, strict=True)]


def _opensignals_start(header: str, row: list[str]) -> Start:
    matches = [re.search(rf'"{key}": *"([^"]*)', header) for key in ("date", "time")]
    return start_in_text(" ".join(match[1] for match in matches if match))


def _opensignals(header: str, width: int) -> list[Channel]:
    """Read the header's JSON, which has an entry for each device. Their columns stand side by side."""
    text = header[header.index("{") : header.rindex("}") + 1]
    devices = json.loads(text).values()
    channels = []
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        channels += _opensignals_device(device)
    return channels


def _opensignals_device(device: dict[str, Any]) -> list[Channel]:
    columns = device["column"]
    sensors = device.get("sensor", [])
    resolutions = device.get("resolution", [])
    labels = device.get("label") or columns[len(columns) - len(sensors) :]
    is_converted = device.get("convertedValues")

    # The analogue channels are the last columns, in each of these lists.
    backwards = zip_longest(columns[::-1], labels[::-1], sensors[::-1], resolutions[::-1])
    channels = []
    for column, label, stated_sensor, bits in backwards:
        if column is None:
            continue
        name = str(label or column)
        sensor = str(stated_sensor or "")
        if kind_of(sensor, None) is not Kind.ECG:
            is_digital_socket = label is None and column != "nSeq"
            channels.append(Channel(name, sensor="status" if is_digital_socket else sensor))
        elif is_converted:
            channels.append(Channel(name, "mV", sensor))
        else:
            channels.append(_raw_plux_ecg(name, sensor, bits))
    return channels[::-1]


def _raw_plux_ecg(name: str, sensor: str, bits: Any) -> Channel:
    """Describe an ECG in counts. Without the converter's resolution, its scale is unknown."""
    if not bits:
        return Channel(name, sensor=sensor)
    levels = 2.0 ** int(bits)
    return Channel(name, "mV", sensor, nominal_gain=levels / _PLUX_SPAN_MV, zero=levels / 2)


def _openbci(header: str, width: int) -> list[Channel]:
    """Read the names on the header's last line. The EXG channels are in µV."""
    last_line = header.rstrip().rpartition("\n")[2]
    names = [name.strip() for name in last_line.split(",")]
    if names[0] != "Sample Index":  # older versions name no columns
        boards = [count for count in _OPENBCI_CHANNELS if count + _OPENBCI_OTHER_COLUMNS <= width]
        n_channels = max(boards, default=width - 1)
        names = ["Sample Index", *(f"EXG Channel {index}" for index in range(n_channels))]
        names += [f"Accel Channel {index}" for index in range(width - len(names))]
    return [Channel(name, "uV" if name.startswith("EXG") else None) for name in names if name]


def _polar(header: str, width: int) -> list[Channel]:
    names = header.strip().split(",")
    return [Channel(name, "mV" if name == "ecg" else None) for name in names]


def _apple(header: str, width: int) -> list[Channel]:
    """Read the header's last two rows, which give the lead and the unit."""
    lead_row, unit_row = header.rstrip(",\n ").split("\n")[-2:]
    lead = _apple_value(lead_row)
    unit = _apple_value(unit_row)
    # The watch records lead I in µV, whatever the language calls them.
    if kind_of(lead, None) is not Kind.ECG:
        lead = "I"
    if unit not in ("mV", "V"):
        unit = "µV"
    return [Channel(lead, unit)]


def _apple_value(row: str) -> str:
    return row.partition(",")[2].strip('" ,')


_NUMBER = r"\d+(?:[.,]\d+)?"
# A row of a word and a value. Apple's rows are the same in every language, so their words are not read.
_APPLE_RATE = r"^[^,\n]+,(?=.*[^\W\d])[^\d\n]*(\d{3}(?:[.,]\d+)?)[^\d\n]*\n"
_APPLE_ROW = r"[^,\n\d]+,[^\n]{1,60}\n"
_APPLE_UNIT = r"[^,\n\d]+,(?:[µμum]?V|[^\0-\x7f]{2,20})\n"
# Below the row of CH1, CH2... stands one of the channels' lengths, which has no time. Either may be absent.
_BIOPAC_COLUMNS = r"(?:\w*[\t,; ]+)?CH\d+.*\n+(?=[\t,;\d.-])"
_BIOPAC_LENGTHS = r"[\t,;].*\n|\d{3,}(?: samples)?(?:[\t,; ]+\d+(?: samples)?)*\n"
_NUMBERS_ROW = r"-?\d[\d\t ,;.eE+-]*\n"

DEVICES = (
    Device(
        "LabChart",
        header=r"^Interval=.*\n(?:\n*\w+=.*\n)+",
        channels=_labchart,
        interval=rf"^Interval=[\s;,]*({_NUMBER}(?:[eE][+-]?\d+)?) *(\w+)",
        noise=r"^[A-Za-z]+=.*",
        constant=r"^(?:Interval|ChannelTitle|Range|UnitName)=.*",
        start=_labchart_start,
    ),
    Device(
        "BIOPAC AcqKnowledge",
        header=r"(?i)^[\d.,]+ \w+/sample.*\n\d+ channels?.*\n(?:.*\n)*?"
        rf"(?:{_BIOPAC_COLUMNS}(?:{_BIOPAC_LENGTHS})?|(?={_NUMBERS_ROW * 2}))",
        channels=_biopac,
        interval=rf"(?i)^({_NUMBER}) (\w+)/sample",
        has_clock=False,  # often minutes, in too few digits
    ),
    Device(
        "OpenSignals",
        header=r"\A# OpenSignals.*\n# *\{.*\n(?:#(?![A-Z]+[/!?]).*\n)*",  # but no #DIV/0!
        channels=_opensignals,
        start=_opensignals_start,
        rate=rf'"sampling rate": *"?({_NUMBER})',
    ),
    Device(
        "OpenBCI",
        header=r"\A%OpenBCI.*\n(?:%.*\n)*(?:Sample Index.*\n)?",
        channels=_openbci,
        rate=rf"^%Sample Rate *= *({_NUMBER})",
        delimiter=",",
    ),
    Device("Polar H10, ECG Logger", header=r"\Atime,ecg,hr,rr(?:,marker)?\n", channels=_polar, delimiter=","),
    Device(
        "Apple Watch",
        header=rf"{_APPLE_RATE}\n*{_APPLE_ROW}{_APPLE_UNIT}\n*(?=^[−-]?{_NUMBER}$)",
        channels=_apple,
        rate=_APPLE_RATE,
        delimiter=";",  # one column, in which a comma marks decimals
        noise=r",+$",
    ),
)
