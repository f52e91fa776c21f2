"""Reduce a column of times to its telling stamps, and find between which of them time was lost."""

from dataclasses import dataclass

import numpy as np

from ecgnets.io.clock.names import UnusableTimes
from ecgnets.io.spool import BLOCK_ROWS, Samples, blocks

# With fewer rows to a stamp, the times are taken as rounded rather than as those of packets.
_SMALLEST_PACKET = 5
# Rows that arrive in a burst form a packet, if there are enough bursts and they are no longer than this.
_FEWEST_BURSTS = 8
_LARGEST_BURST = 300
_FEWEST_PACKETS = 4
# A step this many times the usual one may hide lost rows.
_LONG_STEP = 1.5
# After a stall, late rows catch up within so many rows. Lost ones never do.
_CATCH_UP_ROWS = 4096
_NEIGHBOURS = 4
# Of a long, even clock, one stamp in so many is enough.
_THINNING = 64


@dataclass(frozen=True)
class Stamps:
    """Rows and their times, in the column's own unit.

    Attributes:
        packet: The usual number of rows to a stamp.
        step: The usual time from row to row.
        jitter: How far the time between two stamps usually is from what their rows imply.
        firsts: The indices of the stamps that begin an unbroken run of rows.
    """

    rows: np.ndarray
    times: np.ndarray
    packet: float
    step: float
    jitter: float
    firsts: np.ndarray


def find_stamps(column: Samples) -> Stamps:
    """Return the first row and the time of each packet. A packet may be a single row."""
    rows, times = _packets(column)
    if len(rows) < 2 or (len(rows) < _FEWEST_PACKETS and len(column) > len(rows) + 1):
        raise UnusableTimes("are too coarse", is_suspect=False)
    head = max(int(np.searchsorted(rows, BLOCK_ROWS)), 2)
    packet = float(np.median(np.diff(rows[:head])))
    if packet >= _SMALLEST_PACKET:
        rows, times = _at_first_rows(rows, times, len(column), packet)
    spans = np.diff(times)
    sizes = np.diff(rows)
    paces = (spans / sizes)[: head - 1]
    if packet >= _SMALLEST_PACKET or _skips_whole_rows(paces):
        ceiling = _LONG_STEP * np.median(paces)
        is_usual = (paces <= ceiling) & (paces >= ceiling / 3)
    else:  # rounded times step unevenly (3, 3, 2 ms at 360 Hz), so the longer steps are the measure
        ceiling = _LONG_STEP * np.quantile(paces, 0.9, method="lower")
        is_usual = abs(paces) <= ceiling
    usual = np.flatnonzero(is_usual)
    step = float(spans[usual].sum() / sizes[usual].sum()) if len(usual) else 0.0
    if not step > 0:
        raise UnusableTimes("are unevenly spaced")
    jitter = float(np.median(abs(spans - step * sizes)[usual]))
    if len(back := spans[spans < 0]) > 1:  # a clock that slips back by this much slips forward by as much
        jitter = max(jitter, -float(np.quantile(back, 0.1)))
    suspects = np.flatnonzero(spans > ceiling * sizes)
    lateness = times - step * rows
    least_gap = max(packet * step / 2, 2 * jitter)
    gaps = _lasting(rows, lateness, suspects, step, least_gap, packet)
    return Stamps(rows, times, packet, step, jitter, np.array([0, *gaps], dtype=np.int64))


def _skips_whole_rows(paces: np.ndarray) -> bool:
    """Tell the steps of many lost rows, which are 1, 2, 3... times the usual one, from rounded ones."""
    if not (usual := np.median(paces)) > 0:
        return False
    multiples = paces / usual
    is_whole = (abs(multiples - np.round(multiples)) < 0.1) & (multiples > 0.5)
    return bool(is_whole.mean() > 0.99 and np.mean(multiples > 2.5) > 0.002)


