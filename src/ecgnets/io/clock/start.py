"""When a recording began, from the ways in which files say so. What is blank, invalid or ambiguous is left out."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta

from ecgnets.io.clock.names import is_time_name

Start = datetime | time | None

_ISO_DATE = re.compile(r"(?<!\d)(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)")
_DOTTED_DATE = re.compile(r"(?<!\d)(\d\d?)\.(\d\d?)\.(\d{4})(?!\d)")
# The hour, the minute, the second, and AM, PM or a zone.
_CLOCK = re.compile(r"(?i)(?<![\d:])(\d\d?):(\d\d?):(\d\d?(?:[.,]\d+)?)\s*([ap]m|z|utc|[+-]\d\d:?\d\d)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)?([+-]\d{4})?")
_ANOTHER_MOMENT = re.compile(r"(?i)export|print|birth|\bend|stop|duration")
# Devices whose clock was never set, and anonymisers, write dates up to this year.
_UNSET_YEAR = 1970
# From 2001 to 2096. Smaller counts may be since 2000, as Polar's are, or since the device was switched on.
_UNIX_TIMES_S = (1e9, 4e9)
# Such a count is in s, ms, µs or ns.
_COUNTS_A_SECOND = (1, 10**3, 10**6, 10**9)
# A time is looked for in so many first characters of a text.
_MOST_CHARACTERS = 200
_DAY_MS = 86_400_000
_LAST_MICROSECOND = 999_999


def start_from(day: Sequence[int | str] | None, clock: Sequence[float | str], zone: str = "") -> Start:
    """Join a year, month and day, if there are any, with an hour, minute and second."""
    try:
        hour, minute, second = map(float, clock)
        microsecond = min(round(second % 1 * 1e6), _LAST_MICROSECOND)
        moment = time(int(hour), int(minute), int(second), microsecond)
        if zone:
            moment = moment.replace(tzinfo=datetime.strptime(zone, "%z").tzinfo)
    except (ValueError, OverflowError):
        return None

    if day:
        with suppress(ValueError, OverflowError, TypeError):
            stated = date(*map(int, day))
            if stated.year > _UNSET_YEAR:
                return datetime.combine(stated, moment)
    # Midnight on no day is a blank field, or the zero of a stopwatch.
    is_midnight = hour == 0 and minute == 0 and second < 1
    return None if is_midnight else moment


def start_in_text(text: str) -> Start:
    """Find a clock time, and its date unless that is like 01/02/2024, which could be either of two days."""
    text = text[:_MOST_CHARACTERS]
    clock = _CLOCK.search(text)
    if not clock:
        return None
    written_hour, minute, second, suffix = clock.groups(default="")
    hour = int(written_hour)
    suffix = suffix.upper()

    zone = ""
    if suffix == "AM":
        hour = hour % 12
    elif suffix == "PM":
        hour = hour % 12 + 12
    else:
        zone = "Z" if suffix == "UTC" else suffix
    return start_from(_date_in(text), (hour, minute, second.replace(",", ".")), zone)


def _date_in(text: str) -> Sequence[str] | None:
    """Return the year, month and day of a date such as 2024-01-31 or 31.01.2024."""
    iso = _ISO_DATE.search(text)
    if iso:
        return iso.groups()
    dotted = _DOTTED_DATE.search(text)
    return dotted.groups()[::-1] if dotted else None


def compact_start(text: str) -> Start:
    """Read ``YYYYMMDDHHMMSS.FFF+ZZZZ``, as DICOM and HL7 write it."""
    stamp = _COMPACT.match(text.strip())
    if not stamp:
        return None
    year, month, day, hour, minute, second, zone = stamp.groups(default="")
    return start_from((year, month, day), (hour, minute, second or 0), zone)


def start_of_serial(days: float, epoch: datetime) -> Start:
    """Read a count of days, as Excel and MATLAB keep dates."""
    try:
        start = epoch + timedelta(milliseconds=round(days * _DAY_MS))
    except (ValueError, OverflowError):
        return None
    return start if start.year > _UNSET_YEAR else None


def start_in_titles(lines: Iterable[str]) -> Start:
    """Read a row such as ``Recorded Date,2024-01-31 12:00:00``. That of an export or a birth is not the start."""
    starts = [start_in_text(line) for line in lines if not _ANOTHER_MOMENT.search(line)]
    dated = [start for start in starts if isinstance(start, datetime)]
    all_agree = len(set(dated)) == 1
    return dated[0] if all_agree else None


def start_of_row(labels: Sequence[str], cells: Sequence[str]) -> Start:
    """Read a table's first row: a timestamp, a date beside a clock, or a count of time since 1970."""
    columns = zip(labels, cells, strict=False)
    not_elapsed = [(label, cell) for label, cell in columns if "elapsed" not in label.lower()]
    # A cell such as "0 days 00:00:01" is a duration.
    stamps = [cell for _, cell in not_elapsed if _CLOCK.search(cell) and "day" not in cell]
    dates = [cell for _, cell in not_elapsed if _ISO_DATE.fullmatch(cell) or _DOTTED_DATE.fullmatch(cell)]
    if stamps:
        return start_in_text(" ".join([stamps[0], *dates[:1]]))

    for label, cell in not_elapsed:
        start = _unix_start(cell) if is_time_name(label) else None
        if start:
            return start
    return None


def _unix_start(cell: str) -> Start:
    """Read a count of time since 1970, in whichever unit makes it a recent date."""
    earliest_s, latest_s = _UNIX_TIMES_S
    with suppress(ValueError):
        count = float(cell.replace(",", "."))
        for counts_a_second in _COUNTS_A_SECOND:
            seconds = count / counts_a_second
            if earliest_s < seconds < latest_s:
                return datetime.fromtimestamp(seconds, UTC)
    return None


def later(start: Start, seconds: float) -> Start:
    """Return the moment so many seconds after a start."""
    if start is None:
        return None
    with suppress(ValueError, OverflowError):
        if isinstance(start, datetime):
            return start + timedelta(seconds=seconds)
        on_any_day = datetime.combine(date(2000, 1, 1), start)
        return (on_any_day + timedelta(seconds=seconds)).timetz()
    return None
