"""Place a recording's beats so that like beats lie near each other."""

from dataclasses import dataclass

import numpy as np

from ecgnets.beats.labelled import LabelledBeats


@dataclass(frozen=True)
class BeatSpace:
    """``points`` is ``(beats, size)``, and ``probabilities`` are the model's, ``(beats, classes)``."""

    points: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(cls, beats: LabelledBeats) -> "BeatSpace":
        outputs = beats._outputs
        points = np.hstack([outputs["beat_code"] / 3, outputs["shape_code"] / 10])
        return cls(points - points[:1], outputs["probabilities"])

    def of_beats(self, beats: slice | np.ndarray) -> "BeatSpace":
        return BeatSpace(self.points[beats], self.probabilities[beats])

    def likeness(self, rows: np.ndarray | slice, columns: np.ndarray) -> np.ndarray:
        """Return, from 0 to 1, how alike each of some beats is to each of some others."""
        return np.exp(-squared_distances(self.points[rows], self.points[columns]) / 2)


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.maximum((first**2).sum(1)[:, None] - 2 * first @ second.T + (second**2).sum(1), 0)
