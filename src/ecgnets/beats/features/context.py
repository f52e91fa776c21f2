"""What is usual for this patient at this time, found without labels: the ground of all features.

Beats with a like QRS complex form a *family*. The family that is most common, narrow, on time and not followed by a
pause is taken for the normal one, and its best member nearby is the *exemplar*. The usual beat is the mean of the
beats that resemble the exemplar, so it stays normal in bigeminy too.
"""

from dataclasses import dataclass

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.neighbours import alike, best_neighbour, nearby, pool, share
from ecgnets.beats.features.rows import above, centred, dot, later, log, norm
from ecgnets.beats.windows import section

QRS = section(-0.1, 0.125)
Features = dict[str, np.ndarray]

# Intervals beyond these are detection errors or pauses.
_RR_LIMITS_S = (0.15, 4)
# With no interval known, the rate is taken for 75 a minute.
_DEFAULT_RR_S = 0.8
# The local interval is the median of so many pairs of intervals.
_LOCAL_PAIRS = 17
SLOW_QUANTILE = 0.85
# As the logarithm of a ratio of intervals: a beat 12% early is premature.
PREMATURE = -0.12
# Such logarithms are clipped to these before they are averaged. Nothing is learnt from a beat that is late.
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
    """Find the usual intervals. One that is unknown (NaN), as after a gap, is taken to be like those around it."""
    rr = np.log(np.clip(rr_s, *_RR_LIMITS_S))
    known = np.flatnonzero(np.isfinite(rr_s))
    stand_in = np.log(_DEFAULT_RR_S)
    if len(known):
        around_known = running_median(rr[known], spans.FEW_BEATS)
        stand_in = np.interp(np.arange(len(rr)), known, around_known)
    rr = np.where(np.isfinite(rr), rr, stand_in)

    means_of_pairs = np.logaddexp(rr, later(rr)) - np.log(2)
    return Timing(
        rr=rr,
        local=running_median(means_of_pairs, _LOCAL_PAIRS),
        slow=running_median(rr, spans.RHYTHM_MINUTE, SLOW_QUANTILE),
    )


def find_shapes(windows: np.ndarray, timing: Timing) -> Shapes:
    """Find the families, and from them the usual beat around each beat."""
    windows = _in_usual_sizes(windows)
    qrs = centred(windows[:, QRS])
    size = norm(qrs)
    direction = qrs / size[:, None]
    points = np.column_stack([direction / _FAMILY_SHAPE, np.log(size) / _FAMILY_SIZE])
    family = alike(points)
    family_share = share(family, len(qrs))

    normality = _normality(qrs, family, family_share, timing)
    exemplar = best_neighbour(normality)
    from_exemplar = points - points[exemplar]
    decay = np.minimum(_TRUST_DECAY * dot(from_exemplar, from_exemplar), _MOST_DECAY)
    trust = np.exp(-decay) * above(timing.early, PREMATURE, softness=0.04)

    usual = pool(nearby(spans.FARTHEST), windows, trust)
    recent = pool(nearby(spans.LAST_BEATS), windows, trust)
    distance = distance_from(windows, recent, usual, QRS)
    noise = running_median(distance, spans.MINUTE, NOISE_QUANTILE)
    farthest_usual = np.maximum(noise + _USUAL_OVER_NOISE, _ALWAYS_USUAL)
    return Shapes(
        windows=windows,
        family=family,
        family_share=family_share,
        normality=normality,
        exemplar=exemplar,
        trust=trust,
        usual=usual,
        recent=recent,
        distance=distance,
        noise=noise,
        is_usual=above(farthest_usual - distance, 0, softness=0.15),
    )


def _in_usual_sizes(windows: np.ndarray) -> np.ndarray:
    """Divide by the median size of the QRS in the minutes around, which takes away the lead's unit and gain."""
    qrs = centred(windows[:, QRS]).astype(float)
    usual_size = running_median(np.linalg.norm(qrs, axis=1), spans.FOUR_MINUTES)
    scaled = windows / (usual_size[:, None] + 1e-30)
    return np.clip(scaled, -_LARGEST_VALUE, _LARGEST_VALUE).astype(np.float32)


def _normality(qrs: np.ndarray, family: np.ndarray, family_share: np.ndarray, timing: Timing) -> np.ndarray:
    """Score each beat's family: high if it is common, on time, followed by no pause, and narrow."""
    own_early = np.clip(timing.early, *EARLY_LIMITS)
    own_pause = np.clip(later(timing.rr) - timing.rr, *_PAUSE_LIMITS)
    own_width = np.log(norm(qrs) / norm(np.diff(qrs, axis=1)))
    early, pause, width = pool(family, np.column_stack([own_early, own_pause, own_width])).T

    # `early` is negative for a premature family.
    normality = np.log(family_share) + _EARLY_COST * early
    return normality - _PAUSE_COST * np.maximum(pause, 0) - _WIDTH_COST * width


def distance_from(windows: np.ndarray, templates: np.ndarray, usual: np.ndarray, part: slice) -> np.ndarray:
    """Return the logarithm of the distance over ``part``, relative to the size of the usual QRS."""
    difference = centred(windows[:, part] - templates[:, part])
    usual_qrs = centred(usual[:, QRS])
    return log(norm(difference) / norm(usual_qrs), floor=0.02)
