"""Find where a clock jumps, as a phone's does when it is set or daylight saving begins."""

from dataclasses import dataclass

import numpy as np

from ecgnets.io.clock.names import HEAD_ROWS, LIKELY_RATES_HZ, TIME_UNITS, stated_seconds
from ecgnets.io.spool import BLOCK_ROWS, Samples, blocks

# A step that is off by the time of so many rows is no jitter.
_JUMP_ROWS = 50
# A step of an hour also holds the time of a packet, and its jitter.
_HOUR_TOLERANCE_S = 2.0
# More than this is a pause, or a counter that wraps, and no change of time zone.
_MOST_HOURS = 14
_HOUR_S = 3600


@dataclass(frozen=True)
class Jumps:
    """How many jumps a clock has, and the row and signed hours of those that are of whole hours."""

    count: int = 0
    hours: tuple[tuple[int, int], ...] = ()


def find_jumps(label: str, column: Samples) -> Jumps:
    """Return the jumps in a whole column of times. Its label may give its unit."""
    if column.dtype.kind not in "iufmM":
        return Jumps()
    head = _numbers(column[:HEAD_ROWS])
    with np.errstate(all="ignore"):
        steps = np.diff(head[np.isfinite(head)])
        rising = steps[steps > 0]
        if not len(rising):
            return Jumps()
        usual_step = float(np.median(rising))
        # The rows of a packet share one step.
        row_step = usual_step * len(rising) / len(steps)
        unit_s = 1e-6 if column.dtype.kind in "mM" else stated_seconds(label)
        return _jumps(column, usual_step, unit_s or _likely_unit(row_step))


def _jumps(column: Samples, usual_step: float, unit_s: float) -> Jumps:
    """Go through a column block by block. ``usual_step`` is in its own unit, which has ``unit_s`` seconds."""
    count = 0
    hours: list[tuple[int, int]] = []
    last_time = np.empty(0)  # as an array of one, once there is one
    for index, block in enumerate(map(_numbers, blocks(column))):
        rows = np.flatnonzero(np.isfinite(block))
        previous = last_time if len(last_time) else block[rows[:1]]
        times = np.concatenate([previous, block[rows]])
        last_time = times[-1:]

        steps = np.diff(times)
        is_jump = abs(steps) > _JUMP_ROWS * usual_step
        count += int(is_jump.sum())

        n_hours = _whole_hours(steps[is_jump] * unit_s)
        is_hours = n_hours != 0
        jump_rows = index * BLOCK_ROWS + rows[is_jump]
        hours += zip(jump_rows[is_hours].tolist(), n_hours[is_hours].tolist(), strict=True)
    return Jumps(count, tuple(hours))


def _whole_hours(steps_s: np.ndarray) -> np.ndarray:
    """Return each step in hours if it could be a change of time zone, and otherwise 0."""
    hours = np.round(steps_s / _HOUR_S)
    is_whole = abs(steps_s - _HOUR_S * hours) < _HOUR_TOLERANCE_S
    is_zone_change = is_whole & (abs(hours) <= _MOST_HOURS)
    return np.where(is_zone_change, hours, 0).astype(int)


def _numbers(times: np.ndarray) -> np.ndarray:
    """Return times as floats. Dates and durations become µs."""
    if times.dtype.kind in "mM":
        microseconds = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64)
        return np.where(np.isnat(times), np.nan, microseconds)
    return times.astype(float)


def _likely_unit(step: float) -> float:
    """Return the unit, in seconds, in which this step gives a likely rate, or NaN if there is none."""
    lowest_hz, highest_hz = LIKELY_RATES_HZ
    for unit_s in TIME_UNITS:
        if 1 / highest_hz <= step * unit_s <= 1 / lowest_hz:
            return unit_s
    return np.nan
