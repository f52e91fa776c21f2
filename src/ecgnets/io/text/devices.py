"""What the text exports of known devices say about their samples. A new device is one more entry."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.start import Start, start_in_text, start_in_titles, start_of_serial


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
    return [cell.strip() for cell in match[2].rstrip(match[1]).split(match[1])] if match else []


def _labchart(header: str, width: int) -> list[Channel]:
    # UnitName is * for a channel that is still in the unit of its range.
    names, ranges, units = (_row(header, key) for key in ("ChannelTitle=", "Range=", "UnitName="))
    return [
        Channel(name, unit if unit.strip("*") else span.partition(" ")[2] or None)
        for name, span, unit in zip_longest(names or [""] * len(ranges), ranges, units, fillvalue="")
    ]


def _labchart_start(header: str, row: list[str]) -> Start:
    """Whether the date is that of the block or of a selection from it is not stated, so only a block's is read."""
    days = re.search(r"(?m)^ExcelDateTime=[\t;, ]*(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)", header)
    if not days or not re.fullmatch(r"0([.,]0*)?", row[0]):
        return None
    return start_of_serial(float(days[1].replace(",", ".")), datetime(1899, 12, 30))


def _opensignals_start(header: str, row: list[str]) -> Start:
    found = (re.search(rf'"{key}": *"([^"]*)', header) for key in ("date", "time"))
    return start_in_text(" ".join(match[1] for match in found if match))


def _biopac(header: str, width: int) -> list[Channel]:
    lines = header.split("\n")
    first = next(index for index, line in enumerate(lines) if re.match(r"(?i)\d+ channels?", line))
    n_channels = int(lines[first].split()[0])
    # A line for the name of each, and a line for its unit.
    described = [line.strip("\t ,;") for line in lines[first + 1 : first + 1 + 2 * n_channels]]
    return [Channel(name, unit or None) for name, unit in zip(described[::2], described[1::2], strict=True)]


# PLUX's ECG sensors span ±1.5 mV over the converter's range.
_PLUX_SPAN_MV = 3.0


def _opensignals(header: str, width: int) -> list[Channel]:
    channels = []
    devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        columns = device["column"]
        sensors = device.get("sensor", [])
        bits = device.get("resolution", [])
        labels = device.get("label") or columns[len(columns) - len(sensors) :]
        # The analogue channels are the last columns, in each of these lists.
        backwards = zip_longest(columns[::-1], labels[::-1], sensors[::-1], bits[::-1])
        for column, label, sensor, depth in reversed([row for row in backwards if row[0] is not None]):
            name = str(label or column)
            sensor = str(sensor or "")
            if kind_of(sensor, None) is not Kind.ECG:
                is_socket = label is None and column != "nSeq"
                channels.append(Channel(name, sensor="status" if is_socket else sensor))
            elif device.get("convertedValues"):
                channels.append(Channel(name, "mV", sensor))
            else:
                levels = 2.0 ** int(depth or 0)
                channels.append(
                    Channel(
                        name,
                        "mV" if depth else None,
                        sensor,
                        levels / _PLUX_SPAN_MV if depth else None,
                        levels / 2,
                    )
                )
    return channels


def _openbci(header: str, width: int) -> list[Channel]:
    names = [name.strip() for name in header.rstrip().rpartition("\n")[2].split(",")]
    if names[0] != "Sample Index":  # older versions name no columns
        count = max((n for n in (4, 8, 16) if n + 4 <= width), default=width - 1)
        names = ["Sample Index", *(f"EXG Channel {index}" for index in range(count))]
        names += [f"Accel Channel {index}" for index in range(width - len(names))]
    return [Channel(name, "uV" if name.startswith("EXG") else None) for name in names if name]


def _polar(header: str, width: int) -> list[Channel]:
    return [Channel(name, "mV" if name == "ecg" else None) for name in header.strip().split(",")]


def _apple(header: str, width: int) -> list[Channel]:
    lead, unit = (line.partition(",")[2].strip('" ,') for line in header.rstrip(",\n ").split("\n")[-2:])
    # The watch records lead I in µV, whatever the language calls them.
    return [Channel(lead if kind_of(lead, None) is Kind.ECG else "I", unit if unit in ("mV", "V") else "µV")]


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
