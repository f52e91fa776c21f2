"""Estimate how many beats each answer would change, so that the page can say so without carrying answers itself.

It is worked out, one answer at a time, for the anchors: the questions and some beats spread among the others. Every
other beat takes the counts of the nearest anchor that has its label.
"""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.carry import reach_of_answers
from ecgnets.beats.corrections.space import BeatSpace, squared_distances
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.labelled import LabelledBeats

# A class has at most so many anchors, beside its questions.
_MOST_OF_A_CLASS = 80
# An inferred label's confidence is kept within these limits, so that its logit is positive and finite.
_CONFIDENCE_LIMITS = (0.51, 0.99)


class Reach(NamedTuple):
    """``counts`` has a column for each class, and ``row_of`` gives each beat's row in it."""

    counts: np.ndarray
    row_of: np.ndarray


def estimate_reach(beats: LabelledBeats, space: BeatSpace, asked: np.ndarray) -> Reach:
    """Count the beats that each label for each beat would change. ``asked`` are the questions' beats."""
    row_of = np.zeros(len(beats), int)
    if beats.codes is None or not beats.applied.is_carried or not len(beats):
        return Reach(np.zeros((1, len(CLASSES)), int), row_of)

    anchors: list[int] = []
    for label in CLASSES:
        members = np.flatnonzero(beats.labels == label)
        if not len(members):
            continue
        class_anchors = _anchors_among(members, space, asked)
        nearest = squared_distances(space.points[members], space.points[class_anchors]).argmin(axis=1)
        first_row = len(anchors)
        row_of[members] = first_row + nearest
        # An anchor keeps its own row, even if another lies at the same point.
        row_of[class_anchors] = first_row + np.arange(len(class_anchors))
        anchors += class_anchors.tolist()

    may_change = np.ones(len(beats), bool) if beats.source is None else beats.source != "user"
    counts = reach_of_answers(space, _corrected_logits(beats, space), may_change, np.array(anchors))
    return Reach(counts, row_of)


def _anchors_among(members: np.ndarray, space: BeatSpace, asked: np.ndarray) -> np.ndarray:
    """Return the anchors among a class's beats, in order."""
    # Half lie where the beats are many, and half where they are unlike the rest.
    half = _MOST_OF_A_CLASS // 2
    evenly_spaced = np.linspace(0, len(members) - 1, half).astype(int)
    outlying = space.representatives(members, np.zeros(len(members)), half)
    questions = np.intersect1d(asked, members)
    return np.unique(np.concatenate([members[evenly_spaced], outlying, questions]))


def _corrected_logits(beats: LabelledBeats, space: BeatSpace) -> np.ndarray:
    """Return logits in which a beat that follows an earlier answer holds its label as surely as its confidence says."""
    logits = space.logits.copy()
    if beats.source is not None:
        inferred = np.flatnonzero(beats.source == "inferred")
        columns = [CLASSES.index(label) for label in beats.labels[inferred]]
        confidence = beats.confidence[inferred].clip(*_CONFIDENCE_LIMITS)
        logits[inferred, columns] = np.log(confidence / (1 - confidence))
    return logits
