"""Model-made beat marks for strips, from the single-lead detector, kept only where they are plainly right."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ecgnets.datamodules.holter.sources import NOISE, UNSURE
from ecgnets.datamodules.holter.weak_labels import FoundPeaks
from ecgnets.signal.peaks import find_heartbeats
from ecgnets.signal.pieces import Sliceable

_MOST_LEADS = 6
# Marks in different leads this close are one beat.
_SAME_BEAT_S = 0.1
# A complex that correlates so well with its neighbours is a beat.
_CLEARLY_ALIKE = 0.9
# Two clear beats less than this many usual intervals apart have no beat between them.
_NO_ROOM = 1.25
_CLEARANCE_S = 0.15
# In a strip called too noisy, so long without a run of clear beats is noise.
_NOISE_S = 3.0


def teach_peaks(leads: Sequence[Sliceable], fs: float, findings: frozenset[str]) -> FoundPeaks:
    """Return the sure beats, and the spans in which the beats are unknown or which are noise."""
    length = len(leads[0])
    found = [find_heartbeats(lead, fs) for lead in leads[:: -(-len(leads) // _MOST_LEADS)]]
    marks = np.concatenate([beats.samples for beats in found])
    order = marks.argsort()
    marks = marks[order]
    likeness = np.concatenate([beats.likeness for beats in found])[order]
    if not len(marks):
        return marks, [(0, length, NOISE if "noisy" in findings else UNSURE)]
    groups = np.split(np.arange(len(marks)), np.flatnonzero(np.diff(marks) > _SAME_BEAT_S * fs) + 1)
    peaks = np.array([np.median(marks[group]) for group in groups])
    votes = np.array([len(group) for group in groups])
    # One lead cannot tell an ectopic beat from an artefact, but several that agree can.
    sure = (
        votes >= 2 * len(found) / 3
        if len(found) > 2
        else np.array([likeness[g].max() > _CLEARLY_ALIKE for g in groups])
    )
    usual = np.median(np.diff(peaks[sure])) if sure.sum() > 2 else 0.0
    if "noisy" in findings:
        steady = np.abs(np.diff(peaks[sure]) - usual) < (_NO_ROOM - 1) * usual
        sure[sure] = np.append(steady, False)[: sure.sum()] & np.append(False, steady)[: sure.sum()]

    edges = np.concatenate([[0], peaks[sure], [length]])
    spans = []
    # In a normal strip of few leads the rhythm vouches for an interval, and otherwise the leads must.
    by_rhythm = "normal" in findings and len(found) < 3
    for index, (start, stop) in enumerate(pairwise(edges)):
        doubted = ((peaks > start) & (peaks < stop) & (votes > len(found) / 4)).any()
        may_hide_a_beat = (
            stop - start > _NO_ROOM * usual if by_rhythm else doubted or stop - start > 2 * usual
        )
        if "noisy" in findings and stop - start > _NOISE_S * fs:
            spans.append((start + _CLEARANCE_S * fs, stop - _CLEARANCE_S * fs, NOISE))
        elif may_hide_a_beat or index in (0, len(edges) - 2):
            spans.append(
                (start + _CLEARANCE_S * fs * (index > 0), stop - _CLEARANCE_S * fs * (stop < length), UNSURE)
            )
    return peaks[sure], spans
