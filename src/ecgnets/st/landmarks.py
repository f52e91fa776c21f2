"""The isoelectric point, the QRS onset and the J point of average beats. Tensor code.

The onset and the J point are found by walking outwards from the middle of the complex, until the slope stays small
against the steepest of the complex. The isoelectric point is the flattest place just before the onset.
"""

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

# Before the onset, the slope stays under this share of the steepest in the complex.
_ONSET_SHARE = 0.045
# After the J point, it stays under this share.
_J_SHARE = 0.06
# It must do so for so many samples.
_QUIET_SAMPLES = 5
# In noise nothing may be under that share. Then so many times the calmest will do.
_NEARLY_CALMEST = 1.5

# The onset is sought so many samples before the centre.
_ONSET_RANGE = slice(4, 34)
# The J point is sought so many samples after it.
_J_RANGE = slice(5, 36)
# The ST segment's own slope is taken so many samples after it.
_ST_SLOPE = slice(24, 34)
# The isoelectric point is one of so many places before the onset.
_ISOELECTRIC_REACH = 6
# Beyond this many samples from the centre, each one raises the onset's share by `_IMPATIENCE`. Otherwise the
# walk passes a short PR segment, and finds its calm on top of the P wave.
_USUAL_ONSET = 13
_IMPATIENCE = 0.012

# With this many leads, all take the same instants.
_FEWEST_TO_AGREE = 3
# They are these quantiles of the leads' own. The complex begins and ends in a different lead each time, but the
# outermost may be noise.
_ONSET_QUANTILE = 0.25
_J_QUANTILE = 0.75


class Landmarks(NamedTuple):
    """Positions in the window, one for each beat."""

    isoelectric: Array
    onset: Array
    j: Array


def _slope_matrix() -> np.ndarray:
    """Return the matrix that takes the part of a window around the QRS to its slope.

    Each column is the derivative of a Gaussian with a deviation of one sample.
    """
    lags = np.arange(2 * CENTRE)[:, None] - np.arange(2 * CENTRE)
    # Cut off where it is negligible, since denormal numbers are slow.
    reach = 5
    is_in_reach = np.abs(lags) < reach
    gaussian = np.where(is_in_reach, np.exp(-0.5 * lags.clip(-reach, reach) ** 2), 0)
    return (lags * gaussian / gaussian[:, CENTRE].sum()).astype(np.float32)


_SLOPE = _slope_matrix()


def find_landmarks(beats: Array) -> Landmarks:
    """Return the landmarks of each of the average beats, ``(..., LENGTH)``."""
    xp = engine_of(beats)
    slope = beats[..., : 2 * CENTRE] @ xp.asarray(_SLOPE)
    steepest = xp.amax(abs(slope[..., QRS]))[..., None]

    j = _j_point(slope, steepest)
    onset = _onset(slope, steepest)
    isoelectric = _isoelectric_point(slope, onset)
    return Landmarks(xp.floats(isoelectric), xp.floats(onset), xp.floats(j))


def _j_point(slope: Array, steepest: Array) -> Array:
    xp = engine_of(slope)
    forwards = slope[..., CENTRE:]
    # A sloping ST segment is not part of the complex, so its own slope counts as calm.
    st_slope = median(forwards[..., _ST_SLOPE])[..., None]
    unrest = xp.minimum(abs(forwards - st_slope), abs(forwards))
    return CENTRE + _first_calm(unrest, _J_SHARE * steepest, _J_RANGE)


def _onset(slope: Array, steepest: Array) -> Array:
    xp = engine_of(slope)
    backwards = slope[..., CENTRE - xp.arange(0, CENTRE)]
    distances = xp.arange(_ONSET_RANGE.start, _ONSET_RANGE.stop)
    beyond_usual = xp.floats(distances - _USUAL_ONSET).clip(0)
    share = _ONSET_SHARE + _IMPATIENCE * beyond_usual
    return CENTRE - _first_calm(abs(backwards), share * steepest, _ONSET_RANGE)


def _isoelectric_point(slope: Array, onset: Array) -> Array:
    """Return the middle of the flattest `LEVEL_SAMPLES` that end at the onset, or a little before."""
    xp = engine_of(slope)
    latest = onset[..., None] - LEVEL_SAMPLES // 2
    candidates = latest - xp.arange(0, _ISOELECTRIC_REACH)
    roughness = xp.take_along(running_sum(abs(slope), LEVEL_SAMPLES), candidates)
    return candidates[..., 0] - roughness.argmin(-1)


def agreed(by_lead: Landmarks, delays: Array, voters: Array) -> Landmarks:
    """Give the leads that are ``voters`` the same instants, if there are enough of them.

    The landmarks are ``(leads, beats)``, and so are the ``delays`` of their windows, in samples.
    """
    xp = engine_of(delays)
    are_enough = voters.sum(0) >= _FEWEST_TO_AGREE
    follows = (voters & are_enough)[:, None]
    if xp.never(follows):
        return by_lead

    def shared(positions: Array, quantile: float) -> Array:
        # Each lead's window is centred on its own complex. With the delays, all count from one instant.
        instants = (positions + delays).swapaxes(0, 1)
        common = quantile_of(instants, voters[None], quantile)
        return xp.where(follows, common - delays, positions)

    return Landmarks(
        isoelectric=shared(by_lead.isoelectric, _ONSET_QUANTILE),
        onset=shared(by_lead.onset, _ONSET_QUANTILE),
        j=shared(by_lead.j, _J_QUANTILE),
    )


def _first_calm(unrest: Array, threshold: Array, span: slice) -> Array:
    """Return the first place in the span from which the unrest stays under the threshold for `_QUIET_SAMPLES`."""
    xp = engine_of(unrest)
    most_ahead = unrest[..., span]
    for lag in range(1, _QUIET_SAMPLES):
        lagged = unrest[..., span.start + lag : span.stop + lag]
        most_ahead = xp.maximum(most_ahead, lagged)

    calmest = xp.amin(most_ahead)[..., None]
    is_calm = most_ahead <= xp.maximum(threshold, _NEARLY_CALMEST * calmest)
    return span.start + xp.integers(is_calm).argmax(-1)
