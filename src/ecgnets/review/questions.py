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
_N, _S = CLASSES.index("N"), CLASSES.index("S")
# The choice is made on a sample of about so many beats, in which doubtful ones are the likelier.
_SAMPLE_SIZE, _MOST_ANSWERED = 1200, 200
# No beat is beyond doubt, least of all an early one that is called normal. This is its added logit of S.
_LEAST_DOUBT, _EARLY_LOGIT, _VERY_EARLY = 0.001, 3.2, 0.4
# The answer for a beat of no doubt tells less, as if it had this variance. At so much doubt it has half.
_SURE_NOISE, _HALVING_DOUBT = 0.3, 0.05
# A question stands for the beats that are more like it than like any earlier one, and at least this much.
# The first few, which everyone answers, share the beats out among them.
_LEAST_LIKENESS, _FIRST_QUESTIONS = 0.2, 12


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
    sample = np.append(known, np.flatnonzero(np.random.default_rng(0).random(len(doubt)) < chances))
    weights = np.append(np.zeros(len(known)), doubt[sample[len(known) :]] / chances[sample[len(known) :]])
    weights, noise = (
        weights.astype(np.float32),
        _SURE_NOISE * _HALVING_DOUBT / (doubt[sample] + _HALVING_DOUBT),
    )

    covariance, asked = space.likeness(sample, sample), list[int]()
    while len(asked) < min(len(known) + MOST_QUESTIONS, len(sample)):
        best = len(asked)
        if best >= len(known):
            gains = weights @ covariance**2 / (covariance.diagonal() + noise)
            gains[asked] = -1
            best = int(gains.argmax())
        asked.append(best)
        explained = covariance[best] / np.float32(np.sqrt(covariance[best, best] + noise[best]))
        covariance -= np.outer(explained, explained)

    beats = sample[asked[len(known) :]]
    likeness = space.likeness(~answered, beats)
    best_so_far = np.maximum.accumulate(likeness, axis=1)
    best_so_far[:, :_FIRST_QUESTIONS] = best_so_far[:, :_FIRST_QUESTIONS][:, -1:]
    return Questions(beats, (likeness >= best_so_far.clip(_LEAST_LIKENESS)).sum(axis=0).clip(1))


def ask_again(beats: Labels, questions: Questions) -> Questions:
    """Put first the beats whose answers were held back."""
    held = beats.applied.held
    return Questions(
        np.append(np.searchsorted(beats.samples, list(held)), questions.beats),
        np.append(np.array(list(held.values()), int), questions.stands_for),
    )


def _doubt(space: BeatSpace) -> np.ndarray:
    """The chance that a beat's label is wrong."""
    logits, labels = space.logits.copy(), space.logits.argmax(axis=1)
    logits[:, _S] += (labels == _N) * _EARLY_LOGIT * (space.earliness / _VERY_EARLY).clip(0, 1)
    return 1 - softmax(logits)[np.arange(len(labels)), labels] + _LEAST_DOUBT


def _chances(merits: np.ndarray) -> np.ndarray:
    """Chances in proportion to the merits, but at most 1, that add up to the sample's size."""
    scale = _SAMPLE_SIZE / merits.sum()
    for _ in range(8):
        scale *= _SAMPLE_SIZE / np.minimum(scale * merits, 1).sum()
    return np.minimum(scale * merits, 1)
