"""Model-made labels for a few minutes that nobody annotated beat by beat, given only where they are plain.

Each beat starts with every class and rhythm allowed. A beat with the patient's usual complex is N or S, and N alone if
it is on time in a steady rhythm at a sinus rate. A steady rhythm is no fibrillation. Other beats stay open.
"""

from typing import NamedTuple

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.datamodules.holter.sources import POOL_RATE, class_mask, rhythm_mask
from ecgnets.signal.filters import windows_at
from ecgnets.signal.spikes import paced_beats

_QRS_REACH = POOL_RATE // 9
# Complexes are alike above this correlation in every lead.
_ALIKE = 0.9
# They are unlike below this one in some lead.
_UNLIKE = 0.8
# The usual complex is the patient's own if so many of the beats have it.
_LEAST_USUAL_SHARE = 0.4
_FEWEST_BEATS = 20
# A beat is on time above this share of the median of so many intervals.
_ON_TIME = 0.92
_JUDGED_INTERVALS = 9
# Above 135 a minute, a steady rhythm in intensive care is often not the sinus node's.
_SINUS_LIMIT_S = 60 / 135
# The median change from one interval to the next, as a share, below which there is no fibrillation.
_STEADY = 0.025


class PlainLabels(NamedTuple):
    """The masks of each beat's classes and rhythms, and which beats differ from the usual one."""

    classes: np.ndarray
    rhythms: np.ndarray
    is_unlike: np.ndarray


def plain_labels(signal: np.ndarray, peaks: np.ndarray, spikes: np.ndarray) -> PlainLabels:
    """Narrow down what each beat may be.

    ``peaks`` and pacing ``spikes`` are samples of ``signal``, which is as a `Source` holds it.
    """
    classes = np.ones((len(peaks), len(CLASSES)), bool)
    rhythms = np.ones((len(peaks), len(RHYTHMS)), bool)
    all_open = PlainLabels(classes, rhythms, is_unlike=np.zeros(len(peaks), bool))
    if len(peaks) < _FEWEST_BEATS:
        return all_open
    likeness = _likeness_to_usual(signal, peaks)
    is_usual = likeness > _ALIKE
    if is_usual.mean() < _LEAST_USUAL_SHARE:
        return all_open
    classes[is_usual] = class_mask("NS")

    # The first beat takes the interval of the second.
    intervals_s = np.diff(peaks, prepend=2 * peaks[0] - peaks[1]) / POOL_RATE
    changes = np.abs(np.diff(np.log(intervals_s)))
    if np.median(changes) < _STEADY:
        typical_s = running_median(intervals_s, _JUDGED_INTERVALS)
        has_sinus_rate = typical_s > _SINUS_LIMIT_S
        is_on_time = intervals_s > _ON_TIME * typical_s
        classes[is_usual & has_sinus_rate & is_on_time] = class_mask("N")
        rhythms[:] = rhythm_mask("other", "aflutter")
        rhythms[has_sinus_rate] = rhythm_mask("other")

    is_paced = paced_beats(peaks, spikes, POOL_RATE)
    if is_paced.mean() > _LEAST_USUAL_SHARE:
        # Some spikes go unseen.
        classes[is_usual] = class_mask("NQ")
        classes[is_paced] = class_mask("Q")
    return PlainLabels(classes, rhythms, is_unlike=(likeness < _UNLIKE) & ~is_paced)


def _likeness_to_usual(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Return each complex's correlation with the commonest one, in the lead where it is lowest."""
    centres = np.round(peaks).astype(int)
    by_lead = []
    for lead in signal.astype(np.float32):
        correlations = _correlations(lead, centres)
        # A lead in which few beats resemble each other is flat or noisy, and has no say.
        shares_alike = (correlations > _ALIKE).mean(axis=1)
        if shares_alike.max() > _LEAST_USUAL_SHARE:
            by_lead.append(correlations)
    if not by_lead:
        return np.zeros(len(peaks))

    lowest = np.min(by_lead, axis=0)
    commonest = (lowest > _ALIKE).sum(axis=1).argmax()
    return lowest[commonest]


def _correlations(lead: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the correlation of every complex with every other, as ``(beats, beats)``."""
    complexes = windows_at(lead, centres, _QRS_REACH, _QRS_REACH)
    complexes = complexes - complexes.mean(axis=1, keepdims=True)
    complexes /= np.linalg.norm(complexes, axis=1, keepdims=True) + 1e-9
    return complexes @ complexes.T
