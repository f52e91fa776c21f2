"""Score runs and episodes as ANSI/AAMI EC57 does, and WFDB's ``rxr`` and ``epicmp``."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgnets.beats.ec57 import MATCH_S
from ecgnets.signal.quality import runs_of

# Each kind of run, by its fewest and most beats. It is matched by a run of its fewest beats or more.
RUN_KINDS = {"couplet": (2, 2), "short run": (3, 5), "long run": (6, np.inf)}
# Ventricular flutter counts as a run of so many beats.
_FLUTTER_BEATS = 6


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
    counts = {kind: np.zeros(2, int) for kind in RUN_KINDS}
    for start_s, end_s, n_beats in _runs(own):
        n_found = _longest_run_within(other, start_s - MATCH_S, end_s + MATCH_S)
        for kind, (fewest, most) in RUN_KINDS.items():
            if fewest <= n_beats <= most:
                is_matched = n_found >= fewest
                counts[kind] += [is_matched, not is_matched]
    return counts


def _runs(side: Side) -> Iterator[tuple[float, float, int]]:
    """Yield the start, the end and the beats of each couplet, run and flutter."""
    for first, stop in runs_of(side.ectopic):
        if stop - first > 1:
            yield side.time_s[first], side.time_s[stop - 1], stop - first
    for start_s, end_s in side.flutter_s:
        yield start_s, end_s, _FLUTTER_BEATS


def matched_episodes(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return how many of one side's episodes the other side overlaps and misses, and the same of their time.

    Each side is ``(episodes, 2)``: starts and ends, of which none overlap.
    """
    # Of the overlap of each pair.
    starts = np.maximum(own[:, None, 0], other[:, 0])
    ends = np.minimum(own[:, None, 1], other[:, 1])
    overlap_of_each = (ends - starts).clip(0).sum(axis=1)

    n_matched = (overlap_of_each > 0).sum()
    n_missed = (overlap_of_each == 0).sum()
    time_matched = overlap_of_each.sum()
    time_missed = np.diff(own).sum() - time_matched
    return np.array([n_matched, n_missed, time_matched, time_missed])


def _longest_run_within(side: Side, start_s: float, end_s: float) -> int:
    """Return the most ectopic beats on end between two times."""
    flutter_starts_s, flutter_ends_s = side.flutter_s.T
    if ((flutter_starts_s < end_s) & (flutter_ends_s > start_s)).any():
        return _FLUTTER_BEATS
    first, stop = np.searchsorted(side.time_s, [start_s, end_s])
    run_lengths = np.diff(runs_of(side.ectopic[first:stop]))
    return int(run_lengths.max(initial=0))
