"""The heart rate over time, and its variability.

The variability is that of the time domain, as the Task Force of 1996 defines it, on the intervals between normal
beats. An interval that is left out leaves a hole: no difference is taken across it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnets.beats.events import SHORTEST_PAUSE_S

# The lowest and the highest rate are means over this long, so that one early beat is neither.
RATE_WINDOW_S = 10.0
# No sinus node beats faster than 220 a minute. Such an interval ends or begins on an artefact.
_SHORTEST_NORMAL_S = 60 / 220
# pNN50 is the share of successive intervals that differ by more than this.
_PNN_LIMIT_MS = 50
# Fewer intervals have no spread worth giving.
_FEWEST_INTERVALS = 3


class Rates(NamedTuple):
    """The mean heart rate of each window, and the time of its first beat."""

    start_s: np.ndarray
    bpm: np.ndarray

    def between(self, start_s: float, end_s: float) -> "Rates":
        """Return the windows that begin in this span."""
        first, stop = np.searchsorted(self.start_s, [start_s, end_s])
        return Rates(self.start_s[first:stop], self.bpm[first:stop])

    def summary(self) -> dict[str, float | None]:
        """Return the lowest and the highest rate, or None if there is no window."""
        known = len(self.bpm) > 0
        return {
            "min_heart_rate_bpm": round(float(self.bpm.min()), 1) if known else None,
            "max_heart_rate_bpm": round(float(self.bpm.max()), 1) if known else None,
        }


def mean_rate(rr_s: np.ndarray) -> float | None:
    """Return the beats a minute over the intervals that are known."""
    intervals_s = rr_s[np.isfinite(rr_s)]
    if not len(intervals_s):
        return None
    return round(60 / float(intervals_s.mean()), 1)


def window_rates(time_s: np.ndarray, rr_s: np.ndarray) -> Rates:
    """Return the rate from each beat to the first that is `RATE_WINDOW_S` later, where all between is readable.

    A strip with no such window has one: all its known intervals.
    """
    window_ends = np.searchsorted(time_s, time_s + RATE_WINDOW_S)
    firsts = np.flatnonzero(window_ends < len(time_s))
    lasts = window_ends[firsts]

    # The interval after an unusable stretch is NaN.
    breaks_so_far = np.cumsum(np.isnan(rr_s))
    is_whole = breaks_so_far[firsts] == breaks_so_far[lasts]
    firsts = firsts[is_whole]
    lasts = lasts[is_whole]

    if not len(firsts):
        overall_bpm = mean_rate(rr_s)
        if overall_bpm:
            return Rates(time_s[:1], np.array([overall_bpm]))
    n_intervals = lasts - firsts
    durations_s = time_s[lasts] - time_s[firsts]
    return Rates(time_s[firsts], 60 * n_intervals / durations_s)


@dataclass(frozen=True)
class NormalIntervals:
    """The NN intervals, each with the index and the time of the beat that ends it."""

    beats: np.ndarray
    time_s: np.ndarray
    nn_s: np.ndarray

    @classmethod
    def of(cls, time_s: np.ndarray, rr_s: np.ndarray, is_normal: np.ndarray) -> "NormalIntervals":
        """Keep the intervals that two normal beats bound, but no pause, and none across an unusable stretch."""
        ends = 1 + np.flatnonzero(is_normal[:-1] & is_normal[1:])
        intervals_s = rr_s[ends]
        is_plausible = (intervals_s >= _SHORTEST_NORMAL_S) & (intervals_s < SHORTEST_PAUSE_S)
        ends = ends[is_plausible]
        return cls(ends, time_s[ends], rr_s[ends])

    def between(self, start_s: float, end_s: float) -> "NormalIntervals":
        """Return the intervals that end in this span."""
        span = slice(*np.searchsorted(self.time_s, [start_s, end_s]))
        return NormalIntervals(self.beats[span], self.time_s[span], self.nn_s[span])

    def pairs_ms(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the earlier and the later of each two intervals that share a beat."""
        adjacent = np.diff(self.beats) == 1
        earlier_s = self.nn_s[:-1][adjacent]
        later_s = self.nn_s[1:][adjacent]
        return 1000 * earlier_s, 1000 * later_s

    def summary(self) -> dict[str, float | None]:
        """Return their count and mean, SDNN, RMSSD, and pNN50 in percent. What too few cannot give is None."""
        summary: dict[str, float | None] = dict.fromkeys(("mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50"))
        if len(self.nn_s) >= _FEWEST_INTERVALS:
            summary["mean_nn_ms"] = round(1000 * float(self.nn_s.mean()), 2)
            summary["sdnn_ms"] = round(1000 * float(self.nn_s.std(ddof=1)), 2)
        earlier_ms, later_ms = self.pairs_ms()
        if len(earlier_ms) >= _FEWEST_INTERVALS - 1:
            # Rounded, since at 360 Hz a change of 18 samples is exactly 50 ms.
            changes_ms = np.abs(later_ms - earlier_ms).round(6)
            root_mean_square_ms = float(np.sqrt(np.mean(changes_ms**2)))
            share_above_limit = float(np.mean(changes_ms > _PNN_LIMIT_MS))
            summary["rmssd_ms"] = round(root_mean_square_ms, 2)
            summary["pnn50"] = round(100 * share_above_limit, 2)
        return {"nn_intervals": len(self.nn_s)} | summary
