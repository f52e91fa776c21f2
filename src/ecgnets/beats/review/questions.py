"""Choose the beats that are worth asking about."""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.review.space import BeatSpace

MOST_QUESTIONS = 60


class Questions(NamedTuple):
    """The indices of the ``beats`` to ask about, the most useful first, and how many beats each ``stands_for``."""

    beats: np.ndarray
    stands_for: np.ndarray


def choose_questions(
    space: BeatSpace, answered: np.ndarray | None = None, count: int = MOST_QUESTIONS
) -> Questions:
    chosen = space.probabilities.max(1).argsort()[:count]
    return Questions(chosen, np.ones_like(chosen))
