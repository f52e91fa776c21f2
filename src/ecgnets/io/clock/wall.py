"""Tell a recording's seconds by the clock on the wall or, if its file gives no start, as time since then."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ecgnets.io.clock.start import Start, later

HOUR_S = 3600
DAY_S = 24 * HOUR_S
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S)
# A longer axis without a clock counts in the next larger unit.
_MOST_OF_A_UNIT = 180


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
        if (moment := later(self.start, seconds)) is None:
            return None
        return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace(
            "T", " "
        )

    def column(self, seconds: np.ndarray | list[float]) -> dict[str, np.ndarray]:
        """Return a table's column ``clock``, to the millisecond; or no column, without a start."""
        if self.start is None:
            return {}
        day = self.start.date().isoformat() if isinstance(self.start, datetime) else ""
        since_midnight_ms = np.round(1000 * (self.offset_s + np.asarray(seconds, float))).astype("m8[ms]")
        stamps = np.datetime_as_string(np.datetime64(day or "2000-01-01") + since_midnight_ms).tolist()
        zone = self.start.strftime("%z")
        zone = zone and f"{zone[:3]}:{zone[3:5]}"
        skipped = 0 if day else len("2000-01-01 ")
        return {"clock": np.array([stamp.replace("T", " ")[skipped:] + zone for stamp in stamps], str)}

    def time_of_day(self, seconds: float) -> str:
        """Such as ``23:59:55``. Without a start, the time since then, such as ``0:04:10`` or ``51:00:00``."""
        minutes, second = divmod(math.floor(self.offset_s + seconds + 1e-6), 60)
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
        if isinstance(moment := later(self.start, seconds), datetime):
            return moment.date().isoformat()
        return f"day {1 + int((self.offset_s + seconds) // DAY_S)}"

    def hour_edges(self, duration_s: float) -> np.ndarray:
        """Return the start, each full hour, and the end, in seconds."""
        full_hours = np.arange(HOUR_S - self.offset_s % HOUR_S, duration_s, HOUR_S)
        return np.concatenate([[0], full_hours, [duration_s]])

    def axis(self, start_s: float, stop_s: float, most: int) -> TimeAxis:
        """Return up to ``most`` marks at round times."""
        span_s = stop_s - start_s
        many_days = DAY_S * math.ceil(span_s / most / DAY_S)
        step_s = next((step for step in _TICK_STEPS_S if span_s <= most * step), many_days)
        first = math.ceil((self.offset_s + start_s) / step_s)
        last = math.floor((self.offset_s + stop_s) / step_s)
        ticks_s = [count * step_s - self.offset_s for count in range(first, last + 1)]
        if self:
            return TimeAxis(ticks_s, [self._tick(tick, step_s) for tick in ticks_s], "clock time")
        unit = "s"
        unit_s = 1
        if span_s > 60 * _MOST_OF_A_UNIT and step_s >= HOUR_S / 2:
            unit = "h"
            unit_s = HOUR_S
        elif span_s > _MOST_OF_A_UNIT and step_s >= 30:
            unit = "min"
            unit_s = 60
        return TimeAxis(ticks_s, [f"{tick / unit_s:.10g}" for tick in ticks_s], f"time ({unit})")

    def _tick(self, seconds: float, step_s: int) -> str:
        text = self.time_of_day(seconds)
        if step_s < 60:
            return text
        return self.day(seconds + 1) if text == "00:00:00" else text[:-3]
