"""Shifts of posture and axis: the ST level and the QRS complex step together, and then stay."""

from typing import NamedTuple

import numpy as np
import scipy

from ecgnets.st.episodes.rule import EDGE_UV, Episode
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S, POINT_S, QRS, Trend

# The complexes on the two sides differ by this share of their size, and by this share of the step, as an RMS.
_LEAST_QRS_CHANGE = 0.08
_LEAST_OF_STEP = 0.25
# How the shift of the J point builds up during the complex.
_INJURY = np.sin(np.pi / 2 * (OUTLINE_TIMES_S[QRS] / 0.04).clip(0, 1)) ** 2
# In points to each side: most of a step is made within the first, measured at the second, and kept at the third.
_SUDDEN = 2
_NEAR = 4
_FAR = 12
_MOST_OF_IT = 0.7
# A step this near to the edge of an excursion is that edge.
_SAME_EDGE_S = 45


class Shift(NamedTuple):
    """A change of level that is no episode. Times are in seconds.

    ``kind`` is ``posture`` for a step, or ``doubtful`` for an excursion that the network rejected.
    """

    start_s: int
    end_s: int
    shift_uv: float
    kind: str


def posture_shifts(trend: Trend) -> list[Shift]:
    """Find the sudden and lasting steps of the level at which the QRS complex changes too."""
    points = trend.points

    def sides(values: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
        index = np.arange(len(values))
        return values[(index - reach).clip(0)], values[(index + reach).clip(max=len(values) - 1)]

    def change(values: np.ndarray, reach: int) -> np.ndarray:
        before, after = sides(values, reach)
        return after - before

    level = trend.level_uv[points]
    step = change(trend.usual(level, 50), _NEAR)
    kept = change(trend.usual(level, 130), _FAR)
    before, after = sides(
        1000 * scipy.ndimage.median_filter(trend.outlines.at(points)[:, QRS], (5, 1)), _NEAR
    )
    qrs_change = _change_of_axis(before, after)
    found = (
        (np.abs(step) >= EDGE_UV)
        & (qrs_change >= np.maximum(_LEAST_QRS_CHANGE * _rms(after), _LEAST_OF_STEP * np.abs(step)))
        & (change(level, _SUDDEN) * step >= _MOST_OF_IT * step**2)
        & (np.abs(kept - step) <= (1 - _MOST_OF_IT) * np.abs(step))
        # Across a gap anything looks sudden.
        & (change(points, _NEAR) <= (2 * _NEAR + 2) * POINT_S)
    )
    steepness = np.abs(change(level, 1)) * found
    steepest = np.flatnonzero(found & (steepness == scipy.ndimage.maximum_filter1d(steepness, 2 * _NEAR + 1)))
    steepest = steepest[np.diff(steepest, prepend=-np.inf) > _NEAR]
    starts, ends = sides(points, _SUDDEN)
    return [Shift(int(starts[i]), int(ends[i]), float(step[i]), "posture") for i in steepest]


def _change_of_axis(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The RMS change of complexes, less what ischaemia alone brings: a current of injury, and a slip in time."""
    slip = np.gradient(before + after, axis=1)
    basis = np.linalg.qr(np.stack([np.broadcast_to(_INJURY, slip.shape), slip], axis=-1))[0]
    change = (after - before)[..., None]
    return _rms((change - basis @ (basis.swapaxes(1, 2) @ change))[..., 0])


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt((rows**2).mean(axis=1))


def is_posture(excursion: Episode, shifts: list[Shift], trend: Trend) -> bool:
    """Whether steps account for an excursion: at both edges, or at one if the level stays at the other."""
    level = trend.level_uv[trend.measured]
    start, stop = np.searchsorted(trend.measured, excursion[:2])
    height = excursion.extreme_uv
    reach = _FAR * POINT_S
    inside = np.median(level[start:stop])

    def is_step(time_s: int, sign: int) -> bool:
        return any(
            abs((shift.start_s + shift.end_s) / 2 - time_s) <= _SAME_EDGE_S
            and sign * shift.shift_uv / height >= _MOST_OF_IT
            for shift in shifts
        )

    def stays(outside: np.ndarray) -> bool:
        return not len(outside) or (inside - np.median(outside)) / height < 1 - _MOST_OF_IT

    steps_in = is_step(excursion.start_s, 1)
    steps_out = is_step(excursion.end_s, -1)
    return (steps_in and (steps_out or stays(level[stop : stop + reach]))) or (
        steps_out and stays(level[max(start - reach, 0) : start])
    )
