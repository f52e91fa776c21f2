"""Mend a clock that steps backwards: a counter that wraps, rows out of order or sent twice, a restart.

The explanations are tried in that order. A counter is unwrapped. Rows are sorted, and their repeats dropped, if that
makes the steps more even. Of the steps back that remain, small ones are jitter, and large ones are either one wrong
stamp or the start of a new block.
"""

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
# A counter that wraps falls by at least so many steps.
_SHORTEST_WRAP_STEPS = 4
# If more than this share of the rows repeat the time above them, they are packets, and not rows sent twice.
_PACKET_SHARE = 0.3
# A step is uneven if it differs from the usual one by more than this share of it.
_UNEVEN_SHARE = 0.55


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
    first_steps = np.diff(times[:HEAD_ROWS])
    rising = first_steps[first_steps > 0]
    step = float(np.median(rising)) if len(rising) else 0.0

    modulus = _modulus(before, after, step)
    if not modulus and is_counter:
        modulus = _counted_period(before, after, step)
    if modulus:
        return Ordered(_unwrapped(times, modulus))

    all_times = np.array(times[:])
    order = _better_order(all_times, witness)
    if order is not None:
        return Ordered(all_times[order], order)
    return _without_restarts(all_times, step)


def _steps_back(times: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return the time before each step back, and the time after it."""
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
    has_fractions = (before % 1).any()
    if step < 1 or drop < _SHORTEST_WRAP_STEPS * step or has_fractions:
        return None
    modulus = 2.0 ** math.ceil(math.log2(drop + step / 2))
    return modulus if modulus - drop <= 2 * step else None


def _counted_period(before: np.ndarray, after: np.ndarray, step: float) -> float | None:
    """Return the period of a counter that starts again at another number than a power of two."""
    drops = before - after
    if len(drops) < 2:
        return None
    largest = float(drops.max())
    most_are_alike = np.mean(np.isclose(drops, largest)) > 0.5
    is_periodic = most_are_alike and largest >= _SHORTEST_WRAP_STEPS * step
    return largest + step if is_periodic else None


def _unwrapped(times: Samples, modulus: float) -> Samples:
    """Add the modulus to a counter once for every time that it has fallen."""
    unwrapped = Spool()
    last_count = -math.inf
    earlier_wraps = 0
    for block in map(np.array, blocks(times)):
        is_there = np.isfinite(block)
        if is_there.any():
            counts = block[is_there]
            falls = np.diff(counts, prepend=last_count) < 0
            n_wraps = earlier_wraps + np.cumsum(falls)
            block[is_there] += modulus * n_wraps
            last_count = counts[-1]
            earlier_wraps = n_wraps[-1]
        unwrapped.append(block)
    return unwrapped.finished()


def _better_order(times: np.ndarray, witness: Samples) -> np.ndarray | None:
    """Return the rows in order of time and without repeats, or None if that makes the clock no more even.

    Sorting by jittery stamps would shuffle good samples.
    """
    # A row without a time stays behind the row above it.
    last_timed_row = np.maximum.accumulate(np.where(np.isfinite(times), np.arange(len(times)), 0))
    filled = times[last_timed_row]
    order = np.argsort(np.nan_to_num(filled, nan=-np.inf), kind="stable")

    old_steps = np.diff(filled)
    has_packets = np.mean(old_steps == 0) > _PACKET_SHARE
    if not has_packets:
        order = _without_repeats(order, times, witness)
    new_steps = np.diff(filled[order])
    usual = np.median(new_steps[new_steps > 0])

    def count_uneven(steps: np.ndarray) -> int:
        is_uneven = abs(steps - usual) > _UNEVEN_SHARE * usual
        if has_packets:  # whose rows share a time
            is_uneven &= steps != 0
        return int(is_uneven.sum())

    return order if count_uneven(new_steps) < count_uneven(old_steps) else None


def _without_repeats(order: np.ndarray, times: np.ndarray, witness: Samples) -> np.ndarray:
    """Drop each row that has the time and the sample of the one before it, unless very many do."""
    is_repeat = np.diff(times[order]) == 0
    is_repeat &= np.diff(witness[:][order]) == 0
    if is_repeat.mean() < _PACKET_SHARE:
        return order[np.append(True, ~is_repeat)]
    return order


def _without_restarts(times: np.ndarray, step: float) -> Ordered:
    """Blank out single wrong stamps, and move each block that starts again behind the one before it."""
    rows = np.flatnonzero(np.isfinite(times))
    present = times[rows]
    most_jitter = _JITTER_ROWS * step
    back = np.flatnonzero(np.diff(present) < 0)
    far_back = back[present[back] - present[back + 1] > most_jitter]
    restarts_too_often = len(far_back) > len(times) / _SHORTEST_BLOCK_ROWS
    is_all_jitter = np.ptp(present) <= most_jitter
    if restarts_too_often or is_all_jitter:
        raise UnusableTimes(f"go backwards at data row {rows[back[0] + 1] + 1}")

    shifts = np.zeros(len(times))
    restarts = []
    for before in far_back.tolist():
        after = before + 1
        has_next = after + 1 < len(rows)
        if has_next and present[after + 1] >= present[before]:
            times[rows[after]] = np.nan  # one wrong stamp, too early
        elif before > 0 and present[after] >= present[before - 1]:
            times[rows[before]] = np.nan  # or too late
        else:
            restart = int(rows[after])
            restarts.append(restart)
            shifts[restart] = present[before] - present[after] + _RESTART_ROWS * step
    return Ordered(times + np.cumsum(shifts), restarts=tuple(restarts))
