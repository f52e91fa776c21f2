"""A lead's ST level, heart rate and average beat over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ecgnets.arrays.statistics import running_median
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE

# The median drops single beats; the mean evens out the swing of a breath.
_MEDIAN_BEATS = 7
_MEAN_S = 15
_LONGEST_GAP_S = 15
# The average beat is kept for every so many seconds, and at every so-manieth sample.
POINT_S = 10
THINNING = 2
OUTLINE_TIMES_S = (np.arange(0, LENGTH, THINNING) - CENTRE) / RATE
QRS = np.abs(OUTLINE_TIMES_S + 0.012) < 0.04


def st_trend(times_s: np.ndarray, values: np.ndarray, duration_s: float) -> np.ndarray:
    """Return the beats' values, smoothed, at each whole second; NaN where none was measured for a while."""
    seconds = np.arange(int(duration_s) + 1)
    measured = np.isfinite(values)
    times_s = times_s[measured]
    if len(times_s) == 0:
        return np.full(len(seconds), np.nan)
    bounds = np.concatenate([times_s[:1] - 2, times_s, times_s[-1:] + 2])
    gaps = np.concatenate([[np.inf], np.diff(bounds), [np.inf]])
    known = gaps[np.searchsorted(bounds, seconds)] <= _LONGEST_GAP_S
    trend = np.interp(seconds, times_s, running_median(values[measured], _MEDIAN_BEATS))
    sums, shares = scipy.ndimage.uniform_filter1d([trend * known, known], _MEAN_S)
    return np.divide(sums, shares, out=np.full(len(seconds), np.nan), where=known)


class Outlines:
    """A lead's average beat in mV for every `POINT_S` seconds, at `OUTLINE_TIMES_S`."""

    def __init__(self, duration_s: float) -> None:
        self.counts = np.zeros(int(duration_s) // POINT_S + 1)
        # Half precision is good to 0.05%, and a week of twelve leads then takes 160 MB.
        self.means = np.zeros((len(self.counts), len(OUTLINE_TIMES_S)), np.float16)

    def add(self, times_s: np.ndarray, averages: np.ndarray) -> None:
        """Take in beats, ``(beats, LENGTH)``, in order of time."""
        points, firsts, counts = np.unique(
            times_s.astype(int) // POINT_S, return_index=True, return_counts=True
        )
        sums = (
            np.add.reduceat(averages[:, ::THINNING], firsts) + self.means[points] * self.counts[points, None]
        )
        self.counts[points] += counts
        largest = np.finfo(np.float16).max
        self.means[points] = (sums / self.counts[points, None]).clip(-largest, largest)

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Return the average beat at each of these times, or where there is none the next."""
        filled = np.flatnonzero(self.counts)
        return self.means[filled[np.searchsorted(filled[:-1], seconds // POINT_S)]].astype(np.float32)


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
        return running_median(values, int(window_s) // (2 * POINT_S) * 2 + 1, quantile)

    @cached_property
    def lean(self) -> float:
        """From -1 to 1: whether the lead's largest brief excursions go down or up."""
        level = self.level_uv[self.points]
        low, high = np.quantile(self.usual(level, 50) - self.usual(level, 1200), [0.002, 0.998])
        # Excursions of a few tens of µV say little either way.
        return float((high + low) / (high - low + 40))
