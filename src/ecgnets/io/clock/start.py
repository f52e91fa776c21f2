"""When a recording began, from the ways in which files say so. What is blank, invalid or ambiguous is left out."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from ecgnets.io.clock.names import is_time_name

Start = datetime | time | None

_ISO_DATE = re.compile(r"(?<!\d)(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_DOTTED_DATE = re.compile(r"(?<!\d)(\d\d?)\.(\d\d?)\.(\d{4})(?!\d)")
_CLOCK = re.compile(r"(?i)(?<![\d:])(\d\d?):(\d\d?):(\d\d?(?:[.,]\d+)?)\s*([ap]m|z|utc|[+-]\d\d:?\d\d)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)?([+-]\d{4})?")
# Devices whose clock was never set, and anonymisers, write dates up to this year.
_UNSET_YEAR = 1970
# From 2001 to 2096. Smaller counts may be since 2000, as Polar's are, or since the device was switched on.
_UNIX_TIMES_S = (1e9, 4e9)
_MOST_CHARACTERS = 200


def start_from(day: Sequence[int | str] | None, clock: Sequence[float | str], zone: str = "") -> Start:
    """Join a year, month and day, if there are any, with an hour, minute and second."""
    try:
        hour, minute, second = map(float, clock)
        moment = time(int(hour), int(minute), int(second), min(round(second % 1 * 1e6), 999_999))
        if zone:
            moment = moment.replace(tzinfo=datetime.strptime(zone, "%z").tzinfo)
    except (ValueError, OverflowError):
        return None
    with suppress(ValueError, OverflowError, TypeError):
        if day and (known := date(*map(int, day))).year > _UNSET_YEAR:
            return datetime.combine(known, moment)
    # Midnight on no day is a blank field, or the zero of a stopwatch.
    return moment if hour or minute or second >= 1 else None


def start_in_text(text: str) -> Start:
    """Find a clock time, and its date unless that is like 01/02/2024, which could be either of two days."""
    text = text[:_MOST_CHARACTERS]
    if not (clock := _CLOCK.search(text)):
        return None
    hour = int(clock[1])
    suffix = (clock[4] or "").upper()
    if suffix in ("AM", "PM"):
        hour = hour % 12 + 12 * (suffix == "PM")
    zone = {"AM": "", "PM": "", "UTC": "Z"}.get(suffix, suffix)
    iso = _ISO_DATE.search(text)
    dotted = _DOTTED_DATE.search(text)
    day = iso.groups() if iso else dotted.groups()[::-1] if dotted else None
    return start_from(day, (hour, clock[2], clock[3].replace(",", ".")), zone)


def compact_start(text: str) -> Start:
    """Read ``YYYYMMDDHHMMSS.FFF+ZZZZ``, as DICOM and HL7 write it."""
    if not (found := _COMPACT.match(text.strip())):
        return None
    return start_from(found.groups()[:3], (found[4], found[5], found[6] or 0), found[7] or "")


def start_of_serial(days: float, epoch: datetime) -> Start:
    """Read a count of days, as Excel and MATLAB keep dates."""
    with suppress(ValueError, OverflowError):
        if (start := epoch + timedelta(milliseconds=round(days * 86_400_000))).year > _UNSET_YEAR:
            return start
    return None


def start_in_titles(lines: Iterable[str]) -> Start:
    """Read a row such as ``Recorded Date,2024-01-31 12:00:00``. That of an export or a birth is not the start."""
    rows = (line for line in lines if not re.search(r"(?i)export|print|birth|\bend|stop|duration", line))
    starts = [start for line in rows if isinstance(start := start_in_text(line), datetime)]
    return starts[0] if len(set(starts)) == 1 else None


def start_of_row(labels: Sequence[str], cells: Sequence[str]) -> Start:
    """Read a table's first row: a timestamp, a date beside a clock, or a count of time since 1970."""
    columns = [pair for pair in zip(labels, cells, strict=False) if "elapsed" not in pair[0].lower()]
    stamps = [cell for _, cell in columns if _CLOCK.search(cell) and "day" not in cell]
    dates = [cell for _, cell in columns if _ISO_DATE.fullmatch(cell) or _DOTTED_DATE.fullmatch(cell)]
    if stamps:
        return start_in_text(" ".join([stamps[0], *dates[:1]]))
    for cell in (cell for label, cell in columns if is_time_name(label)):
        with suppress(ValueError):
            for seconds in (float(cell.replace(",", ".")) / 1000**power for power in range(4)):
                if _UNIX_TIMES_S[0] < seconds < _UNIX_TIMES_S[1]:
                    return datetime.fromtimestamp(seconds, UTC)
    return None


def later(start: Start, seconds: float) -> Start:
    """Return the moment so many seconds after a start."""
    if start is None:
        return None
    with suppress(ValueError, OverflowError):
        if isinstance(start, datetime):
            return start + timedelta(seconds=seconds)
        return (datetime.combine(date(2000, 1, 1), start) + timedelta(seconds=seconds)).timetz()
    return None
