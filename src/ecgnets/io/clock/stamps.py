"""Reduce a column of times to its telling stamps, and find between which of them time was lost.

Devices send rows in packets, which share a time or arrive in a burst, so only one stamp of each packet tells anything.
A pace is the time from one stamp to the next, divided by the rows between them. The usual paces give the step. A stamp
is late by its distance from the line that this step draws. A long step is a gap only if the stamps after it stay late:
rows that were merely held up catch up again.
"""

from dataclasses import dataclass

import numpy as np

from ecgnets.io.clock.names import UnusableTimes
from ecgnets.io.spool import BLOCK_ROWS, Samples, blocks

# With fewer rows to a stamp, the times are taken as rounded rather than as those of packets.
_SMALLEST_PACKET = 5
# Rows that arrive in a burst form a packet, if there are enough bursts and they are no longer than this.
_FEWEST_BURSTS = 8
_LARGEST_BURST = 300
# The pause between two bursts is more than so many times the steps within them.
_PAUSE_STEPS = 4
# With fewer packets, the times are too coarse to give a rate.
_FEWEST_PACKETS = 4
# Rounded times step unevenly (3, 3, 2 ms at 360 Hz), so this quantile of the paces is their measure.
_LONGER_PACES = 0.9
# A step this many times the usual one may hide lost rows.
_LONG_STEP = 1.5
# After a stall, late rows catch up within so many rows. Lost ones never do.
_CATCH_UP_ROWS = 4096
# So many stamps on each side of an odd step are kept, and have a say in it.
_NEIGHBOURS = 4
# Of a long, even clock, one stamp in so many is enough.
_THINNING = 64
# Many rows were lost if this share of the paces are, within the tolerance, whole multiples of the usual one,
_WHOLE_SHARE = 0.99
_WHOLE_TOLERANCE = 0.1
# and if this share are three times it or more, which rounding does not give.
_TRIPLE_SHARE = 0.002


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
    is_in_packets = len(column) > len(rows) + 1
    if len(rows) < (_FEWEST_PACKETS if is_in_packets else 2):
        raise UnusableTimes("are too coarse", is_suspect=False)

    # Only the first block is sure not to be thinned, so it gives the usual packet and step.
    n_unthinned = max(int(np.searchsorted(rows, BLOCK_ROWS)), 2)
    packet = float(np.median(np.diff(rows[:n_unthinned])))
    if packet >= _SMALLEST_PACKET:
        rows, times = _at_first_rows(rows, times, len(column), packet)

    spans = np.diff(times)
    sizes = np.diff(rows)
    usual, longest_pace = _usual_paces((spans / sizes)[: n_unthinned - 1], packet)
    step = 0.0
    if len(usual):
        step = float(spans[usual].sum() / sizes[usual].sum())
    if not step > 0:
        raise UnusableTimes("are unevenly spaced")
    jitter = _jitter(spans, sizes, usual, step)

    long_steps = np.flatnonzero(spans > longest_pace * sizes)
    lateness = times - step * rows
    shortest_gap = max(packet * step / 2, 2 * jitter)
    gaps = _lasting(rows, lateness, long_steps, step=step, shortest_gap=shortest_gap, packet=packet)
    return Stamps(rows, times, packet, step, jitter, firsts=np.array([0, *gaps], dtype=np.int64))


def _usual_paces(paces: np.ndarray, packet: float) -> tuple[np.ndarray, float]:
    """Return the indices of the usual paces, and the pace above which rows may have been lost."""
    if packet >= _SMALLEST_PACKET or _skips_whole_rows(paces):
        longest = _LONG_STEP * np.median(paces)
        is_usual = (paces <= longest) & (paces >= longest / 3)
    else:
        longest = _LONG_STEP * np.quantile(paces, _LONGER_PACES, method="lower")
        is_usual = abs(paces) <= longest
    return np.flatnonzero(is_usual), longest