def _packets(column: Samples) -> tuple[np.ndarray, np.ndarray]:
    all_rows = []
    all_times = []
    last = np.inf
    least = None
    for index, block in enumerate(blocks(column)):
        rows = np.flatnonzero(np.isfinite(block))
        if not len(rows):
            continue
        times = block[rows]
        least = _least_pause(np.diff(times)) if least is None else least
        is_new = abs(np.diff(times, prepend=last)) > least
        last = times[-1]
        rows = rows[is_new]
        times = times[is_new]
        if index and len(rows) > len(block) / _SMALLEST_PACKET:
            is_kept = _telling(np.diff(times) / np.diff(rows))
            rows = rows[is_kept]
            times = times[is_kept]
        all_rows.append(rows + index * BLOCK_ROWS)
        all_times.append(times)
    if not all_rows:
        raise UnusableTimes("are missing", is_suspect=False)
    return np.concatenate(all_rows), np.concatenate(all_times)


def _least_pause(steps: np.ndarray) -> float:
    """Return the step above which a new packet starts. It is 0 unless rows are stamped in bursts."""
    rising = np.sort(steps[steps > 0])
    if len(rising) < _FEWEST_BURSTS:
        return 0.0
    # The step in which half of the time passes, with the longest gaps cut down so that they do not decide.
    rising = np.minimum(rising, rising[-_FEWEST_BURSTS])
    pause = float(rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)])
    rows_a_burst = len(steps) / np.sum(steps > pause / 4)
    return pause / 4 if pause > 4 * np.median(steps) and rows_a_burst <= _LARGEST_BURST else 0.0


def _telling(paces: np.ndarray) -> np.ndarray:
    """Mark the stamps around every odd step, and a few of the rest."""
    is_odd = (paces > _LONG_STEP * np.quantile(paces, 0.9)) | (paces < np.median(paces) / 2)
    is_kept = np.convolve(np.append(is_odd, True), np.ones(2 * _NEIGHBOURS + 1), "same") > 0
    is_kept[::_THINNING] = True
    return is_kept


def _at_first_rows(
    rows: np.ndarray, times: np.ndarray, length: int, packet: float
) -> tuple[np.ndarray, np.ndarray]:
    """Move each packet's stamp to its first row, whichever row the device stamped."""
    if rows[0] == packet - 1:  # only the last row of each packet has a time
        rows = np.append(0, rows[:-1] + 1)
    sizes = np.diff(rows, append=length)
    spans = np.diff(times)
    # Where packets differ in size, the pace is steady only under the right reading of the stamps.
    paces_if_first = spans / sizes[:-1]
    paces_if_last = spans / sizes[1:]
    step = np.median(paces_if_first)
    if _spread(paces_if_last) < _spread(paces_if_first) / 2:
        step = np.median(paces_if_last)
        times = times - (sizes - 1) * step
    # A packet that the start or the end of the file cuts may bear the stamp of a whole one.
    times = times.copy()
    if sizes[0] < packet and times[1] - times[0] < _LONG_STEP * packet * step:
        times[0] = times[1] - sizes[0] * step
    if sizes[-1] < packet and times[-1] - times[-2] < _LONG_STEP * packet * step:
        times[-1] = times[-2] + sizes[-2] * step
    return rows, times


def _spread(values: np.ndarray) -> float:
    """The median absolute deviation."""
    return float(np.median(abs(values - np.median(values))))


def _lasting(
    rows: np.ndarray, lateness: np.ndarray, suspects: np.ndarray, step: float, least: float, packet: float
) -> list[int]:
    """Return the stamps after those long steps whose delay is never caught up."""
    gaps = []
    for index in suspects.tolist():
        delay = lateness[index + 1] - lateness[index]
        if delay <= least:
            continue
        reach = max(_NEIGHBOURS * packet, min(2 * delay / step, _CATCH_UP_ROWS))
        end_of_reach = np.searchsorted(rows, rows[index + 1] + int(reach), "right")
        after = lateness[index + 1 : end_of_reach].min()
        # The stamp before the step may itself be early, so those before it have a say.
        recent = sorted(lateness[max(index - _NEIGHBOURS, 0) : index + 1].tolist())
        before = max(lateness[index], recent[len(recent) // 2])
        if after - before > max(least, delay / 10):
            gaps.append(index + 1)
    return gaps
