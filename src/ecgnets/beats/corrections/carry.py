"""Carry answers to like beats.

Each answered beat becomes one more radial unit, for this patient alone, whose output is added to the model's
logits. The units' weights are the most probable ones under a Gaussian process. So an answer that the model
expected changes next to nothing, but holds its ground against a contrary answer nearby.
"""

import numpy as np

from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES

# How far this patient's logits may lie from the model's, as a variance.
_VARIANCE = 25.0
# An answer is to win by this logit, and not just barely.
_MARGIN = 3.0
_MOST_UNITS, _MOST_STEPS, _LEAST_GAIN = 160, 20, 1e-3
# A beat at least this much like an artefact is one too, if the rhythm does not need it.
_ARTEFACT_LIKENESS = 0.5


def carry_answers(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Return each beat's probabilities after the answers. ``given`` is each beat's class, or -1."""
    units = _units(space, given)
    kernel, answers = _VARIANCE * space.likeness(slice(None), units), np.eye(len(CLASSES))[given[units]]
    weights = _most_probable(kernel[units].astype(float), space.logits[units] - _MARGIN * answers, answers)
    return softmax(space.logits + kernel @ weights.astype(np.float32))


def carry_artefacts(space: BeatSpace, given: np.ndarray) -> np.ndarray:
    """Tell which beats are artefacts. In ``given`` those that the user marked are one past the last class."""
    artefacts, units, open_beats = (
        given == len(CLASSES),
        _units(space, given),
        np.flatnonzero(space.spare & (given < 0)),
    )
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

    def loss(weights: np.ndarray) -> float:
        shifts = kernel @ weights
        surprise = np.logaddexp.reduce(logits + shifts, axis=1) - ((logits + shifts) * answers).sum(axis=1)
        return float(surprise.sum() + (weights * shifts).sum() / 2)

    weights, size = np.zeros_like(answers), answers.size
    for _ in range(_MOST_STEPS):
        now, probabilities = loss(weights), softmax(logits + kernel @ weights)
        curvature = probabilities[:, :, None] * (np.eye(len(CLASSES)) - probabilities[:, None, :])
        system = np.eye(size) + np.einsum("icd,ij->icjd", curvature, kernel).reshape(size, size)
        step = np.linalg.solve(system, (answers - probabilities - weights).ravel()).reshape(answers.shape)
        while loss(weights + step) > now + _LEAST_GAIN:
            step /= 2
        weights = weights + step
        if now - loss(weights) < _LEAST_GAIN:
            break
    return weights
