"""Carry answers to like beats.

Each answered beat becomes one more radial unit, for this patient alone, whose output is added to the model's
logits. The units' weights are the most probable ones under a Gaussian process. So an answer that the model
expected changes next to nothing, but holds its ground against a contrary answer nearby.

A slip of the finger looks like a discovery: one answer against the model, in a large group of like beats. So each
answer that surprises the model is left out in turn. If it surprises the other answers too, and many beats hang on it
alone, it is held back until the user confirms it or a like beat gets the same answer.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.answers import ANSWERS, ARTEFACT
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES

# In an array of each beat's answer, a beat that has none.
UNANSWERED = -1
# How far this patient's logits may lie from the model's, as a variance.
_VARIANCE = 25.0
# An answer is to win by this logit, and not just barely.
_MARGIN = 3.0
# The cost of solving grows with the cube of the units. Of more answers, so many stand for the rest.
_MOST_UNITS = 160
# Newton's method stops after so many steps, or at one that lowers the loss by less than this.
_MOST_STEPS = 20
_LEAST_GAIN = 1e-3
# An answer is a surprise if its label had less than this probability.
_SURPRISING = 0.2
# A surprise may change so many beats on its own word.
_MOST_MADE_OTHER = 20
# It may make more beats normal: a model that is wrong about a whole group has mostly seen false ectopy.
_MOST_MADE_NORMAL = 80
# In a recording of more than so many beats, those limits grow in proportion, up to this factor.
_BEATS_OF_THE_LIMITS = 10_000
_MOST_GROWTH = 10
# A unit whose kernel is below this at a beat has no say there.
_FAINTEST_PULL = 0.01
# A beat at least this much like an artefact is one too, if the rhythm does not need it.
_ARTEFACT_LIKENESS = 0.5
# What an answer would change is counted on an even sample of at most so many beats.
_COUNTED_BEATS = 10_000


class Carried(NamedTuple):
    """Each beat's probabilities after the answers; and for each answer held back, how many beats it would change."""

    probabilities: np.ndarray
    held: dict[int, int]


class _AnswerUnits:
    """The radial units that a recording's answers add to the model.

    Attributes:
        beats: the beat on which each unit sits.
        kernel: ``(all beats, units)``, each unit's activation.
        answers: ``(units, classes)``, one-hot.
    """

    def __init__(self, space: BeatSpace, given: np.ndarray) -> None:
        self.beats = _answered_beats(space, given)
        self.kernel = _VARIANCE * space.likeness(slice(None), self.beats)
        self.answers = np.eye(len(CLASSES))[given[self.beats]]
        self._model_logits = space.logits

    def logits(self, is_active: np.ndarray) -> np.ndarray:
        """Return every beat's logits, with the weights that are best if only these units count."""
        beats = self.beats[is_active]
        among_units = self.kernel[np.ix_(beats, is_active)].astype(float)
        weights = np.zeros(self.answers.shape, np.float32)
        weights[is_active] = _most_probable(among_units, self._model_logits[beats], self.answers[is_active])
        return self._model_logits + self.kernel @ weights


def carry_answers(space: BeatSpace, given: np.ndarray, confirmed: np.ndarray) -> Carried:
    """Carry the ``given`` class of each answered beat. An answer that is ``confirmed`` is never held back."""
    units = _AnswerUnits(space, given)
    is_active = np.ones(len(units.beats), bool)
    logits = units.logits(is_active)

    model_labels = space.logits.argmax(axis=1)
    model_probabilities = softmax(space.logits[units.beats])[units.answers > 0]
    limits = change_limits(len(given))
    held = {}
    # The least likely go first: of a slip and a right answer that fight over the same beats, it is the slip.
    for unit in np.argsort(model_probabilities, kind="stable"):
        beat = int(units.beats[unit])
        label = given[beat]
        if confirmed[beat] or model_probabilities[unit] >= _SURPRISING:
            continue

        # Most surprises are cleared here, before the cost of solving without them.
        follows = (logits.argmax(axis=1) == label) & (given == UNANSWERED)
        could_hang_on_it = follows & (model_labels != label) & (units.kernel[:, unit] > _FAINTEST_PULL)
        if could_hang_on_it.sum() <= limits[label]:
            continue

        others = is_active.copy()
        others[unit] = False
        logits_without = units.logits(others)
        hangs_on_it = follows & (logits_without.argmax(axis=1) != label)
        reach = int(hangs_on_it.sum())
        surprises_the_others = softmax(logits_without[[beat]])[0, label] < _SURPRISING
        if surprises_the_others and reach > limits[label]:
            held[beat] = reach
            is_active = others
            logits = logits_without
    return Carried(softmax(logits), held)


