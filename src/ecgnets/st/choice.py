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

# A T wave is surely over this long after the J point, at 60 beats a minute.
T_END_S = 0.36
# That time grows no further beyond this interval.
_SLOWEST_RR_S = 1.6
# A beat has a level only if its average holds so many beats.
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
    """All the beats, and which of them to measure.

    Attributes:
        samples: all the R peaks, at the rate ``fs``.
        rr_s: the local median interval at each.
        rows: the indices of those to measure.
        fewest_averaged: how many beats an average must hold.
    """

    samples: Array
    fs: float
    rr_s: Array
    rows: Array
    fewest_averaged: int = FEWEST_AVERAGED

    def spans(self, rows: Array) -> tuple[Array, Array]:
        """Return the first sample that each of these beats needs, and the one after the last."""
        peaks = self.samples[rows]
        xp = engine_of(peaks)
        after_s = _J_S + t_end_s(self.rr_s[rows])
        after = xp.integers(after_s * self.fs) + 1
        before = math.ceil(_BEFORE_S * self.fs)
        return peaks - before, peaks + after

    def moved_to(self, xp: Engine) -> "ChosenBeats":
        """Return the same beats in the arrays of another engine."""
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
    rr_s = _local_intervals_s(samples, intervals_s)
    beats = ChosenBeats(samples, fs, rr_s, rows=indices(samples))

    starts, stops = beats.spans(beats.rows)
    is_whole = ~unusable.touch(starts, stops) & (starts >= 0) & (stops <= length)

    # An early beat may ride on the T wave before it.
    next_interval_s = pad(intervals_s, 0, 1, math.nan)[1:]
    next_is_in_t_wave = next_interval_s < t_end_s(rr_s) + 2 * _J_S
    next_is_early = next_interval_s < _EARLY_SHARE * rr_s
    is_overrun = next_is_in_t_wave & next_is_early
    return replace(beats, rows=xp.nonzero(wanted & is_whole & ~is_overrun))


def _local_intervals_s(samples: Array, intervals_s: Array) -> Array:
    """Return the running median of the known intervals at every beat, or one second if none is known."""
    xp = engine_of(samples)
    is_known = intervals_s < math.inf
    known_samples = samples[is_known]
    medians_s = running_median(intervals_s[is_known], _RR_BEATS)
    local_s = interpolate(samples, known_samples, medians_s)
    return xp.where(is_known.any(0), local_s, 1.0)


def wanted_beats(conducted: Array, paced: Array) -> Array:
    """Tell which beats to measure: either the conducted or the paced ones, and never an ectopic one."""
    xp = engine_of(conducted)
    n_conducted = conducted.sum(0)
    n_both = (conducted | paced).sum(0)
    return xp.where(n_conducted >= _LEAST_CONDUCTED_SHARE * n_both, conducted, paced)


def beats_to_measure(labels: Labels, length: int) -> ChosenBeats:
    """Choose among labelled beats, in leads of ``length`` samples."""
    wanted = wanted_beats(conducted=labels.labels == "N", paced=labels.labels == "Q")
    unusable = as_spans(labels.unusable)
    return choose_beats(labels.samples, labels.fs, labels.rr_s, wanted, unusable, length)


def ordinary_beats(beats: Heartbeats, length: int) -> ChosenBeats:
    """Choose among beats that have no labels: those on time, and of the usual shape."""
    intervals = beats.rr_s
    # In bigeminy the median interval is no guide, but an early beat still comes between two longer intervals.
    shorter_neighbour = np.minimum(np.roll(intervals, 1), np.roll(intervals, -1))
    is_early = intervals < _EARLY_UNLABELLED * shorter_neighbour

    wanted = beats.ordinary & ~is_early
    unusable = as_spans(beats.unusable)
    return choose_beats(beats.samples, beats.fs, intervals, wanted, unusable, length)
