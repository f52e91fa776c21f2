"""Score runs and episodes as ANSI/AAMI EC57 does, and WFDB's ``rxr`` and ``epicmp``."""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.ec57 import MATCH_S
from ecgnets.signal.quality import runs_of

# Each kind of run, by its fewest and most beats. It is matched by a run of its fewest beats or more.
RUN_KINDS = {"couplet": (2, 2), "short run": (3, 5), "long run": (6, np.inf)}
_LONG = 6


class Side(NamedTuple):
    """A reference or a result: its beats' seconds, which of them are ectopic, and its ventricular flutter.

    Each row of ``flutter_s`` is a start and an end, and counts as a long run.
    """

    time_s: np.ndarray
    ectopic: np.ndarray
    flutter_s: np.ndarray


def matched_runs(own: Side, other: Side) -> dict[str, np.ndarray]:
    """Return how many of one side's runs of each kind the other side has too, and how many it lacks.

    With the reference as ``own`` this gives the sensitivity, and with it as ``other`` the positive predictivity.
    """
    time_s, ectopic, flutter_s = own
    runs = [
        (time_s[first], time_s[stop - 1], stop - first)
        for first, stop in runs_of(ectopic)
        if stop - first > 1
    ]
    runs += [(start_s, end_s, _LONG) for start_s, end_s in flutter_s]
    counts = {kind: np.zeros(2, int) for kind in RUN_KINDS}
    for start_s, end_s, beats in runs:
        found = _longest_run_within(other, start_s - MATCH_S, end_s + MATCH_S)
        for kind, (fewest, most) in RUN_KINDS.items():
            if fewest <= beats <= most:
                counts[kind][int(found < fewest)] += 1
    return counts


def matched_episodes(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return how many of one side's episodes the other side overlaps and misses, and the same of their time.

    Each side is ``(episodes, 2)``: starts and ends, of which none overlap.
    """
    starts = np.maximum(own[:, None, 0], other[:, 0])
    ends = np.minimum(own[:, None, 1], other[:, 1])
    shared = (ends - starts).clip(0).sum(axis=1)
    return np.array(
        [(shared > 0).sum(), (shared == 0).sum(), shared.sum(), np.diff(own).sum() - shared.sum()]
    )


def _longest_run_within(side: Side, start_s: float, end_s: float) -> int:
    time_s, ectopic, flutter_s = side
    if ((flutter_s[:, 0] < end_s) & (flutter_s[:, 1] > start_s)).any():
        return _LONG
    inside = slice(*np.searchsorted(time_s, [start_s, end_s]))
    return int(np.diff(runs_of(ectopic[inside])).max(initial=0))
