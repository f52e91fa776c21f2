"""A lead's ST level, heart rate and average beat over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ecgnets.arrays.statistics import running_median
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE

# A running median of so many beats drops single ones.
_MEDIAN_BEATS = 7
# A running mean over so long then evens out the swing of a breath.
_MEAN_S = 15
# The trend is unknown between measured beats that are further apart than this.
_LONGEST_GAP_S = 15
# It reaches this far beyond the first and the last.
_OVERHANG_S = 2

# The average beat is kept once in so many seconds.
POINT_S = 10
# It keeps one in so many samples of a window.
THINNING = 2
OUTLINE_TIMES_S = (np.arange(0, LENGTH, THINNING) - CENTRE) / RATE
# Which samples of an outline are of the QRS complex.
QRS = np.abs(OUTLINE_TIMES_S + 0.012) < 0.04

# Excursions and steps are sought in the running median of the level over so long.
SMOOTHED_S = 50
# For a lead's lean, its excursions are measured from the running median over so long.
_BACKGROUND_S = 1200
# The largest excursions each way are these quantiles.
_LEAN_QUANTILES = [0.002, 0.998]
# Excursions that are small against this say little either way.
_LEAN_DAMPING_UV = 40


def st_trend(times_s: np.ndarray, values: np.ndarray, duration_s: float) -> np.ndarray:
    """Return the beats' values, smoothed, at each whole second; NaN where none was measured for a while."""
    seconds = np.arange(int(duration_s) + 1)
    measured = np.isfinite(values)
    times_s = times_s[measured]
    if len(times_s) == 0:
        return np.full(len(seconds), np.nan)

    bounds_s = np.concatenate([times_s[:1] - _OVERHANG_S, times_s, times_s[-1:] + _OVERHANG_S])
    gaps_s = np.concatenate([[np.inf], np.diff(bounds_s), [np.inf]])
    is_known = gaps_s[np.searchsorted(bounds_s, seconds)] <= _LONGEST_GAP_S

    medians = running_median(values[measured], _MEDIAN_BEATS)
    trend = np.interp(seconds, times_s, medians)
    # The running mean of the known seconds alone.
    sums, shares = scipy.ndimage.uniform_filter1d([trend * is_known, is_known], _MEAN_S)
    return np.divide(sums, shares, out=np.full(len(seconds), np.nan), where=is_known)


class Outlines:
    """A lead's average beat in mV for every `POINT_S` seconds, at `OUTLINE_TIMES_S`."""

    def __init__(self, duration_s: float) -> None:
        self.counts = np.zeros(int(duration_s) // POINT_S + 1)
        # Half precision is good to 0.05%, and a week of twelve leads then takes 160 MB.
        self.means = np.zeros((len(self.counts), len(OUTLINE_TIMES_S)), np.float16)

    def add(self, times_s: np.ndarray, averages: np.ndarray) -> None:
        """Take in beats, ``(beats, LENGTH)``, in order of time."""
        point_of_beat = times_s.astype(int) // POINT_S
        points, firsts, counts = np.unique(point_of_beat, return_index=True, return_counts=True)
        new_sums = np.add.reduceat(averages[:, ::THINNING], firsts)
        earlier_sums = self.means[points] * self.counts[points, None]

        self.counts[points] += counts
        means = (new_sums + earlier_sums) / self.counts[points, None]
        largest = np.finfo(np.float16).max
        self.means[points] = means.clip(-largest, largest)

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Return the average beat at each of these times, or where there is none the next."""
        filled = np.flatnonzero(self.counts)
        # Leaving the last one out of the search makes it serve all later times.
        following = np.searchsorted(filled[:-1], seconds // POINT_S)
        return self.means[filled[following]].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Trend:
    """A lead's level and heart rate at each whole second, NaN where unknown, and its average beats.

    ``j`` is the J point's index in the outlines.
    """

    level_uv: np.ndarray
    rate_bpm: np.ndarray
    outlines: Outlines
    j: int

    @cached_property
    def measured(self) -> np.ndarray:
        """The seconds that have a level. All the analysis counts in these, so a gap tells it nothing."""
        return np.flatnonzero(np.isfinite(self.level_uv))

    @cached_property
    def points(self) -> np.ndarray:
        """Every `POINT_S`-th of the measured seconds."""
        return self.measured[::POINT_S]

    def usual(self, values: np.ndarray, window_s: float, quantile: float = 0.5) -> np.ndarray:
        """Return the running median, or another quantile, of values that lie `POINT_S` seconds apart."""
        points_each_side = int(window_s) // (2 * POINT_S)
        return running_median(values, 2 * points_each_side + 1, quantile)

    @cached_property
    def lean(self) -> float:
        """From -1 to 1: whether the lead's largest brief excursions go down or up."""
        level = self.level_uv[self.points]
        excursions = self.usual(level, SMOOTHED_S) - self.usual(level, _BACKGROUND_S)
        low, high = np.quantile(excursions, _LEAN_QUANTILES)
        return float((high + low) / (high - low + _LEAN_DAMPING_UV))