def _jitter(spans: np.ndarray, sizes: np.ndarray, usual: np.ndarray, step: float) -> float:
    """Return the `Stamps.jitter`. ``spans`` and ``sizes`` are the time and the rows from each stamp to the next."""
    errors = abs(spans - step * sizes)[usual]
    jitter = float(np.median(errors))
    slips_back = spans[spans < 0]
    if len(slips_back) > 1:  # a clock that slips back by this much slips forward by as much
        large_slip = -float(np.quantile(slips_back, 0.1))
        jitter = max(jitter, large_slip)
    return jitter


def _skips_whole_rows(paces: np.ndarray) -> bool:
    """Tell the steps of many lost rows, which are 1, 2, 3... times the usual one, from rounded ones."""
    usual = np.median(paces)
    if not usual > 0:
        return False
    multiples = paces / usual
    nearest = np.round(multiples)
    is_whole = (abs(multiples - nearest) < _WHOLE_TOLERANCE) & (nearest >= 1)
    has_triples = np.mean(nearest >= 3) > _TRIPLE_SHARE
    return bool(is_whole.mean() > _WHOLE_SHARE and has_triples)


def _packets(column: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows at which the time moves on, and their times. After the first block, most are left out."""
    all_rows = []
    all_times = []
    last_time = np.inf
    least_pause = None
    for index, block in enumerate(blocks(column)):
        rows = np.flatnonzero(np.isfinite(block))
        if not len(rows):
            continue
        times = block[rows]
        if least_pause is None:
            least_pause = _least_pause(np.diff(times))
        is_new = abs(np.diff(times, prepend=last_time)) > least_pause
        last_time = times[-1]
        rows = rows[is_new]
        times = times[is_new]

        is_densely_stamped = len(rows) > len(block) / _SMALLEST_PACKET
        if index > 0 and is_densely_stamped:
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
    halfway = np.searchsorted(np.cumsum(rising), rising.sum() / 2)
    pause = float(rising[halfway])

    least_pause = pause / _PAUSE_STEPS
    rows_a_burst = len(steps) / np.sum(steps > least_pause)
    has_bursts = pause > _PAUSE_STEPS * np.median(steps) and rows_a_burst <= _LARGEST_BURST
    return least_pause if has_bursts else 0.0


def _telling(paces: np.ndarray) -> np.ndarray:
    """Mark the stamps around every odd step, and a few of the rest."""
    is_long = paces > _LONG_STEP * np.quantile(paces, _LONGER_PACES)
    is_short = paces < np.median(paces) / 2
    is_odd = np.append(is_long | is_short, True)  # the last stamp is always kept
    neighbourhood = np.ones(2 * _NEIGHBOURS + 1)
    is_kept = np.convolve(is_odd, neighbourhood, "same") > 0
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
    longest_span = _LONG_STEP * packet * step
    first_span = times[1] - times[0]
    if sizes[0] < packet and first_span < longest_span:
        times[0] = times[1] - sizes[0] * step
    last_span = times[-1] - times[-2]
    if sizes[-1] < packet and last_span < longest_span:
        times[-1] = times[-2] + sizes[-2] * step
    return rows, times


def _spread(values: np.ndarray) -> float:
    """The median absolute deviation."""
    return float(np.median(abs(values - np.median(values))))


def _lasting(
    rows: np.ndarray,
    lateness: np.ndarray,
    long_steps: np.ndarray,
    *,
    step: float,
    shortest_gap: float,
    packet: float,
) -> list[int]:
    """Return the stamps after those long steps whose delay is never caught up."""
    gaps = []
    for index in long_steps.tolist():
        delay = lateness[index + 1] - lateness[index]
        if delay <= shortest_gap:
            continue

        catch_up_rows = min(2 * delay / step, _CATCH_UP_ROWS)
        reach_rows = int(max(_NEIGHBOURS * packet, catch_up_rows))
        end_of_reach = np.searchsorted(rows, rows[index + 1] + reach_rows, "right")
        lateness_after = lateness[index + 1 : end_of_reach].min()

        # The stamp before the step may itself be early, so those before it have a say.
        recent = sorted(lateness[max(index - _NEIGHBOURS, 0) : index + 1].tolist())
        lateness_before = max(lateness[index], recent[len(recent) // 2])
        if lateness_after - lateness_before > max(shortest_gap, delay / 10):
            gaps.append(index + 1)
    return gaps
