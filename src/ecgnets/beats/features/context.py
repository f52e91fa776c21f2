"""What is usual for this patient at this time, found without labels: the ground of all features."""

from dataclasses import dataclass

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.neighbours import (
    above,
    alike,
    best_neighbour,
    centred,
    dot,
    later,
    log,
    nearby,
    norm,
    pool,
    share,
)
from ecgnets.beats.windows import section

QRS = section(-0.1, 0.125)
Features = dict[str, np.ndarray]

# Intervals beyond these are detection errors or pauses. With none known, the rate is taken for 75 a minute.
_RR_LIMITS_S = (0.15, 4)
_DEFAULT_RR_S = 0.8
_LOCAL_PAIRS = 17
SLOW_QUANTILE = 0.85
# Logarithms of ratios of intervals. A beat 12% early is premature; nothing is learnt from one that is late.
PREMATURE = -0.12
EARLY_LIMITS = (-0.5, 0.1)
_PAUSE_LIMITS = (-0.5, 0.5)
# In sizes of the usual QRS. Anything larger is an artefact, and would swamp the means.
_LARGEST_VALUE = 30
# Two QRS complexes are of one family within this distance of their directions, and of their log sizes.
_FAMILY_SHAPE = 0.35
_FAMILY_SIZE = 0.4
# What being early, before a pause and wide each cost a family's normality, beside the log of its share.
_EARLY_COST = 5
_PAUSE_COST = 2
_WIDTH_COST = 2
# Trust falls with the squared distance from the exemplar, but never to zero.
_TRUST_DECAY = 0.75
_MOST_DECAY = 25
# Below the median, so that the noise is that of the usual beats even in bigeminy.
NOISE_QUANTILE = 0.35
# In log distance: a usual beat is within 2.5 times the noise, or within 37% of the QRS however clean the lead.
_USUAL_OVER_NOISE = 0.9
_ALWAYS_USUAL = -1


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
        normality: how well the beat's family would pass for normal; ``exemplar`` is the best neighbour.
        trust: how far the beat counts towards the usual beat.
        usual, recent: the usual beat over some 60 and some 5 beats to either side.
        distance: the logarithm of the QRS's distance from ``recent``, and ``noise`` its usual value.
        is_usual: from 0 to 1, whether that distance is within the noise.
    """

    windows: np.ndarray
    family: np.ndarray
    family_share: np.ndarray
    normality: np.ndarray
    exemplar: np.ndarray
    trust: np.ndarray
    usual: np.ndarray
    recent: np.ndarray
    distance: np.ndarray
    noise: np.ndarray
    is_usual: np.ndarray


def find_timing(rr_s: np.ndarray) -> Timing:
    """An unknown interval (NaN), as after a gap, is taken to be like those around it."""
    rr = np.log(np.clip(rr_s, *_RR_LIMITS_S))
    known = np.flatnonzero(np.isfinite(rr_s))
    usual = np.log(_DEFAULT_RR_S)
    if len(known):
        usual = np.interp(np.arange(len(rr)), known, running_median(rr[known], spans.FEW_BEATS))
    rr = np.where(np.isfinite(rr), rr, usual)
    pairs = np.logaddexp(rr, later(rr)) - np.log(2)
    return Timing(
        rr, running_median(pairs, _LOCAL_PAIRS), running_median(rr, spans.RHYTHM_MINUTE, SLOW_QUANTILE)
    )


def find_shapes(windows: np.ndarray, timing: Timing) -> Shapes:
    """The usual beat is that of the family which is common, narrow, on time and not followed by a pause."""
    size = running_median(np.linalg.norm(centred(windows[:, QRS]).astype(float), axis=1), spans.FOUR_MINUTES)
    windows = np.clip(windows / (size[:, None] + 1e-30), -_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float32)
    qrs = centred(windows[:, QRS])
    points = np.column_stack([qrs / norm(qrs)[:, None] / _FAMILY_SHAPE, np.log(norm(qrs)) / _FAMILY_SIZE])
    family = alike(points)
    family_share = share(family, len(qrs))

    traits = [
        np.clip(timing.early, *EARLY_LIMITS),
        np.clip(later(timing.rr) - timing.rr, *_PAUSE_LIMITS),
        np.log(norm(qrs) / norm(np.diff(qrs, axis=1))),
    ]
    early, pause, width = pool(family, np.column_stack(traits)).T
    normality = (
        np.log(family_share) + _EARLY_COST * early - _PAUSE_COST * np.maximum(pause, 0) - _WIDTH_COST * width
    )
    exemplar = best_neighbour(normality)
    apart = points - points[exemplar]
    closeness = np.exp(-np.minimum(_TRUST_DECAY * dot(apart, apart), _MOST_DECAY))
    trust = closeness * above(timing.early, PREMATURE, softness=0.04)
    usual = pool(nearby(spans.FARTHEST), windows, trust)
    recent = pool(nearby(spans.LAST_BEATS), windows, trust)

    distance = distance_from(windows, recent, usual, QRS)
    noise = running_median(distance, spans.MINUTE, NOISE_QUANTILE)
    is_usual = above(np.maximum(noise + _USUAL_OVER_NOISE, _ALWAYS_USUAL) - distance, 0, softness=0.15)
    return Shapes(
        windows, family, family_share, normality, exemplar, trust, usual, recent, distance, noise, is_usual
    )


def distance_from(windows: np.ndarray, templates: np.ndarray, usual: np.ndarray, part: slice) -> np.ndarray:
    """The logarithm of the distance over ``part``, relative to the size of the usual QRS."""
    return log(
        norm(centred(windows[:, part] - templates[:, part])) / norm(centred(usual[:, QRS])), floor=0.02
    )
