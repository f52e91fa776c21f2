"""Carry answers to like beats.

Each answered beat becomes one more radial unit, for this patient alone, whose output is added to the model's
logits. The units' weights are the most probable ones under a Gaussian process. So an answer that the model
expected changes next to nothing, but holds its ground against a contrary answer nearby.

A slip of the finger looks like a discovery: one answer against the model, in a large group of like beats. So each
answer that surprises the model is left out in turn. If it surprises the other answers too, and many beats hang on it
alone, it is held back until the user confirms it or a like beat gets the same answer.
"""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES

# How far this patient's logits may lie from the model's, as a variance.
_VARIANCE = 25.0
# An answer is to win by this logit, and not just barely.
_MARGIN = 3.0
_MOST_UNITS = 160
_MOST_STEPS = 20
_LEAST_GAIN = 1e-3
# An answer is a surprise if its label had less than this probability.
_SURPRISING = 0.2
# A surprise may change so many beats on its own word, in a recording of up to so many, and in a longer one more in
# proportion. It may make more beats normal: a model that is wrong about a whole group has mostly seen false ectopy.
_MOST_MADE_NORMAL = 80
_MOST_MADE_OTHER = 20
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


def carry_answers(space: BeatSpace, given: np.ndarray, confirmed: np.ndarray) -> Carried:
    """``given`` is each beat's class, or -1. An answer that is ``confirmed`` is never held back."""
    units = _units(space, given)
    kernel = _VARIANCE * space.likeness(slice(None), units)
    answers = np.eye(len(CLASSES))[given[units]]

    def logits_from(counts: np.ndarray) -> np.ndarray:
        """``counts`` tells which of the units do."""
        among = kernel[np.ix_(units[counts], counts)].astype(float)
        weights = np.zeros(answers.shape, np.float32)
        weights[counts] = _most_probable(among, space.logits[units[counts]], answers[counts])
        return space.logits + kernel @ weights

    counts = np.ones(len(units), bool)
    logits = logits_from(counts)
    limits = change_limits(len(given))
    held = {}
    expected = softmax(space.logits[units])[answers > 0]
    # The least likely go first: of a slip and a right answer that fight over the same beats, it is the slip.
    for unit in np.argsort(expected, kind="stable"):
        beat = int(units[unit])
        label = given[beat]
        followers = (logits.argmax(axis=1) == label) & (given < 0)
        # Most answers are cleared here, before the cost of solving without them.
        could_change = followers & (space.logits.argmax(axis=1) != label) & (kernel[:, unit] > _FAINTEST_PULL)
        if confirmed[beat] or expected[unit] >= _SURPRISING or could_change.sum() <= limits[label]:
            continue
        others = counts & (np.arange(len(units)) != unit)
        without = logits_from(others)
        reach = int((followers & (without.argmax(axis=1) != label)).sum())
        if softmax(without[[beat]])[0, label] < _SURPRISING and reach > limits[label]:
            held[beat] = reach
            counts = others
            logits = without
    return Carried(softmax(logits), held)


def change_limits(n_beats: int) -> list[int]:
    """Return how many of a recording's beats one surprising answer may change, for each class."""
    growth = min(max(n_beats / _BEATS_OF_THE_LIMITS, 1), _MOST_GROWTH)
    return [round(growth * (_MOST_MADE_NORMAL if name == "N" else _MOST_MADE_OTHER)) for name in CLASSES]


def reach_of_answers(
    space: BeatSpace, logits: np.ndarray, is_open: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Return ``(beats, classes)``: how many other beats would change, if one of these got that answer.

    ``logits`` are all beats' as they stand, and ``is_open`` tells which of them may change.
    """
    step = max(-(-len(logits) // _COUNTED_BEATS), 1)
    counted = np.flatnonzero(is_open)[::step]
    kernel = _VARIANCE * space.likeness(counted, beats)
    reach = np.zeros((len(beats), len(CLASSES)), int)
    for row, beat in enumerate(beats):
        is_near = (kernel[:, row] > _FAINTEST_PULL) & (counted != beat)
        before = logits[counted[is_near]]
        for label, answer in enumerate(np.eye(len(CLASSES))):
            weights = _most_probable(np.array([[_VARIANCE]]), logits[[beat]], answer[None])
            after = before + kernel[is_near, row, None] * weights
            reach[row, label] = step * np.sum(after.argmax(axis=1) != before.argmax(axis=1))
    return reach


def carry_artefacts(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Tell which beats are artefacts. In ``given`` those that the user marked are one past the last class."""
    artefacts = given == len(CLASSES)
    units = _units(space, given)
    open_beats = np.flatnonzero(space.spare & (given < 0))
    likeness = space.likeness(open_beats, units)
    follows = artefacts[units[likeness.argmax(axis=1)]] & (likeness.max(axis=1) > _ARTEFACT_LIKENESS)
    artefacts[open_beats[follows]] = True
    return artefacts


def softmax(logits: np.ndarray) -> np.ndarray:
    return np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))


def _units(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    answered = np.flatnonzero(given >= 0)
    return space.representatives(answered, given[answered], _MOST_UNITS)


def _most_probable(kernel: np.ndarray, logits: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """Newton's method on the cross-entropy of the answers plus the prior, halving any step that is too long."""
    logits = logits - _MARGIN * answers

    def loss(weights: np.ndarray) -> float:
        shifts = kernel @ weights
        surprise = np.logaddexp.reduce(logits + shifts, axis=1) - ((logits + shifts) * answers).sum(axis=1)
        return float(surprise.sum() + (weights * shifts).sum() / 2)

    weights = np.zeros_like(answers)
    size = answers.size
    for _ in range(_MOST_STEPS):
        now = loss(weights)
        probabilities = softmax(logits + kernel @ weights)
        curvature = probabilities[:, :, None] * (np.eye(len(CLASSES)) - probabilities[:, None, :])
        system = np.eye(size) + np.einsum("icd,ij->icjd", curvature, kernel).reshape(size, size)
        step = np.linalg.solve(system, (answers - probabilities - weights).ravel()).reshape(answers.shape)
        while loss(weights + step) > now + _LEAST_GAIN:
            step /= 2
        weights = weights + step
        if now - loss(weights) < _LEAST_GAIN:
            break
    return weights
