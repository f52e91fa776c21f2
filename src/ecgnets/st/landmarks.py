"""The isoelectric point, the QRS onset and the J point of average beats. Tensor code."""

from typing import NamedTuple

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.statistics import median, quantile_of, running_sum

# Beats are windows of LENGTH samples at this rate, with the middle of the QRS complex at sample CENTRE.
RATE = 250
CENTRE = 60
LENGTH = 216
# The body of the complex.
QRS = slice(CENTRE - 15, CENTRE + 15)
# The isoelectric level and the ST level are means over this many samples: one period of 50 Hz.
LEVEL_SAMPLES = 5
# Outside the QRS complex the slope stays under this share of its steepest, for `_QUIET_SAMPLES`.
_ONSET_SHARE = 0.045
_J_SHARE = 0.06
_QUIET_SAMPLES = 5
# In noise nothing may be under that share. Then so many times the calmest will do.
_NEARLY_CALMEST = 1.5
# In samples from the centre.
_ONSET_RANGE = slice(4, 34)
_J_RANGE = slice(5, 36)
_ST_SLOPE = slice(24, 34)
_ISOELECTRIC_REACH = 6
# Beyond this many samples from the centre, each one raises the onset's share by `_IMPATIENCE`. Otherwise the
# walk passes a short PR segment, and finds its calm on top of the P wave.
_USUAL_ONSET = 13
_IMPATIENCE = 0.012
# With this many leads, all take the same instants: these quantiles of the leads' own onsets and J points. The
# complex begins and ends in a different lead each time, but the outermost may be noise.
_FEWEST_TO_AGREE = 3
_ONSET_QUANTILE = 0.25
_J_QUANTILE = 0.75


class Landmarks(NamedTuple):
    """Positions in the window, one for each beat."""

    isoelectric: Array
    onset: Array
    j: Array


def _slope_matrix() -> np.ndarray:
    """The derivative of a Gaussian with a deviation of one sample, over the part of a window around the QRS."""
    lags = np.arange(2 * CENTRE)[:, None] - np.arange(2 * CENTRE)
    # Cut off where it is negligible, since denormal numbers are slow.
    gaussian = np.exp(-0.5 * lags.clip(-5, 5) ** 2) * (np.abs(lags) < 5)
    return (lags * gaussian / gaussian[:, CENTRE].sum()).astype(np.float32)


_SLOPE = _slope_matrix()


def find_landmarks(beats: Array) -> Landmarks:
    """Walk outwards from the middle of each QRS complex, ``(..., LENGTH)``, until the signal has calmed down."""
    xp = engine_of(beats)
    slope = beats[..., : 2 * CENTRE] @ xp.asarray(_SLOPE)
    steepest = xp.amax(abs(slope[..., QRS]))[..., None]

    forwards = slope[..., CENTRE:]
    # A sloping ST segment is not part of the complex, so its own slope counts as calm.
    st_slope = median(forwards[..., _ST_SLOPE])[..., None]
    unrest = xp.minimum(abs(forwards - st_slope), abs(forwards))
    j = CENTRE + _first_calm(unrest, _J_SHARE * steepest, _J_RANGE)

    backwards = slope[..., CENTRE - xp.arange(0, CENTRE)]
    lateness = xp.floats(xp.arange(_ONSET_RANGE.start, _ONSET_RANGE.stop) - _USUAL_ONSET).clip(0)
    share = _ONSET_SHARE + _IMPATIENCE * lateness
    onset = CENTRE - _first_calm(abs(backwards), share * steepest, _ONSET_RANGE)

    candidates = onset[..., None] - LEVEL_SAMPLES // 2 - xp.arange(0, _ISOELECTRIC_REACH)
    roughness = xp.take_along(running_sum(abs(slope), LEVEL_SAMPLES), candidates)
    isoelectric = candidates[..., 0] - roughness.argmin(-1)
    return Landmarks(xp.floats(isoelectric), xp.floats(onset), xp.floats(j))


def agreed(own: Landmarks, delays: Array, voters: Array) -> Landmarks:
    """Give the leads that are ``voters`` the same instants.

    The landmarks are ``(leads, beats)``, and so are the ``delays`` of their windows, in samples.
    """
    xp = engine_of(delays)
    follows = (voters & (voters.sum(0) >= _FEWEST_TO_AGREE))[:, None]
    if xp.never(follows):
        return own

    def shared(positions: Array, quantile: float) -> Array:
        instants = quantile_of((positions + delays).swapaxes(0, 1), voters[None], quantile)
        return xp.where(follows, instants - delays, positions)

    return Landmarks(
        shared(own.isoelectric, _ONSET_QUANTILE),
        shared(own.onset, _ONSET_QUANTILE),
        shared(own.j, _J_QUANTILE),
    )


def _first_calm(unrest: Array, threshold: Array, span: slice) -> Array:
    xp = engine_of(unrest)
    ahead = unrest[..., span]
    for lag in range(1, _QUIET_SAMPLES):
        ahead = xp.maximum(ahead, unrest[..., span.start + lag : span.stop + lag])
    calm = ahead <= xp.maximum(threshold, _NEARLY_CALMEST * xp.amin(ahead)[..., None])
    return span.start + xp.integers(calm).argmax(-1)
