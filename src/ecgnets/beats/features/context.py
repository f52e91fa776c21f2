"""What is usual for this patient at this time, found without labels: the ground of all features."""

from dataclasses import dataclass

import numpy as np

from ecgnets.beats.features.neighbours import (
    above,
    alike,
    best_neighbour,
    centred,
    dot,
    later,
    nearby,
    norm,
    pool,
    share,
)
from ecgnets.beats.windows import section
from ecgnets.signal.filters import running_median

QRS = section(-0.1, 0.125)
Features = dict[str, np.ndarray]


@dataclass(frozen=True)
class Timing:
    """Logarithms of intervals in seconds, so that their differences are ratios.

    Attributes:
        rr: the interval before each beat.
        local: the usual interval nearby. It is a median of the means of pairs, so bigeminy leaves it alone.
        slow: the 85th percentile nearby, which stays that of the sinus node when early beats are most.
    """

    rr: np.ndarray
    local: np.ndarray
    slow: np.ndarray

    @property
    def early(self) -> np.ndarray:
        """Negative for a premature beat."""
        return self.rr - self.local

    @property
    def pause(self) -> np.ndarray:
        """Positive for a beat before a pause."""
        return later(self.rr) - self.local


@dataclass(frozen=True)
class Shapes:
    """Each beat's window beside the patient's usual one, in units of the usual QRS's size.

    Attributes:
        family: weights of the neighbours with a like QRS, and ``family_share`` their mean.
        merit: how well the beat's family would pass for normal; ``exemplar`` is the best neighbour.
        trust: how far the beat counts towards the usual beat.
        usual, recent: the usual beat over some 60 and some 5 beats to either side.
        distance: the logarithm of the QRS's distance from ``recent``, and ``noise`` its usual value.
        is_usual: from 0 to 1, whether that distance is within the noise.
    """

    windows: np.ndarray
    family: np.ndarray
    family_share: np.ndarray
    merit: np.ndarray
    exemplar: np.ndarray
    trust: np.ndarray
    usual: np.ndarray
    recent: np.ndarray
    distance: np.ndarray
    noise: np.ndarray
    is_usual: np.ndarray


def find_timing(rr_s: np.ndarray) -> Timing:
    """An unknown interval (NaN), as after a gap, is taken to be like those around it."""
    rr, known = np.log(np.clip(rr_s, 0.15, 4)), np.flatnonzero(np.isfinite(rr_s))
    usual = np.interp(np.arange(len(rr)), known, running_median(rr[known], 9)) if len(known) else np.log(0.8)
    rr = np.where(np.isfinite(rr), rr, usual)
    pairs = np.logaddexp(rr, later(rr)) - np.log(2)
    return Timing(rr, running_median(pairs, 17), running_median(rr, 65, 0.85))


def find_shapes(windows: np.ndarray, timing: Timing) -> Shapes:
    """The usual beat is that of the family which is common, narrow, on time and not followed by a pause."""
    size = running_median(np.linalg.norm(centred(windows[:, QRS]).astype(float), axis=1), 257)
    windows = np.clip(windows / (size[:, None] + 1e-30), -30, 30).astype(np.float32)
    qrs = centred(windows[:, QRS])
    points = np.column_stack([qrs / norm(qrs)[:, None] / 0.35, np.log(norm(qrs)) / 0.4])
    family = alike(points)
    family_share = share(family, len(qrs))

    traits = [
        np.clip(timing.early, -0.5, 0.1),
        np.clip(later(timing.rr) - timing.rr, -0.5, 0.5),
        np.log(norm(qrs) / norm(np.diff(qrs, axis=1))),
    ]
    early, pause, width = pool(family, np.column_stack(traits)).T
    merit = np.log(family_share) + 5 * early - 2 * np.maximum(pause, 0) - 2 * width
    exemplar = best_neighbour(merit)
    apart = points - points[exemplar]
    trust = np.exp(-np.minimum(0.75 * dot(apart, apart), 25)) * above(timing.early, -0.12, 0.04)
    usual, recent = pool(nearby(60), windows, trust), pool(nearby(5), windows, trust)

    distance = distance_from(windows, recent, usual, QRS)
    noise = running_median(distance, 61, 0.35)
    is_usual = above(np.maximum(noise + 0.9, -1) - distance, 0, 0.15)
    return Shapes(
        windows, family, family_share, merit, exemplar, trust, usual, recent, distance, noise, is_usual
    )


def distance_from(windows: np.ndarray, templates: np.ndarray, usual: np.ndarray, part: slice) -> np.ndarray:
    """The logarithm of the distance over ``part``, relative to the size of the usual QRS."""
    return np.log(norm(centred(windows[:, part] - templates[:, part])) / norm(centred(usual[:, QRS])) + 0.02)