def change_limits(n_beats: int) -> list[int]:
    """Return how many of a recording's beats one surprising answer may change, for each class."""
    growth = min(max(n_beats / _BEATS_OF_THE_LIMITS, 1), _MOST_GROWTH)
    limits = [_MOST_MADE_NORMAL if name == "N" else _MOST_MADE_OTHER for name in CLASSES]
    return [round(growth * limit) for limit in limits]


def reach_of_answers(
    space: BeatSpace, logits: np.ndarray, is_open: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Return ``(beats, classes)``: how many other beats would change, if one of these got that answer.

    ``logits`` are all beats' as they stand, and ``is_open`` tells which of them may change.
    """
    step = max(math.ceil(len(logits) / _COUNTED_BEATS), 1)
    counted = np.flatnonzero(is_open)[::step]
    kernel = _VARIANCE * space.likeness(counted, beats)
    kernel_of_one_unit = np.array([[_VARIANCE]])

    reach = np.zeros((len(beats), len(CLASSES)), int)
    for row, beat in enumerate(beats):
        is_near = (kernel[:, row] > _FAINTEST_PULL) & (counted != beat)
        activations = kernel[is_near, row, None]
        logits_before = logits[counted[is_near]]
        labels_before = logits_before.argmax(axis=1)
        for label, answer in enumerate(np.eye(len(CLASSES))):
            weights = _most_probable(kernel_of_one_unit, logits[[beat]], answer[None])
            labels_after = (logits_before + activations * weights).argmax(axis=1)
            reach[row, label] = step * np.sum(labels_after != labels_before)
    return reach


def carry_artefacts(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Tell which beats are artefacts: those that the user marked, and the spare beats that are most like one of them.

    ``given`` has indices into `ANSWERS`.
    """
    is_artefact = given == ANSWERS.index(ARTEFACT)
    answered = _answered_beats(space, given)
    open_beats = np.flatnonzero(space.spare & (given == UNANSWERED))

    likeness = space.likeness(open_beats, answered)
    most_alike = answered[likeness.argmax(axis=1)]
    follows = is_artefact[most_alike] & (likeness.max(axis=1) > _ARTEFACT_LIKENESS)
    is_artefact[open_beats[follows]] = True
    return is_artefact


def softmax(logits: np.ndarray) -> np.ndarray:
    """Turn each row of logits into probabilities."""
    return np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))


def _answered_beats(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Return the beats that have an answer, or `_MOST_UNITS` that stand for them."""
    answered = np.flatnonzero(given != UNANSWERED)
    return space.representatives(answered, given[answered], _MOST_UNITS)


def _most_probable(kernel: np.ndarray, logits: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """Return the units' weights ``(units, classes)`` at the mode of the posterior.

    This is Newton's method on the cross-entropy of the answers plus the Gaussian prior. ``kernel`` is that among the
    units, and ``logits`` are the model's for their beats.
    """
    logits = logits - _MARGIN * answers

    def loss(weights: np.ndarray) -> float:
        shifts = kernel @ weights
        shifted = logits + shifts
        cross_entropy = np.logaddexp.reduce(shifted, axis=1) - (shifted * answers).sum(axis=1)
        prior = (weights * shifts).sum() / 2
        return float(cross_entropy.sum() + prior)

    weights = np.zeros_like(answers)
    for _ in range(_MOST_STEPS):
        loss_before = loss(weights)
        step = _newton_step(kernel, logits, answers, weights)
        while loss(weights + step) > loss_before + _LEAST_GAIN:
            step /= 2
        weights = weights + step
        if loss_before - loss(weights) < _LEAST_GAIN:
            break
    return weights


def _newton_step(
    kernel: np.ndarray, logits: np.ndarray, answers: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Solve ``(I + H K) step = answers - probabilities - weights``, where H is the Hessian of the cross-entropy.

    Both the gradient and the Hessian of the loss have a factor K, which cancels. So K is never inverted.
    """
    probabilities = softmax(logits + kernel @ weights)
    # For each unit, diag(p) - p pᵀ.
    hessians = probabilities[:, :, None] * (np.eye(len(CLASSES)) - probabilities[:, None, :])
    size = answers.size
    system = np.eye(size) + np.einsum("icd,ij->icjd", hessians, kernel).reshape(size, size)
    residuals = answers - probabilities - weights
    return np.linalg.solve(system, residuals.ravel()).reshape(answers.shape)
