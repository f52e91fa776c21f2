"""The isoelectric point, the QRS onset and the J point of average beats."""

from typing import NamedTuple

import numpy as np
import scipy

from ecgnets.signal.filters import median

# Beats are windows at this rate, with the middle of the QRS complex at sample CENTRE.
RATE, CENTRE, LENGTH = 250, 60, 216
# The isoelectric level and the ST level are means over this many samples: one period of 50 Hz.
LEVEL_SAMPLES = 5
# Outside the QRS complex the slope stays under this share of its steepest, for this many samples.
_ONSET_SHARE, _J_SHARE, _QUIET_SAMPLES = 0.045, 0.06, 5
# In samples from the centre.
_ONSET_RANGE, _J_RANGE, _ST_SLOPE = (4, 34), (5, 36), (24, 34)
_ISOELECTRIC_REACH = 6
# Beyond this many samples from the centre, each one raises the onset's share by this much. Otherwise the walk
# passes a short PR segment, and finds its calm on top of the P wave.
_USUAL_ONSET, _IMPATIENCE = 13, 0.012
# With this many leads, all take the same instants: these quantiles of the leads' own onsets and J points. The
# complex begins and ends in a different lead each time, but the outermost may be noise.
_FEWEST_TO_AGREE, _ONSET_QUANTILE, _J_QUANTILE = 3, 0.25, 0.75


class Landmarks(NamedTuple):
    """Positions in the window, one for each beat."""

    isoelectric: np.ndarray
    onset: np.ndarray
    j: np.ndarray


def find_landmarks(beats: np.ndarray) -> Landmarks:
    """Walk outwards from the middle of each QRS complex, ``(..., LENGTH)``, until the signal has calmed down."""
    slope = scipy.ndimage.gaussian_filter1d(beats[..., : 2 * CENTRE], 1.0, order=1)
    steepest = np.abs(slope[..., CENTRE - 15 : CENTRE + 15]).max(-1, keepdims=True)
    # A sloping ST segment is not part of the complex, so its own slope counts as calm.
    st_slope = median(slope[..., CENTRE + _ST_SLOPE[0] : CENTRE + _ST_SLOPE[1]], axis=-1, keepdims=True)
    after = np.minimum(np.abs(slope - st_slope), np.abs(slope))[..., CENTRE:]
    j = CENTRE + _first_calm(after, _J_SHARE * steepest, _J_RANGE)
    share = _ONSET_SHARE + _IMPATIENCE * (np.arange(*_ONSET_RANGE) - _USUAL_ONSET).clip(0)
    onset = CENTRE - _first_calm(np.abs(slope[..., CENTRE::-1]), share * steepest, _ONSET_RANGE)

    candidates = onset[..., None] - LEVEL_SAMPLES // 2 - np.arange(_ISOELECTRIC_REACH)
    roughness = np.take_along_axis(
        scipy.ndimage.uniform_filter1d(np.abs(slope), LEVEL_SAMPLES), candidates, -1
    )
    return Landmarks(candidates[..., 0] - roughness.argmin(-1), onset, j)


def agreed(own: Landmarks, delays: np.ndarray) -> Landmarks:
    """Give leads, along the first axis, the same instants. ``delays`` are of their windows, in samples."""
    if len(delays) < _FEWEST_TO_AGREE:
        return own
    quantiles = (_ONSET_QUANTILE, _ONSET_QUANTILE, _J_QUANTILE)
    return Landmarks(
        *(
            np.quantile(positions + delays, quantile, axis=0) - delays
            for positions, quantile in zip(own, quantiles, strict=True)
        )
    )


def _first_calm(activity: np.ndarray, threshold: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    ahead = scipy.ndimage.maximum_filter1d(activity, _QUIET_SAMPLES, origin=-(_QUIET_SAMPLES // 2))[
        ..., slice(*span)
    ]
    # In noise nothing may be under the threshold; then nearly the calmest will do.
    return span[0] + (ahead <= np.maximum(threshold, 1.5 * ahead.min(-1, keepdims=True))).argmax(-1)
