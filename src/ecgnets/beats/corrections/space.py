"""Place a recording's beats so that like beats lie near each other.

Each beat is a point whose coordinates are its weighted traits: what the network makes of it, the form of its complex,
and its timing. The likeness of two beats is a Gaussian of the distance between their points.
"""

from dataclasses import dataclass, fields

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.labelled import LabelledBeats

# How much each trait sets beats apart.
_WEIGHTS = {
    # The network's code for the beat, and its logits.
    "code": 1.3,
    "verdict": 0.065,
    # The form of the QRS, whatever its size.
    "complex": 1.2,
    # As logarithms: the interval, its ratio to the usual one, and its ratio to the last.
    "interval": 1.6,
    "earliness": 3.9,
    "change": 3.6,
}
# This share of two beats' likeness fades with the time between them, since a patient and a reader both drift.
_FADING_SHARE = 0.25
# From one end of the recording to the other, it falls by e to this power.
_FADING_RATE = 5.0
# The usual interval is the median of so many.
_USUAL_BEATS = 31
# The model is never taken to be surer than this of what a beat is not.
_LEAST_PROBABILITY = 1e-4
# A beat is spare if the intervals before and after it add up to less than so many usual ones.
_SPARE_INTERVALS = 1.35


@dataclass(frozen=True)
class BeatSpace:
    """Each array has a row for each beat.

    Attributes:
        points: the weighted traits.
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
        """Place the beats of a model for raw leads."""
        logits = np.log(beats.probabilities.astype(float) + _LEAST_PROBABILITY)
        logits -= logits.max(axis=1, keepdims=True)

        is_known = np.isfinite(beats.rr_s)
        median_s = np.median(beats.rr_s[is_known]) if is_known.any() else 1
        rr_s = np.where(is_known, beats.rr_s, median_s)
        usual_s = running_median(rr_s, _USUAL_BEATS)
        log_rr = np.log(rr_s)
        earliness = np.log(usual_s / rr_s)

        traits = {
            "code": _scaled_codes(beats),
            "verdict": logits,
            "complex": _forms(beats.waveforms().complexes),
            "interval": log_rr,
            "earliness": earliness,
            "change": np.diff(log_rr, prepend=log_rr[:1]),
        }
        points = np.column_stack([_WEIGHTS[name] * values for name, values in traits.items()])

        next_rr_s = np.append(rr_s, np.inf)[1:]
        return cls(
            points=points.astype(np.float32),
            logits=logits,
            earliness=earliness,
            spare=is_known & (rr_s + next_rr_s < _SPARE_INTERVALS * usual_s),
            progress=beats.time_s / beats.duration_s,
        )

    def of_beats(self, beats: slice | np.ndarray) -> "BeatSpace":
        """Return the space of some of the beats."""
        return BeatSpace(*(getattr(self, field.name)[beats] for field in fields(self)))

    def likeness(self, rows: slice | np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return, from 0 to 1, how alike each of some beats is to each of some others."""
        time_apart = (self.progress[rows, None] - self.progress[columns]).astype(np.float32)
        unfaded = 1 - _FADING_SHARE + _FADING_SHARE * np.exp(-_FADING_RATE * time_apart**2)
        return np.exp(-squared_distances(self.points[rows], self.points[columns])) * unfaded

    def representatives(self, beats: np.ndarray, kinds: np.ndarray, most: int) -> np.ndarray:
        """Return up to ``most`` of these beats, such that each of the others is near one of its own kind.

        This is farthest-point sampling: each next beat is the one farthest from those chosen of its kind.
        """
        if len(beats) <= most:
            return beats
        points = self.points[beats]
        to_nearest_chosen = np.full(len(beats), np.inf)
        chosen = []
        for _ in range(most):
            farthest = int(to_nearest_chosen.argmax())
            chosen.append(farthest)
            distances = squared_distances(points, points[farthest, None])[:, 0]
            is_same_kind = kinds == kinds[farthest]
            np.minimum(to_nearest_chosen, distances, out=to_nearest_chosen, where=is_same_kind)
        return beats[np.unique(chosen)]


def _scaled_codes(beats: LabelledBeats) -> np.ndarray:
    """Return the network's codes at a usual length of 1, since every training gives them a scale of its own."""
    codes = beats.codes
    if codes is None:
        # The other traits still group the beats for a review.
        return np.ones((len(beats), 1))
    if not len(codes):
        return codes
    return codes / np.median(np.linalg.norm(codes, axis=1))


def _forms(complexes: np.ndarray) -> np.ndarray:
    """Turn ``(beats, leads, samples)`` into a row of length 1 for each beat, in which all leads count alike."""
    n_beats, n_leads, n_samples = complexes.shape
    forms = complexes - complexes.mean(axis=2, keepdims=True)
    forms /= (np.linalg.norm(forms, axis=2, keepdims=True) + 1e-20) * np.sqrt(n_leads)
    return forms.reshape(n_beats, n_leads * n_samples)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the squared distance from each row of ``first`` to each of ``second``, by one matrix product."""
    first_squares = np.einsum("ij,ij->i", first, first)
    second_squares = np.einsum("ij,ij->i", second, second)
    distances = first_squares[:, None] - 2 * first @ second.T + second_squares
    # Rounding may leave a distance of 0 slightly negative.
    return np.maximum(distances, 0)
