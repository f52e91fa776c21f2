"""The nine ST shapes as curves. docs/st-shapes.md gives the clinical meaning behind each range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ecgnets.errors import check_choice
from ecgnets.simulate.sampling import log_uniform
from ecgnets.st.shapes import SHAPES

# One place along the segment, or many.
Along = TypeVar("Along", float, np.ndarray)

# Where the segment ends and the T wave peaks, as shares of the time from the J point to the end of the T wave.
_ST_END = 0.45
_T_PEAK = 0.72
# The T wave peaks later after a segment that sags, arches or subsides.
_LATE_T_PEAK = 0.78
# The ST level is read so long after the J point.
LEVEL_AFTER_J_S = 0.08
# At a sharp angle, the T wave sets out at this many times its mean slope.
_SHARP_SLOPE = 1.8
# Beyond this interval, the T wave grows no longer.
_LONGEST_RR_S = 1.6
# No normal segment lies higher than this at J+80 ms.
_HIGHEST_NORMAL_MV = 0.15
# This share of the elevations rise straight into a tall T wave. The rest are domes.
_STRAIGHT_ELEVATION_SHARE = 0.7


@dataclass(frozen=True)
class STCurve:
    """An ST segment and its T wave, in mV above the isoelectric level.

    The segment is a parabola from ``j`` to ``end`` whose middle lies ``bow`` above the chord. The T wave
    leaves it smoothly, or at a ``sharp`` angle, peaks at ``t``, and is over after ``duration_s``.
    """

    j: float
    end: float
    bow: float
    t: float
    duration_s: float
    st_end: float = _ST_END
    t_peak: float = _T_PEAK
    sharp: bool = False

    def __call__(self, after_j_s: np.ndarray) -> np.ndarray:
        """Return the curve at times from the J point."""
        phase = np.clip(after_j_s / self.duration_s, 0, 1)
        return np.select(
            [phase < self.st_end, phase < self.t_peak],
            [self._segment(phase), self._first_limb(phase)],
            self._last_limb(phase),
        )

    def _segment(self, phase: np.ndarray) -> np.ndarray:
        along = phase / self.st_end
        chord = self.j + (self.end - self.j) * along
        return chord + _above_chord(self.bow, along)

    def _first_limb(self, phase: np.ndarray) -> np.ndarray:
        """Return a cubic Hermite curve from the segment's end to the flat top of the T wave."""
        rise = self.t - self.end
        span = self.t_peak - self.st_end
        if self.sharp:
            first_slope = _SHARP_SLOPE * rise
        else:
            segment_end_slope = (self.end - self.j - 4 * self.bow) / self.st_end
            first_slope = segment_end_slope * span

        along = (phase - self.st_end) / span
        smooth_step = rise * along**2 * (3 - 2 * along)
        take_off = first_slope * along * (1 - along) ** 2
        return self.end + smooth_step + take_off

    def _last_limb(self, phase: np.ndarray) -> np.ndarray:
        """Return half a cosine from the top of the T wave to the isoelectric level."""
        angle = np.pi * (phase - self.t_peak) / (1 - self.t_peak)
        return self.t * (1 + np.cos(angle)) / 2


class _Basis(NamedTuple):
    """What is drawn for every curve, whether its shape uses it or not. All levels in this file are in mV.

    Attributes:
        duration_s: from the J point to the end of the T wave.
        j80: where J+80 ms falls along the segment, from 0 to 1.
        depth: of a depression.
        low_t: the height of the T wave after a depression.
    """

    duration_s: float
    j80: float
    depth: float
    low_t: float


def draw_shape(shape: str, rr_s: float, random: np.random.Generator) -> STCurve:
    """Draw one curve of a shape, for a beat with the given RR interval.

    Sizes are drawn evenly in their logarithm, since small changes are commoner than large ones.
    """
    check_choice("ST shape", shape, SHAPES)
    duration_s = random.uniform(0.28, 0.34) * np.sqrt(min(rr_s, _LONGEST_RR_S))
    basis = _Basis(
        duration_s=duration_s,
        j80=min(LEVEL_AFTER_J_S / (_ST_END * duration_s), 1.0),
        depth=log_uniform(random, 0.05, 0.5),
        low_t=random.uniform(0.0, 0.4),
    )
    return _DRAWERS[shape](basis, random)


def _above_chord(bow: float, along: Along) -> Along:
    """Return the height of a parabola that is 0 at both ends of the segment, and ``bow`` in its middle."""
    return 4 * bow * along * (1 - along)


