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


@dataclass(frozen=True)
class Jumps:
    """How many jumps a clock has, and the row and signed hours of those that are of whole hours."""

    count: int = 0
    hours: tuple[tuple[int, int], ...] = ()


def find_jumps(label: str, column: Samples) -> Jumps:
    """Look through a whole column of times."""
    if column.dtype.kind not in "iufmM":
        return Jumps()
    head = _numbers(column[:HEAD_ROWS])
    with np.errstate(all="ignore"):
        steps = np.diff(head[np.isfinite(head)])
        if not len(rising := steps[steps > 0]):
            return Jumps()
        usual = float(np.median(rising))
        seconds = 1e-6 if column.dtype.kind in "mM" else stated_seconds(label)
        seconds = seconds or _likely_unit(usual * len(rising) / len(steps))
        count = 0
        hours: list[tuple[int, int]] = []
        last = np.empty(0)
        for index, block in enumerate(map(_numbers, blocks(column))):
            rows = np.flatnonzero(np.isfinite(block))
            times = np.concatenate([last if len(last) else block[rows[:1]], block[rows]])
            steps = np.diff(times)
            last = times[-1:]
            is_jump = abs(steps) > _JUMP_ROWS * usual
            count += int(is_jump.sum())
            steps_s = steps[is_jump] * seconds
            whole = np.round(steps_s / 3600)
            is_hours = (
                (abs(steps_s - 3600 * whole) < _HOUR_TOLERANCE_S) & (whole != 0) & (abs(whole) <= _MOST_HOURS)
            )
            places = index * BLOCK_ROWS + rows[is_jump][is_hours]
            hours += zip(places.tolist(), whole[is_hours].astype(int).tolist(), strict=True)
    return Jumps(count, tuple(hours))


def _numbers(times: np.ndarray) -> np.ndarray:
    """Dates and durations become µs."""
    if times.dtype.kind in "mM":
        return np.where(np.isnat(times), np.nan, times.astype(f"{times.dtype.kind}8[us]").astype(np.int64))
    return times.astype(float)


def _likely_unit(step: float) -> float:
    lowest, highest = LIKELY_RATES_HZ
    return next((unit for unit in TIME_UNITS if 1 / highest <= step * unit <= 1 / lowest), np.nan)
