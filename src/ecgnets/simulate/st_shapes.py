"""The nine ST shapes as curves. docs/st-shapes.md gives the clinical meaning behind each range."""

from dataclasses import dataclass

import numpy as np

from ecgnets.errors import EcgnetsError, suggest
from ecgnets.st.shapes import SHAPES

# Shares of the time from the J point to the end of the T wave.
_ST_END = 0.45
_T_PEAK = 0.72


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
        s = phase / self.st_end
        segment = self.j + (self.end - self.j) * s + 4 * self.bow * s * (1 - s)
        # A cubic from the segment's end to the flat top of the T wave.
        rise = self.t - self.end
        span = self.t_peak - self.st_end
        slope = 1.8 * rise if self.sharp else (self.end - self.j - 4 * self.bow) / self.st_end * span
        s = (phase - self.st_end) / span
        limb = self.end + rise * s**2 * (3 - 2 * s) + slope * s * (1 - s) ** 2
        tail = self.t * (1 + np.cos(np.pi * (phase - self.t_peak) / (1 - self.t_peak))) / 2
        return np.select([phase < self.st_end, phase < self.t_peak], [segment, limb], tail)


def draw_shape(shape: str, rr_s: float, random: np.random.Generator) -> STCurve:
    """Draw one curve of a shape, for a beat with the given RR interval."""
    if shape not in SHAPES:
        raise EcgnetsError(f"There is no ST shape '{shape}'. {suggest(shape, SHAPES)}")
    between = random.uniform

    def size(low: float, high: float) -> float:
        # Small changes are commoner than large ones.
        return float(np.exp(between(np.log(low), np.log(high))))

    duration_s = between(0.28, 0.34) * np.sqrt(min(rr_s, 1.6))
    # Where J+80 ms falls along the segment.
    at = min(0.08 / (_ST_END * duration_s), 1.0)
    depth = size(0.05, 0.5)
    low_t = between(0.0, 0.4)
    match shape:
        case "normal":
            t = size(0.12, 0.9)
            rise = t * between(0.15, 0.4)
            bow = -rise * between(0.05, 0.25)
            climbed = rise * at + 4 * bow * at * (1 - at)
            j = min(between(-0.04, 0.06), 0.15 - climbed)
            return STCurve(j, j + rise, bow, t + max(j, 0), duration_s)
        case "horizontal_depression":
            return STCurve(-depth, -depth * between(0.92, 1.08), 0, low_t, duration_s, between(0.45, 0.55))
        case "sagging_depression":
            j = -depth * between(0.1, 0.5)
            end = -depth * between(0.3, 0.7)
            return STCurve(j, end, -depth - (j + end) / 2, low_t * 0.7, duration_s, between(0.5, 0.6), 0.78)
        case "arched_depression":
            depth = size(0.1, 0.5)
            end = -depth * between(0.8, 1.1)
            return STCurve(
                -depth, end, depth * between(0.4, 0.65), low_t, duration_s, between(0.45, 0.55), 0.78
            )
        case "subsiding_depression":
            j = -depth * between(0.4, 0.7)
            end = j - max((depth + j) / at, 0.06)
            return STCurve(j, end, 0, low_t, duration_s, between(0.45, 0.55), 0.78)
        case "near_ischaemic_depression":
            level = size(0.06, 0.35)
            rise = between(0.06, 0.2)
            return STCurve(-level - rise * at, -level + rise * (1 - at), 0, 0.1 + low_t, duration_s)
        case "flat_sharp_angle":
            j = between(-0.03, 0.03)
            end = j + between(-0.01, 0.01)
            return STCurve(j, end, 0, size(0.2, 0.6), duration_s, between(0.55, 0.62), 0.8, sharp=True)
        case "downsloping_strain":
            j = -depth * between(0.3, 0.8)
            fall = depth * between(0.4, 0.9)
            return STCurve(j, j - fall, fall * between(0.05, 0.25), j - fall - size(0.1, 0.6), duration_s)
        case _:
            level = size(0.2, 1.0)
            if random.random() < 0.7:
                rise = level * between(0.3, 1.0)
                t = size(0.2, 0.9)
                return STCurve(
                    level - rise * at, level + rise * (1 - at), 0, level + rise * (1 - at) + t, duration_s
                )
            # As an infarct evolves, the segment becomes a dome and the T wave sinks.
            rise = level * between(-0.4, 0.3)
            bow = level * between(0, 0.2)
            j = level - rise * at - 4 * bow * at * (1 - at)
            return STCurve(j, j + rise, bow, between(-0.3, level), duration_s)
