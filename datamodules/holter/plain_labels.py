"""Model-made labels for a few minutes that nobody annotated beat by beat, given only where they are plain."""

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.datamodules.holter.sources import POOL_RATE, class_mask, rhythm_mask
from ecgnets.signal.filters import windows_at
from ecgnets.signal.spikes import paced_beats

_QRS_REACH = POOL_RATE // 9
# Complexes are alike above this correlation in every lead, and unlike below that one in some lead.
_ALIKE = 0.9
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


def plain_labels(
    signal: np.ndarray, peaks: np.ndarray, spikes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the masks of each beat's classes and rhythms, and which beats differ from the usual one.

    ``peaks`` and pacing ``spikes`` are samples of ``signal``, which is as a `Source` holds it.
    """
    classes = np.ones((len(peaks), len(CLASSES)), bool)
    rhythms = np.ones((len(peaks), len(RHYTHMS)), bool)
    if len(peaks) < _FEWEST_BEATS:
        return classes, rhythms, np.zeros(len(peaks), bool)
    likeness = _likeness_to_usual(signal, peaks)
    usual = likeness > _ALIKE
    if usual.mean() < _LEAST_USUAL_SHARE:
        return classes, rhythms, np.zeros(len(peaks), bool)

    intervals_s = np.diff(peaks, prepend=2 * peaks[0] - peaks[1]) / POOL_RATE
    typical_s = running_median(intervals_s, _JUDGED_INTERVALS)
    steady = np.median(np.abs(np.diff(np.log(intervals_s)))) < _STEADY
    sinus_rate = typical_s > _SINUS_LIMIT_S
    classes[usual] = class_mask("NS")
    classes[usual & steady & sinus_rate & (intervals_s > _ON_TIME * typical_s)] = class_mask("N")
    if steady:
        rhythms[:] = rhythm_mask("other", "aflutter")
        rhythms[sinus_rate] = rhythm_mask("other")
    paced = paced_beats(peaks, spikes, POOL_RATE)
    if paced.mean() > _LEAST_USUAL_SHARE:
        # Some spikes go unseen.
        classes[usual] = class_mask("NQ")
        classes[paced] = class_mask("Q")
    return classes, rhythms, (likeness < _UNLIKE) & ~paced


def _likeness_to_usual(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Each complex's correlation with the commonest one, in the lead where it is lowest."""
    centres = np.round(peaks).astype(int)
    by_lead = []
    for lead in signal.astype(np.float32):
        qrs = windows_at(lead, centres, _QRS_REACH, _QRS_REACH)
        qrs = qrs - qrs.mean(axis=1, keepdims=True)
        qrs /= np.linalg.norm(qrs, axis=1, keepdims=True) + 1e-9
        correlations = qrs @ qrs.T
        # A lead in which few beats resemble each other is flat or noisy, and has no say.
        if (correlations > _ALIKE).mean(axis=1).max() > _LEAST_USUAL_SHARE:
            by_lead.append(correlations)
    if not by_lead:
        return np.zeros(len(peaks))
    lowest = np.min(by_lead, axis=0)
    return lowest[(lowest > _ALIKE).sum(axis=1).argmax()]
