"""Carry answers to like beats."""

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.review.space import BeatSpace


def carry_answers(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Return each beat's probabilities after the answers. ``given`` is each beat's class, or -1."""
    answered = np.flatnonzero(given >= 0)[:256]
    surprise = np.eye(len(CLASSES))[given[answered]] - space.probabilities[answered]
    likeness = space.likeness(slice(None), answered)
    return (space.probabilities + likeness @ surprise / np.maximum(likeness.sum(1, keepdims=True), 1)).clip(
        0, 1
    )


def carry_artefacts(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Tell which beats are artefacts. In ``given`` those that the user marked are one past the last class."""
    return given == len(CLASSES)