def _normal(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a segment that curves up from near the isoelectric level into an upright T wave."""
    t_height = log_uniform(rng, 0.12, 0.9)
    rise = t_height * rng.uniform(0.15, 0.4)
    bow = -rise * rng.uniform(0.05, 0.25)
    rise_by_j80 = rise * basis.j80 + _above_chord(bow, basis.j80)
    j = min(rng.uniform(-0.04, 0.06), _HIGHEST_NORMAL_MV - rise_by_j80)
    return STCurve(j=j, end=j + rise, bow=bow, t=t_height + max(j, 0), duration_s=basis.duration_s)


def _horizontal_depression(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a straight segment that stays within 8% of its depth."""
    return STCurve(
        j=-basis.depth,
        end=-basis.depth * rng.uniform(0.92, 1.08),
        bow=0,
        t=basis.low_t,
        duration_s=basis.duration_s,
        st_end=rng.uniform(0.45, 0.55),
    )


def _sagging_depression(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a segment whose middle hangs at the full depth, below both of its ends."""
    j = -basis.depth * rng.uniform(0.1, 0.5)
    end = -basis.depth * rng.uniform(0.3, 0.7)
    return STCurve(
        j=j,
        end=end,
        bow=-basis.depth - (j + end) / 2,
        t=basis.low_t * 0.7,
        duration_s=basis.duration_s,
        st_end=rng.uniform(0.5, 0.6),
        t_peak=_LATE_T_PEAK,
    )


def _arched_depression(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a segment of at least 100 µV in depth, whose middle comes about half way back up."""
    depth = log_uniform(rng, 0.1, 0.5)
    return STCurve(
        j=-depth,
        end=-depth * rng.uniform(0.8, 1.1),
        bow=depth * rng.uniform(0.4, 0.65),
        t=basis.low_t,
        duration_s=basis.duration_s,
        st_end=rng.uniform(0.45, 0.55),
        t_peak=_LATE_T_PEAK,
    )


def _subsiding_depression(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a straight segment that sinks to its depth by J+80 ms, and by at least 60 µV in all."""
    j = -basis.depth * rng.uniform(0.4, 0.7)
    fall = max((basis.depth + j) / basis.j80, 0.06)
    return STCurve(
        j=j,
        end=j - fall,
        bow=0,
        t=basis.low_t,
        duration_s=basis.duration_s,
        st_end=rng.uniform(0.45, 0.55),
        t_peak=_LATE_T_PEAK,
    )


def _near_ischaemic_depression(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a straight segment that rises, but is still depressed at J+80 ms."""
    depth_at_j80 = log_uniform(rng, 0.06, 0.35)
    rise = rng.uniform(0.06, 0.2)
    return STCurve(
        j=-depth_at_j80 - rise * basis.j80,
        end=-depth_at_j80 + rise * (1 - basis.j80),
        bow=0,
        t=0.1 + basis.low_t,
        duration_s=basis.duration_s,
    )


def _flat_sharp_angle(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a long, flat segment near the isoelectric level, from which the T wave rises abruptly."""
    j = rng.uniform(-0.03, 0.03)
    return STCurve(
        j=j,
        end=j + rng.uniform(-0.01, 0.01),
        bow=0,
        t=log_uniform(rng, 0.2, 0.6),
        duration_s=basis.duration_s,
        st_end=rng.uniform(0.55, 0.62),
        t_peak=0.8,
        sharp=True,
    )


def _downsloping_strain(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a segment that falls ever faster into an inverted T wave."""
    j = -basis.depth * rng.uniform(0.3, 0.8)
    fall = basis.depth * rng.uniform(0.4, 0.9)
    end = j - fall
    bow = fall * rng.uniform(0.05, 0.25)
    t = end - log_uniform(rng, 0.1, 0.6)
    return STCurve(j=j, end=end, bow=bow, t=t, duration_s=basis.duration_s)


def _elevation(basis: _Basis, rng: np.random.Generator) -> STCurve:
    """Draw a segment that lies 0.2 to 1 mV high at J+80 ms."""
    level = log_uniform(rng, 0.2, 1.0)
    if rng.random() < _STRAIGHT_ELEVATION_SHARE:
        rise = level * rng.uniform(0.3, 1.0)
        j = level - rise * basis.j80
        end = level + rise * (1 - basis.j80)
        t = end + log_uniform(rng, 0.2, 0.9)
        return STCurve(j=j, end=end, bow=0, t=t, duration_s=basis.duration_s)

    # As an infarct evolves, the segment becomes a dome and the T wave sinks.
    rise = level * rng.uniform(-0.4, 0.3)
    bow = level * rng.uniform(0, 0.2)
    j = level - rise * basis.j80 - _above_chord(bow, basis.j80)
    t = rng.uniform(-0.3, level)
    return STCurve(j=j, end=j + rise, bow=bow, t=t, duration_s=basis.duration_s)


_DRAWERS: dict[str, Callable[[_Basis, np.random.Generator], STCurve]] = {
    "normal": _normal,
    "horizontal_depression": _horizontal_depression,
    "sagging_depression": _sagging_depression,
    "arched_depression": _arched_depression,
    "subsiding_depression": _subsiding_depression,
    "near_ischaemic_depression": _near_ischaemic_depression,
    "flat_sharp_angle": _flat_sharp_angle,
    "downsloping_strain": _downsloping_strain,
    "elevation": _elevation,
}
