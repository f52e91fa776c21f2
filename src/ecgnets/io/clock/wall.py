"""Tell a recording's seconds by the clock on the wall or, if its file gives no start, as time since then."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ecgnets.io.clock.start import Start, later

HOUR_S = 3600
DAY_S = 24 * HOUR_S
# The round times by which an axis may step.
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S)
# A longer axis without a clock counts in the next larger unit.
_MOST_OF_A_UNIT = 180
# Keeps a whole second that rounding left a little short from showing as the one before.
_ROUNDING_S = 1e-6
# Lets NumPy format the times of a recording that has no date.
_ANY_DAY = "2000-01-01"


class TimeAxis(NamedTuple):
    """The seconds of an axis' marks, their labels, and the axis' own."""

    ticks_s: list[float]
    labels: list[str]
    title: str


@dataclass(frozen=True)
class WallClock:
    """The recorder's own clock, run on from ``start``. It makes no step at a change of daylight saving."""

    start: Start = None

    def __bool__(self) -> bool:
        return self.start is not None

    @property
    def offset_s(self) -> float:
        """From midnight to the start; 0 without one."""
        if self.start is None:
            return 0.0
        return (
            HOUR_S * self.start.hour
            + 60 * self.start.minute
            + self.start.second
            + self.start.microsecond / 1e6
        )

    def stamp(self, seconds: float = 0.0) -> str | None:
        """Such as ``2024-01-31 23:59:55``, with the date and the zone only if the file gives them."""
        moment = later(self.start, seconds)
        if moment is None:
            return None
        precision = "milliseconds" if moment.microsecond else "seconds"
        return moment.isoformat(timespec=precision).replace("T", " ")

    def column(self, seconds: np.ndarray | list[float]) -> dict[str, np.ndarray]:
        """Return a table's column ``clock``, to the millisecond; or no column, without a start."""
        if self.start is None:
            return {}
        day = self.start.date().isoformat() if isinstance(self.start, datetime) else ""
        since_midnight_s = self.offset_s + np.asarray(seconds, float)
        since_midnight = np.round(1000 * since_midnight_s).astype("m8[ms]")
        stamps = np.datetime_as_string(np.datetime64(day or _ANY_DAY) + since_midnight).tolist()

        zone = self.start.strftime("%z")
        if zone:
            zone = f"{zone[:3]}:{zone[3:5]}"  # +0100 becomes +01:00
        skipped = 0 if day else len(f"{_ANY_DAY} ")
        cells = [stamp.replace("T", " ")[skipped:] + zone for stamp in stamps]
        return {"clock": np.array(cells, str)}

    def time_of_day(self, seconds: float) -> str:
        """Such as ``23:59:55``. Without a start, the time since then, such as ``0:04:10`` or ``51:00:00``."""
        whole_seconds = math.floor(self.offset_s + seconds + _ROUNDING_S)
        minutes, second = divmod(whole_seconds, 60)
        hours, minute = divmod(minutes, 60)
        return f"{hours % 24:02}:{minute:02}:{second:02}" if self else f"{hours}:{minute:02}:{second:02}"

    def moment(self, seconds: float, duration_s: float) -> str:
        """The `time_of_day`, after its `day` if the recording is so long that the time could be of two."""
        is_ambiguous = bool(self) and duration_s > DAY_S
        return (
            f"{self.day(seconds)} {self.time_of_day(seconds)}" if is_ambiguous else self.time_of_day(seconds)
        )

    def day(self, seconds: float) -> str:
        """Such as ``2024-01-31``, or ``day 2`` if the file gives no date."""
        moment = later(self.start, seconds)
        if isinstance(moment, datetime):
            return moment.date().isoformat()
        return f"day {1 + int((self.offset_s + seconds) // DAY_S)}"

    def hour_edges(self, duration_s: float) -> np.ndarray:
        """Return the start, each full hour, and the end, in seconds."""
        full_hours = np.arange(HOUR_S - self.offset_s % HOUR_S, duration_s, HOUR_S)
        return np.concatenate([[0], full_hours, [duration_s]])

    def axis(self, start_s: float, stop_s: float, most: int) -> TimeAxis:
        """Return up to ``most`` marks at round times."""
        span_s = stop_s - start_s
        many_days_s = DAY_S * math.ceil(span_s / most / DAY_S)
        wide_enough = [step_s for step_s in _TICK_STEPS_S if span_s <= most * step_s]
        step_s = min(wide_enough, default=many_days_s)

        first = math.ceil((self.offset_s + start_s) / step_s)
        last = math.floor((self.offset_s + stop_s) / step_s)
        ticks_s = [count * step_s - self.offset_s for count in range(first, last + 1)]
        if self:
            return TimeAxis(ticks_s, [self._tick_label(tick, step_s) for tick in ticks_s], "clock time")
        unit, unit_s = _elapsed_unit(span_s, step_s)
        return TimeAxis(ticks_s, [f"{tick / unit_s:.10g}" for tick in ticks_s], f"time ({unit})")

    def _tick_label(self, seconds: float, step_s: int) -> str:
        """The time of day, without its seconds if the marks are minutes apart. Midnight then gets its day."""
        text = self.time_of_day(seconds)
        if step_s < 60:
            return text
        if text == "00:00:00":
            return self.day(seconds + 1)  # safely past midnight
        return text.rpartition(":")[0]


def _elapsed_unit(span_s: float, step_s: int) -> tuple[str, int]:
    """Return the name and the seconds of the unit for an axis without a clock. No step is under half of it."""
    if span_s > 60 * _MOST_OF_A_UNIT and step_s >= HOUR_S / 2:
        return "h", HOUR_S
    if span_s > _MOST_OF_A_UNIT and step_s >= 60 / 2:
        return "min", 60
    return "s", 1
