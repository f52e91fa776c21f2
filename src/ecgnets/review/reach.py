"""Estimate how many beats each answer would change, so that the page can say so without carrying answers itself.

It is worked out for the questions and for some beats spread among the others, one answer at a time. Every other
beat takes the counts of the nearest of those that has its label.
"""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.carry import reach_of_answers
from ecgnets.beats.corrections.space import BeatSpace, squared_distances
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.labelled import LabelledBeats

_MOST_OF_A_CLASS = 80


class Reach(NamedTuple):
    """``counts`` has a column for each class, and ``row_of`` gives each beat's row in it."""

    counts: np.ndarray
    row_of: np.ndarray


def estimate_reach(beats: LabelledBeats, space: BeatSpace, asked: np.ndarray) -> Reach:
    """``asked`` are the indices of the questions' beats."""
    row_of = np.zeros(len(beats), int)
    if beats.codes is None or not beats.applied.is_carried or not len(beats):
        return Reach(np.zeros((1, len(CLASSES)), int), row_of)
    anchors: list[int] = []
    for label in CLASSES:
        members = np.flatnonzero(beats.labels == label)
        if not len(members):
            continue
        # Half lie where the beats are many, and half where they are unlike the rest.
        usual = members[np.linspace(0, len(members) - 1, _MOST_OF_A_CLASS // 2).astype(int)]
        outlying = space.representatives(members, np.zeros(len(members)), _MOST_OF_A_CLASS // 2)
        own = np.unique(np.concatenate([usual, outlying, np.intersect1d(asked, members)]))
        row_of[members] = len(anchors) + squared_distances(space.points[members], space.points[own]).argmin(
            axis=1
        )
        row_of[own] = len(anchors) + np.arange(len(own))
        anchors += own.tolist()

    logits = space.logits.copy()
    is_open = np.ones(len(beats), bool)
    if beats.source is not None:
        is_open = beats.source != "user"
        # A beat that follows an earlier answer holds its new label as surely as its confidence says.
        inferred = np.flatnonzero(beats.source == "inferred")
        labels = [CLASSES.index(label) for label in beats.labels[inferred]]
        confidence = beats.confidence[inferred].clip(0.51, 0.99)
        logits[inferred, labels] = np.log(confidence / (1 - confidence))
    return Reach(reach_of_answers(space, logits, is_open, np.array(anchors)), row_of)
