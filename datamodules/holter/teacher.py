"""Model-made beat marks for strips, from the single-lead detector, kept only where they are plainly right.

The detector runs on each lead, and marks that coincide are one candidate. A candidate is sure if most leads agree on
it or, with too few leads to vote, if it looks like its neighbours. An interval between sure beats that may hide another
beat is marked as unsure, so that training learns nothing from it.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecgnets.datamodules.holter.sources import NOISE, UNSURE
from ecgnets.datamodules.holter.weak_labels import FoundPeaks, Span
from ecgnets.signal.peaks import find_heartbeats
from ecgnets.signal.pieces import Sliceable

_MOST_LEADS = 6
# One lead cannot tell an ectopic beat from an artefact, but so many can, if two thirds of them agree.
_FEWEST_VOTERS = 3
# A candidate that more than this share of the leads show may be a beat.
_DOUBTFUL_SHARE = 0.25
# Marks in different leads this close are one beat.
_SAME_BEAT_S = 0.1
# A complex that correlates so well with its neighbours is a beat.
_CLEARLY_ALIKE = 0.9
# Fewer sure beats than these have no usual interval.
_FEWEST_FOR_A_RHYTHM = 3
# An interval within this share of the usual one is steady, and has no room for another beat.
_STEADY = 0.25
# An interval of more than so many usual ones may hide a beat, even if no lead shows it.
_TOO_LONG = 2
# A span keeps this far from the sure beats at its ends.
_CLEARANCE_S = 0.15
# In a strip called too noisy, so long without a run of clear beats is noise.
_NOISE_S = 3.0


class _Candidates(NamedTuple):
    """Each candidate's median place, the number of its marks, and their best likeness to their neighbours."""

    peaks: np.ndarray
    votes: np.ndarray
    likeness: np.ndarray


def teach_peaks(leads: Sequence[Sliceable], fs: float, findings: frozenset[str]) -> FoundPeaks:
    """Return the sure beats, and the spans in which the beats are unknown or which are noise."""
    length = len(leads[0])
    is_noisy = "noisy" in findings
    voters = leads[:: math.ceil(len(leads) / _MOST_LEADS)]
    candidates = _candidates(voters, fs)
    if not len(candidates.peaks):
        return candidates.peaks, [Span(0, length, NOISE if is_noisy else UNSURE)]

    can_vote = len(voters) >= _FEWEST_VOTERS
    if can_vote:
        is_sure = candidates.votes >= 2 * len(voters) / 3
    else:
        is_sure = candidates.likeness > _CLEARLY_ALIKE
    sure_peaks = candidates.peaks[is_sure]
    usual_interval = _usual_interval(sure_peaks)
    if is_noisy:
        sure_peaks = _amid_steady_intervals(sure_peaks, usual_interval)

    # In a normal strip of few leads the rhythm vouches for an interval, and otherwise the leads must.
    by_rhythm = "normal" in findings and not can_vote
    doubtful_peaks = candidates.peaks[candidates.votes > _DOUBTFUL_SHARE * len(voters)]

    def may_hide_a_beat(start: float, stop: float) -> bool:
        if by_rhythm:
            return stop - start > (1 + _STEADY) * usual_interval
        holds_a_candidate = ((doubtful_peaks > start) & (doubtful_peaks < stop)).any()
        return bool(holds_a_candidate or stop - start > _TOO_LONG * usual_interval)

    clearance = _CLEARANCE_S * fs
    edges = np.concatenate([[0], sure_peaks, [length]])
    spans = []
    for index, (start, stop) in enumerate(pairwise(edges)):
        is_first = index == 0
        is_last = index == len(sure_peaks)
        if is_noisy and stop - start > _NOISE_S * fs:
            spans.append(Span(start + clearance, stop - clearance, NOISE))
        elif is_first or is_last or may_hide_a_beat(start, stop):
            span_start = start if is_first else start + clearance
            span_stop = stop - clearance if stop < length else stop
            spans.append(Span(span_start, span_stop, UNSURE))
    return sure_peaks, spans


def _candidates(leads: Sequence[Sliceable], fs: float) -> _Candidates:
    """Detect beats in each lead, and gather the marks that coincide."""
    by_lead = [find_heartbeats(lead, fs) for lead in leads]
    marks = np.concatenate([beats.samples for beats in by_lead])
    likeness = np.concatenate([beats.likeness for beats in by_lead])
    if not len(marks):
        return _Candidates(marks, np.empty(0, int), likeness)

    order = marks.argsort()
    group_starts = 1 + np.flatnonzero(np.diff(marks[order]) > _SAME_BEAT_S * fs)
    groups = np.split(order, group_starts)
    return _Candidates(
        peaks=np.array([np.median(marks[group]) for group in groups]),
        votes=np.array([len(group) for group in groups]),
        likeness=np.array([likeness[group].max() for group in groups]),
    )


def _usual_interval(peaks: np.ndarray) -> float:
    """Return the median interval in samples, or 0 if there are too few, so that every interval is too long."""
    if len(peaks) < _FEWEST_FOR_A_RHYTHM:
        return 0.0
    return float(np.median(np.diff(peaks)))


def _amid_steady_intervals(peaks: np.ndarray, usual_interval: float) -> np.ndarray:
    """Return the peaks that have about the usual interval on both sides."""
    is_steady = np.abs(np.diff(peaks) - usual_interval) < _STEADY * usual_interval
    return peaks[1:-1][is_steady[:-1] & is_steady[1:]]
