"""Choose the beats whose ST segment can be measured. `choose_beats` and `wanted_beats` are tensor code."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecgnets.arrays import Array, Engine, engine_of
from ecgnets.arrays.lookup import indices, interpolate, pad
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import running_median
from ecgnets.beats.results import Labels
from ecgnets.signal import Heartbeats
from ecgnets.signal.quality import as_spans

# From the J point, at 60 beats a minute. It grows no further beyond the slowest interval.
T_END_S = 0.36
_SLOWEST_RR_S = 1.6
FEWEST_AVERAGED = 3
# A beat needs the signal from its PR segment, this long before the peak.
_BEFORE_S = 0.16
# Its J point lies about this long after the peak, and the next QRS begins as long before its own.
_J_S = 0.06
# The local interval is the median of so many.
_RR_BEATS = 9
# The next beat is early within this share of the local interval.
_EARLY_SHARE = 0.85
# Without labels, a beat is early within this share of the intervals on both sides of its own.
_EARLY_UNLABELLED = 0.8
# Paced and conducted beats cannot be averaged together. The conducted are measured unless they are fewer than
# this share of the two.
_LEAST_CONDUCTED_SHARE = 0.25


@dataclass(frozen=True)
class ChosenBeats:
    """All the R peaks, the local median interval at each, and the ``rows`` of those to measure."""

    samples: Array
    fs: float
    rr_s: Array
    rows: Array
    fewest_averaged: int = FEWEST_AVERAGED

    def spans(self, rows: Array) -> tuple[Array, Array]:
        """Return the first sample that each of these beats needs, and the one after the last."""
        peaks = self.samples[rows]
        after = engine_of(peaks).integers((_J_S + t_end_s(self.rr_s[rows])) * self.fs) + 1
        return peaks - math.ceil(_BEFORE_S * self.fs), peaks + after

    def moved_to(self, xp: Engine) -> "ChosenBeats":
        return replace(
            self, samples=xp.asarray(self.samples), rr_s=xp.asarray(self.rr_s), rows=xp.asarray(self.rows)
        )


def t_end_s(rr_s: Array) -> Array:
    """Return how long after the J point a T wave is surely over, by Bazett's square root."""
    xp = engine_of(rr_s)
    return T_END_S * xp.sqrt(xp.minimum(rr_s, _SLOWEST_RR_S))


def choose_beats(
    samples: Array, fs: float, intervals_s: Array, wanted: Array, unusable: Spans, length: Array
) -> ChosenBeats:
    """Of the ``wanted`` beats, choose those that lie whole in the usable signal and clear of the next beat."""
    xp = engine_of(samples)
    known = intervals_s < math.inf
    local_s = interpolate(samples, samples[known], running_median(intervals_s[known], _RR_BEATS))
    beats = ChosenBeats(samples, fs, xp.where(known.any(0), local_s, 1.0), indices(samples))
    starts, stops = beats.spans(beats.rows)
    whole = ~unusable.touch(starts, stops) & (starts >= 0) & (stops <= length)
    # An early beat may ride on the T wave before it.
    next_s = pad(intervals_s, 0, 1, math.nan)[1:]
    overrun = (next_s < t_end_s(beats.rr_s) + 2 * _J_S) & (next_s < _EARLY_SHARE * beats.rr_s)
    return replace(beats, rows=xp.nonzero(wanted & whole & ~overrun))


def wanted_beats(conducted: Array, paced: Array) -> Array:
    """No ectopic beat is measured, and either the conducted or the paced ones."""
    enough = conducted.sum(0) >= _LEAST_CONDUCTED_SHARE * (conducted | paced).sum(0)
    return engine_of(conducted).where(enough, conducted, paced)


def beats_to_measure(labels: Labels, length: int) -> ChosenBeats:
    """Choose by the labels."""
    wanted = wanted_beats(labels.labels == "N", labels.labels == "Q")
    return choose_beats(labels.samples, labels.fs, labels.rr_s, wanted, as_spans(labels.unusable), length)


def ordinary_beats(beats: Heartbeats, length: int) -> ChosenBeats:
    """Choose among beats that have no labels: those on time, and of the usual shape."""
    intervals = beats.rr_s
    # In bigeminy the median interval is no guide, but an early beat still comes between two longer intervals.
    early = intervals < _EARLY_UNLABELLED * np.minimum(np.roll(intervals, 1), np.roll(intervals, -1))
    return choose_beats(
        beats.samples, beats.fs, intervals, beats.ordinary & ~early, as_spans(beats.unusable), length
    )
