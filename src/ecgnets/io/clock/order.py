"""Mend a clock that steps backwards: a counter that wraps, rows out of order or sent twice, a restart."""

import math
from dataclasses import dataclass

import numpy as np

from ecgnets.io.clock.names import HEAD_ROWS, UnusableTimes
from ecgnets.io.spool import Samples, Spool, blocks

# A step back of up to so many rows is the jitter of a stamp that was given on arrival.
_JITTER_ROWS = 100
# A clock that restarts more often than once in so many rows is no clock.
_SHORTEST_BLOCK_ROWS = 200
# Stands for the unknown time between two blocks: about a second, which no beat can straddle.
_RESTART_ROWS = 256


@dataclass(frozen=True)
class Ordered:
    """Times that rise but for jitter, the rows in that order if it is not the file's, and the restarts."""

    times: Samples
    order: np.ndarray | None = None
    restarts: tuple[int, ...] = ()


def in_order(times: Samples, witness: Samples, *, is_counter: bool) -> Ordered:
    """Return the times in order. The ``witness`` is a signal, which shows whether a row is a repeat."""
    before, after = _steps_back(times)
    if not len(before):
        return Ordered(times)
    head = np.diff(times[:HEAD_ROWS])
    step = float(np.median(head[head > 0])) if (head > 0).any() else 0.0
    modulus = _modulus(before, after, step)
    if modulus := modulus or (is_counter and _counted_period(before, after, step)):
        return Ordered(_unwrapped(times, modulus))
    whole = np.array(times[:])
    if (order := _better_order(whole, witness)) is not None:
        return Ordered(whole[order], order)
    return _without_restarts(whole, step)


def _steps_back(times: Samples) -> tuple[np.ndarray, np.ndarray]:
    pairs = []
    last = np.empty(0)
    for block in blocks(times):
        present = np.concatenate([last, block[np.isfinite(block)]])
        back = np.flatnonzero(present[1:] < present[:-1])
        pairs.append(np.stack([present[back], present[back + 1]]))
        last = present[-1:]
    before, after = np.concatenate(pairs, axis=1)
    return before, after


def _modulus(before: np.ndarray, after: np.ndarray, step: float) -> float | None:
    """Return the power of two at which a counter starts again, if it is one."""
    drop = float(np.median(before - after))
    if step < 1 or drop < 4 * step or (before % 1).any():
        return None
    modulus = 2.0 ** math.ceil(math.log2(drop + step / 2))
    return modulus if modulus - drop <= 2 * step else None


def _counted_period(before: np.ndarray, after: np.ndarray, step: float) -> float | None:
    """Return the period of a counter that starts again at another number than a power of two."""
    drops = before - after
    if len(drops) < 2:
        return None
    largest = float(drops.max())
    is_periodic = largest >= 4 * step and np.mean(np.isclose(drops, largest)) > 0.5
    return largest + step if is_periodic else None


def _unwrapped(times: Samples, modulus: float) -> Samples:
    unwrapped = Spool()
    last = -math.inf
    turns = 0
    for block in map(np.array, blocks(times)):
        if (is_there := np.isfinite(block)).any():
            present = block[is_there]
            counts = turns + np.cumsum(np.diff(present, prepend=last) < 0)
            block[is_there] += modulus * counts
            last = present[-1]
            turns = counts[-1]
        unwrapped.append(block)
    return unwrapped.finished()


def _better_order(times: np.ndarray, witness: Samples) -> np.ndarray | None:
    """Sort only if that makes the clock more even. Sorting by jittery stamps would shuffle good samples."""
    # A row without a time stays behind the row above it.
    last_timed_row = np.maximum.accumulate(np.where(np.isfinite(times), np.arange(len(times)), 0))
    filled = times[last_timed_row]
    order = np.argsort(np.nan_to_num(filled, nan=-np.inf), kind="stable")
    has_packets = np.mean(np.diff(filled) == 0) > 0.3
    if not has_packets:
        is_repeat = (np.diff(times[order]) == 0) & (np.diff(witness[:][order]) == 0)
        if is_repeat.mean() < 0.3:
            order = order[np.append(True, ~is_repeat)]
    old = np.diff(filled)
    new = np.diff(filled[order])
    usual = np.median(new[new > 0])

    def uneven(steps: np.ndarray) -> int:
        is_odd = abs(steps - usual) > 0.55 * usual
        if has_packets:  # whose rows share a time
            is_odd &= steps != 0
        return int(is_odd.sum())

    return order if uneven(new) < uneven(old) else None


def _without_restarts(times: np.ndarray, step: float) -> Ordered:
    rows = np.flatnonzero(np.isfinite(times))
    present = times[rows]
    back = np.flatnonzero(np.diff(present) < 0)
    far = back[present[back] - present[back + 1] > _JITTER_ROWS * step]
    if len(far) > len(times) / _SHORTEST_BLOCK_ROWS or (np.ptp(present) <= _JITTER_ROWS * step):
        raise UnusableTimes(f"go backwards at data row {rows[back[0] + 1] + 1}")
    shifts = np.zeros(len(times))
    restarts = []
    for index in far.tolist():
        if index + 2 < len(rows) and present[index + 2] >= present[index]:
            times[rows[index + 1]] = np.nan  # one wrong stamp, too early
        elif index and present[index + 1] >= present[index - 1]:
            times[rows[index]] = np.nan  # or too late
        else:
            restarts.append(int(rows[index + 1]))
            shifts[restarts[-1]] = present[index] - present[index + 1] + _RESTART_ROWS * step
    return Ordered(times + np.cumsum(shifts), restarts=tuple(restarts))
