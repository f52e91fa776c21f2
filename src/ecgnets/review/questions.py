"""Choose the beats that are worth asking about.

The next question is the one that most lessens what is unknown of the doubtful beats, under the Gaussian process
that carries the answers. That does not depend on what the answers will be, so the list is made beforehand.
"""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.carry import softmax
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.results import Labels

MOST_QUESTIONS = 60
_N = CLASSES.index("N")
_S = CLASSES.index("S")
# The choice is made on a sample of about so many beats, in which doubtful ones are the likelier.
_SAMPLE_SIZE = 1200
_MOST_ANSWERED = 200
# No beat is beyond doubt, least of all an early one that is called normal. This is its added logit of S.
_LEAST_DOUBT = 0.001
_EARLY_LOGIT = 3.2
_VERY_EARLY = 0.4
# The answer for a beat of no doubt tells less, as if it had this variance. At so much doubt it has half.
_SURE_NOISE = 0.3
_HALVING_DOUBT = 0.05
# A question stands for the beats that are more like it than like any earlier one, and at least this much.
# The first few, which everyone answers, share the beats out among them.
_LEAST_LIKENESS = 0.2
_FIRST_QUESTIONS = 12


class Questions(NamedTuple):
    """The indices of the ``beats`` to ask about, the most useful first, and how many beats each ``stands_for``."""

    beats: np.ndarray
    stands_for: np.ndarray


def choose_questions(space: BeatSpace, answered: np.ndarray | None = None) -> Questions:
    """``answered`` tells which beats the user has labelled already."""
    doubt = _doubt(space)
    answered = np.zeros(len(doubt), bool) if answered is None else answered
    if answered.all():
        return Questions(np.empty(0, int), np.empty(0, int))
    known = space.representatives(np.flatnonzero(answered), np.zeros(answered.sum()), _MOST_ANSWERED)
    chances = _chances(np.sqrt(doubt) * ~answered)
    drawn = np.flatnonzero(np.random.default_rng(0).random(len(doubt)) < chances)
    sample = np.append(known, drawn)
    # Each drawn beat stands for the doubt of those that were not drawn.
    weights = np.append(np.zeros(len(known)), doubt[drawn] / chances[drawn]).astype(np.float32)
    noise = _SURE_NOISE * _HALVING_DOUBT / (doubt[sample] + _HALVING_DOUBT)
    beats = sample[_most_telling(space.likeness(sample, sample), weights, noise, len(known))]

    likeness = space.likeness(~answered, beats)
    best_so_far = np.maximum.accumulate(likeness, axis=1)
    best_so_far[:, :_FIRST_QUESTIONS] = best_so_far[:, :_FIRST_QUESTIONS][:, -1:]
    stands_for = (likeness >= best_so_far.clip(_LEAST_LIKENESS)).sum(axis=0)
    return Questions(beats, stands_for.clip(1))


def _most_telling(covariance: np.ndarray, weights: np.ndarray, noise: np.ndarray, n_known: int) -> list[int]:
    """Choose rows one by one, each time taking from ``covariance`` what that answer would explain.

    The first ``n_known`` rows have their answers already.
    """
    asked: list[int] = []
    while len(asked) < min(n_known + MOST_QUESTIONS, len(weights)):
        best = len(asked)
        if best >= n_known:
            gains = weights @ covariance**2 / (covariance.diagonal() + noise)
            gains[asked] = -1
            best = int(gains.argmax())
        asked.append(best)
        explained = covariance[best] / np.float32(np.sqrt(covariance[best, best] + noise[best]))
        covariance -= np.outer(explained, explained)
    return asked[n_known:]


def ask_again(beats: Labels, questions: Questions) -> Questions:
    """Put first the beats whose answers were held back."""
    held = beats.applied.held
    return Questions(
        np.append(np.searchsorted(beats.samples, list(held)), questions.beats),
        np.append(np.array(list(held.values()), int), questions.stands_for),
    )


def _doubt(space: BeatSpace) -> np.ndarray:
    """The chance that a beat's label is wrong."""
    logits = space.logits.copy()
    labels = space.logits.argmax(axis=1)
    logits[:, _S] += (labels == _N) * _EARLY_LOGIT * (space.earliness / _VERY_EARLY).clip(0, 1)
    return 1 - softmax(logits)[np.arange(len(labels)), labels] + _LEAST_DOUBT


def _chances(merits: np.ndarray) -> np.ndarray:
    """Chances in proportion to the merits, but at most 1, that add up to the sample's size."""
    scale = _SAMPLE_SIZE / merits.sum()
    for _ in range(8):
        scale *= _SAMPLE_SIZE / np.minimum(scale * merits, 1).sum()
    return np.minimum(scale * merits, 1)
