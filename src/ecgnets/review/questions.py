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
# The chances of being drawn are rescaled so many times to add up to that.
_RESCALINGS = 8
# So many of the beats that are answered already join the sample.
_MOST_ANSWERED = 200

# No beat is beyond doubt: this is added to each one's.
_LEAST_DOUBT = 0.001
# An early beat that is called normal may be an S. Up to this much is added to its logit of S.
_EARLY_LOGIT = 3.2
# From this earliness on, all of it is.
_VERY_EARLY = 0.4

# The answer for a beat of no doubt tells less, as if it had this variance.
_SURE_NOISE = 0.3
# At so much doubt it has half that variance.
_HALVING_DOUBT = 0.05

# A question stands for the beats that are more like it than like any earlier one, and at least this much.
_LEAST_LIKENESS = 0.2
# The first few questions, which everyone answers, share the beats out among them.
_FIRST_QUESTIONS = 12


class Questions(NamedTuple):
    """The indices of the ``beats`` to ask about, the most useful first, and how many beats each ``stands_for``."""

    beats: np.ndarray
    stands_for: np.ndarray


def choose_questions(space: BeatSpace, answered: np.ndarray | None = None) -> Questions:
    """Return up to `MOST_QUESTIONS`. ``answered`` tells which beats the user has labelled already."""
    doubt = _doubt(space)
    if answered is None:
        answered = np.zeros(len(doubt), bool)
    if answered.all():
        return Questions(np.empty(0, int), np.empty(0, int))

    known = space.representatives(np.flatnonzero(answered), np.zeros(answered.sum()), _MOST_ANSWERED)
    drawn, drawn_weights = _draw_doubtful(doubt, answered)
    sample = np.append(known, drawn)
    weights = np.append(np.zeros(len(known)), drawn_weights).astype(np.float32)
    noise = _SURE_NOISE * _HALVING_DOUBT / (doubt[sample] + _HALVING_DOUBT)

    chosen = _most_telling(space.likeness(sample, sample), weights, noise, n_known=len(known))
    beats = sample[chosen]
    return Questions(beats, _beats_stood_for(space.likeness(~answered, beats)))


def ask_again(beats: Labels, questions: Questions) -> Questions:
    """Put first the beats whose answers were held back."""
    held = beats.applied.held
    held_beats = np.searchsorted(beats.samples, list(held))
    held_counts = np.array(list(held.values()), int)
    return Questions(np.append(held_beats, questions.beats), np.append(held_counts, questions.stands_for))


def _doubt(space: BeatSpace) -> np.ndarray:
    """Return the chance that each beat's label is wrong."""
    labels = space.logits.argmax(axis=1)
    share_of_very_early = (space.earliness / _VERY_EARLY).clip(0, 1)
    logits = space.logits.copy()
    logits[:, _S] += np.where(labels == _N, _EARLY_LOGIT, 0.0) * share_of_very_early

    chance_of_label = softmax(logits)[np.arange(len(labels)), labels]
    return 1 - chance_of_label + _LEAST_DOUBT


def _draw_doubtful(doubt: np.ndarray, answered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draw a sample of the beats without an answer, and return their indices and weights."""
    merits = np.where(answered, 0, np.sqrt(doubt))
    chances = _chances(merits)
    lots = np.random.default_rng(0).random(len(doubt))
    drawn = np.flatnonzero(lots < chances)
    # Each drawn beat stands for the doubt of those that were not drawn.
    return drawn, doubt[drawn] / chances[drawn]


def _chances(merits: np.ndarray) -> np.ndarray:
    """Return chances in proportion to the merits, but at most 1, that add up to about the sample's size."""
    scale = _SAMPLE_SIZE / merits.sum()
    for _ in range(_RESCALINGS):
        expected_size = np.minimum(scale * merits, 1).sum()
        scale *= _SAMPLE_SIZE / expected_size
    return np.minimum(scale * merits, 1)


def _most_telling(covariance: np.ndarray, weights: np.ndarray, noise: np.ndarray, n_known: int) -> list[int]:
    """Choose rows one by one, each time taking from ``covariance``, in place, what that answer would explain.

    The first ``n_known`` rows have their answers already. They are taken first, and are not returned.
    """
    n_rows = min(n_known + MOST_QUESTIONS, len(weights))
    asked: list[int] = []
    for turn in range(n_rows):
        if turn < n_known:
            row = turn
        else:
            # A row's gain is the weighted variance that its answer would take from all the rows.
            gains = weights @ covariance**2 / (covariance.diagonal() + noise)
            gains[asked] = -1
            row = int(gains.argmax())
        asked.append(row)

        answer_sd = np.float32(np.sqrt(covariance[row, row] + noise[row]))
        explained = covariance[row] / answer_sd
        covariance -= np.outer(explained, explained)
    return asked[n_known:]


def _beats_stood_for(likeness: np.ndarray) -> np.ndarray:
    """Count the beats that each question stands for, at least one, from the likeness ``(beats, questions)``."""
    best_so_far = np.maximum.accumulate(likeness, axis=1)
    # Each of the first questions must be the best of them all, and not only of those before it.
    first_questions = best_so_far[:, :_FIRST_QUESTIONS]
    best_so_far[:, :_FIRST_QUESTIONS] = first_questions[:, -1:]

    is_stood_for = likeness >= best_so_far.clip(_LEAST_LIKENESS)
    return is_stood_for.sum(axis=0).clip(1)
