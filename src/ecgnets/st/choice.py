"""Choose the beats whose ST segment can be measured."""

from dataclasses import dataclass

import numpy as np

from ecgnets.beats.results import Labels
from ecgnets.signal import Heartbeats
from ecgnets.signal.filters import running_median
from ecgnets.signal.quality import Stretch, touches

# From the J point, at 60 beats a minute.
T_END_S = 0.36
# Beats further apart than this are not averaged.
LONGEST_GAP_S = 10.0
FEWEST_AVERAGED = 3
# A beat needs the signal from its PR segment, this long before the peak, and its J point is this long after.
_BEFORE_S, _J_S = 0.16, 0.06
_RR_BEATS, _SLOWEST_RR_S = 9, 1.6
# Paced and conducted beats cannot be averaged together. The conducted are measured unless they are fewer than
# this share of the two.
_LEAST_CONDUCTED_SHARE = 0.25


@dataclass(frozen=True)
class ChosenBeats:
    """All the R peaks, the local median interval at each, and the ``rows`` of those to measure."""

    samples: np.ndarray
    fs: float
    rr_s: np.ndarray
    rows: np.ndarray
    fewest_averaged: int = FEWEST_AVERAGED

    def spans(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and last sample that each of these beats needs."""
        peaks = self.samples[rows]
        return peaks - _BEFORE_S * self.fs, peaks + (_J_S + t_end_s(self.rr_s[rows])) * self.fs


def t_end_s(rr_s: np.ndarray) -> np.ndarray:
    """Return how long after the J point a T wave is surely over, by Bazett's square root."""
    return T_END_S * np.sqrt(np.minimum(rr_s, _SLOWEST_RR_S))


def choose_beats(
    samples: np.ndarray,
    fs: float,
    intervals_s: np.ndarray,
    wanted: np.ndarray,
    unusable: list[Stretch],
    length: int,
) -> ChosenBeats:
    """Of the ``wanted`` beats, choose those that lie whole in the usable signal and clear of the next beat."""
    known, rr_s = np.isfinite(intervals_s), np.ones(len(samples))
    if known.any():
        rr_s = np.interp(samples, samples[known], running_median(intervals_s[known], _RR_BEATS))
    rows = np.arange(len(samples))
    starts, stops = ChosenBeats(samples, fs, rr_s, rows).spans(rows)
    whole = ~touches(starts, stops, unusable) & (starts >= 0) & (stops < length)
    # An early beat may ride on the T wave before it.
    next_s = np.roll(intervals_s, -1)
    overrun = (next_s < t_end_s(rr_s) + 2 * _J_S) & (next_s < 0.85 * rr_s)
    return ChosenBeats(samples, fs, rr_s, rows[wanted & whole & ~overrun])


def beats_to_measure(labels: Labels, length: int) -> ChosenBeats:
    """Choose by the labels: no ectopic beat, and either the conducted or the paced ones."""
    conducted, paced = labels.labels == "N", labels.labels == "Q"
    wanted = conducted if conducted.sum() >= _LEAST_CONDUCTED_SHARE * (conducted | paced).sum() else paced
    return choose_beats(labels.samples, labels.fs, labels.rr_s, wanted, labels.unusable, length)


def ordinary_beats(beats: Heartbeats, length: int) -> ChosenBeats:
    """Choose among beats that have no labels: those on time, and of the usual shape."""
    intervals = beats.rr_s
    # In bigeminy the median interval is no guide, but an early beat still comes between two longer intervals.
    early = intervals < 0.8 * np.minimum(np.roll(intervals, 1), np.roll(intervals, -1))
    return choose_beats(beats.samples, beats.fs, intervals, beats.ordinary & ~early, beats.unusable, length)
