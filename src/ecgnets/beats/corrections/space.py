"""Place a recording's beats so that like beats lie near each other."""

from dataclasses import dataclass, fields

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.labelled import LabelledBeats

# How much each trait sets beats apart: the network's code for the beat and its verdict, the form of the complex,
# and as logarithms the interval, its ratio to the usual one and its ratio to the last.
_WEIGHTS = {"code": 1.3, "verdict": 0.065, "complex": 1.2, "interval": 1.6, "earliness": 3.9, "change": 3.6}
# This share of two beats' likeness fades with the time between them, since a patient and a reader both drift.
_FADING_SHARE = 0.25
_FADING_RATE = 5.0
_USUAL_BEATS = 31
# The model is never taken to be surer than this of what a beat is not.
_LEAST_PROBABILITY = 1e-4
# A beat is spare if the intervals before and after it add up to less than so many usual ones.
_SPARE_INTERVALS = 1.35


@dataclass(frozen=True)
class BeatSpace:
    """Each array has a row for each beat.

    Attributes:
        logits: the model's, for each class; 0 for the likeliest.
        earliness: the logarithm of the usual interval over the beat's own.
        spare: whether the rhythm would be whole without the beat.
        progress: from 0 at the start of the recording to 1 at its end.
    """

    points: np.ndarray
    logits: np.ndarray
    earliness: np.ndarray
    spare: np.ndarray
    progress: np.ndarray

    @classmethod
    def of(cls, beats: LabelledBeats) -> "BeatSpace":
        known = np.isfinite(beats.rr_s)
        logits = np.log(beats.probabilities.astype(float) + _LEAST_PROBABILITY)
        logits -= logits.max(axis=1, keepdims=True)
        rr_s = np.where(known, beats.rr_s, np.median(beats.rr_s[known]) if known.any() else 1)
        usual_s = running_median(rr_s, _USUAL_BEATS)
        # Without a code from the network, the other traits still group the beats for a review.
        code = np.ones((len(beats), 1)) if beats.codes is None else beats.codes
        complexes = beats.waveforms().complexes
        complexes = complexes - complexes.mean(axis=2, keepdims=True)
        complexes /= (np.linalg.norm(complexes, axis=2, keepdims=True) + 1e-20) * np.sqrt(complexes.shape[1])
        earliness = np.log(usual_s / rr_s)
        traits = {
            # Every training gives the codes a scale of its own.
            "code": code / (np.median(np.linalg.norm(code, axis=1)) if len(code) else 1),
            "verdict": logits,
            "complex": complexes.reshape(len(beats), complexes.shape[1] * complexes.shape[2]),
            "interval": np.log(rr_s),
            "earliness": earliness,
            "change": np.diff(np.log(rr_s), prepend=np.log(rr_s[:1])),
        }
        points = np.column_stack([_WEIGHTS[name] * values for name, values in traits.items()]).astype(
            np.float32
        )
        spare = known & (rr_s + np.append(rr_s[1:], np.inf)[: len(beats)] < _SPARE_INTERVALS * usual_s)
        return cls(points, logits, earliness, spare, beats.time_s / beats.duration_s)

    def of_beats(self, beats: slice | np.ndarray) -> "BeatSpace":
        return BeatSpace(*(getattr(self, field.name)[beats] for field in fields(self)))

    def likeness(self, rows: slice | np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return, from 0 to 1, how alike each of some beats is to each of some others."""
        apart = (self.progress[rows, None] - self.progress[columns]).astype(np.float32)
        lasting = 1 - _FADING_SHARE + _FADING_SHARE * np.exp(-_FADING_RATE * apart**2)
        return np.exp(-squared_distances(self.points[rows], self.points[columns])) * lasting

    def representatives(self, beats: np.ndarray, kinds: np.ndarray, most: int) -> np.ndarray:
        """Return up to ``most`` of these beats, such that each of the others is near one of its own kind."""
        if len(beats) <= most:
            return beats
        points = self.points[beats]
        gaps = np.full(len(beats), np.inf)
        chosen = []
        for _ in range(most):
            chosen.append(newest := int(gaps.argmax()))
            distances = squared_distances(points, points[newest, None])[:, 0]
            gaps = np.where(kinds == kinds[newest], np.minimum(gaps, distances), gaps)
        return beats[np.unique(chosen)]


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    own, theirs = (np.einsum("ij,ij->i", points, points) for points in (first, second))
    return np.maximum(own[:, None] - 2 * first @ second.T + theirs, 0)
