"""Shifts of posture and axis: the ST level and the QRS complex step together, and then stay.

Steps are sought at the trend's points, which lie `POINT_S` measured seconds apart. Ischaemia changes the complex
too, so only the part of that change which it could not bring counts.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ecgnets.st.episodes.rule import EDGE_UV, Episode
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S, POINT_S, QRS, SMOOTHED_S, Trend

# The complexes on the two sides differ by this share of their size, as an RMS.
_LEAST_QRS_CHANGE = 0.08
# They also differ by this share of the step.
_LEAST_OF_STEP = 0.25
# Each complex is the median of so many points.
_QRS_POINTS = 5
# How the shift of the J point builds up during the complex.
_INJURY = np.sin(np.pi / 2 * (OUTLINE_TIMES_S[QRS] / 0.04).clip(0, 1)) ** 2

# A step is measured between the levels so many points to each side.
_NEAR = 4
# Most of it is made within so many.
_SUDDEN = 2
# Most of it is still there at so many, in the median over `_LASTING_S`.
_FAR = 12
_LASTING_S = 130
# The share that counts as most of a step.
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
    level = trend.level_uv[points]
    step = _change(trend.usual(level, SMOOTHED_S), _NEAR)
    lasting_step = _change(trend.usual(level, _LASTING_S), _FAR)
    size = np.abs(step)

    is_large = size >= EDGE_UV
    is_sudden = _change(level, _SUDDEN) * step >= _MOST_OF_IT * step**2
    is_lasting = np.abs(lasting_step - step) <= (1 - _MOST_OF_IT) * size
    # Across a gap anything looks sudden.
    is_unbroken = _change(points, _NEAR) <= (2 * _NEAR + 2) * POINT_S
    is_step = is_large & is_sudden & is_lasting & is_unbroken & _axis_turns(trend, size)

    starts_s, ends_s = _sides(points, _SUDDEN)
    return [
        Shift(int(starts_s[index]), int(ends_s[index]), float(step[index]), "posture")
        for index in _steepest(level, is_step)
    ]


def _sides(values: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values so many points before and after each, or those at the ends."""
    index = np.arange(len(values))
    before = (index - reach).clip(0)
    after = (index + reach).clip(max=len(values) - 1)
    return values[before], values[after]


def _change(values: np.ndarray, reach: int) -> np.ndarray:
    before, after = _sides(values, reach)
    return after - before


def _steepest(level: np.ndarray, is_step: np.ndarray) -> np.ndarray:
    """Return one point for each step: the steepest of the neighbouring points that show it."""
    steepness = np.where(is_step, np.abs(_change(level, 1)), 0)
    steepest_nearby = scipy.ndimage.maximum_filter1d(steepness, 2 * _NEAR + 1)
    steepest = np.flatnonzero(is_step & (steepness == steepest_nearby))
    # Of equally steep neighbours, the first stands.
    return steepest[np.diff(steepest, prepend=-np.inf) > _NEAR]


def _axis_turns(trend: Trend, step_uv: np.ndarray) -> np.ndarray:
    """Tell at which points the QRS complex changes enough for a step of this size."""
    complexes_mv = trend.outlines.at(trend.points)[:, QRS]
    complexes_uv = 1000 * scipy.ndimage.median_filter(complexes_mv, (_QRS_POINTS, 1))
    before, after = _sides(complexes_uv, _NEAR)
    least_uv = np.maximum(_LEAST_QRS_CHANGE * _rms(after), _LEAST_OF_STEP * step_uv)
    return _change_of_axis(before, after) >= least_uv


def _change_of_axis(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The RMS change of complexes, less what ischaemia alone brings: a current of injury, and a slip in time."""
    slip = np.gradient(before + after, axis=1)
    injury = np.broadcast_to(_INJURY, slip.shape)
    basis, _ = np.linalg.qr(np.stack([injury, slip], axis=-1))

    change = (after - before)[..., None]
    explained = basis @ (basis.swapaxes(1, 2) @ change)
    return _rms((change - explained)[..., 0])


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt((rows**2).mean(axis=1))


def is_posture(excursion: Episode, shifts: list[Shift], trend: Trend) -> bool:
    """Whether steps account for an excursion: at both edges, or at one if the level stays at the other."""
    level = trend.level_uv[trend.measured]
    start, stop = np.searchsorted(trend.measured, (excursion.start_s, excursion.end_s))
    height_uv = excursion.extreme_uv
    steps_in = _has_step(shifts, excursion.start_s, height_uv)
    steps_out = _has_step(shifts, excursion.end_s, -height_uv)
    if steps_in and steps_out:
        return True

    # Look beyond the edge that has no step.
    reach = _FAR * POINT_S
    if steps_in:
        outside = level[stop : stop + reach]
    elif steps_out:
        outside = level[max(start - reach, 0) : start]
    else:
        return False
    if len(outside) == 0:
        return True
    return_uv = np.median(level[start:stop]) - np.median(outside)
    return bool(return_uv / height_uv < 1 - _MOST_OF_IT)


def _has_step(shifts: list[Shift], time_s: int, change_uv: float) -> bool:
    """Whether a step near this time makes most of this change."""
    for shift in shifts:
        middle_s = (shift.start_s + shift.end_s) / 2
        if abs(middle_s - time_s) <= _SAME_EDGE_S and shift.shift_uv / change_uv >= _MOST_OF_IT:
            return True
    return False
