"""Recognise columns of times and of row numbers, and the unit of a time."""

import re

import numpy as np

from ecgnets.io.spool import Samples, slice_of

# The spellings of each unit, by its size in seconds.
_SECONDS = {
    1.0: "s sec secs second seconds sek sekunden с сек",
    1e-3: "ms msec millis millisec millisecond milliseconds мс",
    1e-6: "us µs μs usec micros microsec microseconds",
    1e-9: "ns nanos nanoseconds",
    60.0: "min minutes",
    3600.0: "h hrs hours",
}
SECONDS_PER = {word: size for size, words in _SECONDS.items() for word in words.split()}
_TIME_WORD = re.compile(r"^t$|^ts$|^tm$|time|elapsed|^date$|zeit|^temps$|tiempo|tempo|время|時間|时间")
_COUNTER = re.compile(
    r"(?i)(sample|index|idx|n|no|nr|row|frame|counter|unnamed|n?seq(uence)?|packet)"
    r"[\W_]*(s|no|nr|n|num\w*|index|count\w*|\d+)?\W*"
)
# The units that are tried for a column that states none.
TIME_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns"}
# Less than a factor of a thousand apart, so that only one unit of time can fit.
LIKELY_RATES_HZ = (40, 25_000)
_SHIMMER_TICK_S = 1 / 32768
# A column's kind shows in so many of its first rows.
HEAD_ROWS = 5000
# A ramp has at least so many values, and has one in this share of its rows.
_FEWEST_RAMP_VALUES = 9
_FILLED_SHARE = 0.9
# Of its steps, fewer than this share go down.
_FALLING_SHARE = 0.01
# And more than this share lie between 0 and twice the usual one.
_STEADY_SHARE = 0.9


class UnusableTimes(Exception):
    """Completes "the times ...". They are suspect if the rows may not be evenly spaced."""

    def __init__(self, why: str, *, is_suspect: bool = True) -> None:
        super().__init__(why)
        self.is_suspect = is_suspect


def is_time_name(name: str) -> bool:
    """Tell whether a column of this name holds times."""
    words = _words(name)
    is_only_a_unit = len(words) == 1 and words[0] in SECONDS_PER
    return is_only_a_unit or any(map(_TIME_WORD.search, words))


def is_counter_name(name: str) -> bool:
    """Tell whether a column of this name numbers the rows or the packets."""
    return bool(_COUNTER.fullmatch(name))


def is_in_ticks(name: str) -> bool:
    """Tell whether a column of this name counts the ticks of a device's clock."""
    return "ticks" in _words(name)


def stated_seconds(name: str) -> float | None:
    """Return the seconds in the unit that a column's name gives, as ``time (ms)`` does."""
    if is_in_ticks(name) and "shimmer" in name.lower():
        return _SHIMMER_TICK_S
    units = [word for word in _words(name) if word in SECONDS_PER]
    return SECONDS_PER[units[-1]] if units else None


def is_ramp(values: Samples) -> bool:
    """Tell whether a column rises steadily from its start, as times and row numbers do and no ECG does."""
    head = slice_of(values, 0, HEAD_ROWS)
    present = head[np.isfinite(head)]
    if len(present) < max(_FEWEST_RAMP_VALUES, _FILLED_SHARE * len(head)):
        return False
    steps = np.diff(present / 2)  # halved, so that no difference overflows
    usual = np.median(steps)
    if not usual > 0:
        return False
    seldom_falls = np.mean(steps < 0) < _FALLING_SHARE
    half_usual = usual / 2
    is_near_usual = abs(steps / 2 - half_usual) <= half_usual
    return bool(seldom_falls and np.mean(is_near_usual) > _STEADY_SHARE)


def _words(name: str) -> list[str]:
    """Split a name into lower-case words, also at the capitals of ``elapsedTime``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.lower())
