"""Average each beat with its neighbours above the isoelectric line, and measure its ST level. Tensor code.

The wandering baseline is subtracted from each beat's window first. Beats that stray from their neighbours are then
left out as noise, and each other beat is replaced by the mean of those around it. The ST level is read from that
average, at a delay after the J point that depends on the heart rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices, interpolate, interpolate_rows
from ecgnets.arrays.statistics import running_median
from ecgnets.st.baseline import baseline_under
from ecgnets.st.choice import ChosenBeats
from ecgnets.st.landmarks import CENTRE, LENGTH, LEVEL_SAMPLES, QRS, RATE, Landmarks, agreed, find_landmarks
from ecgnets.st.runs import Runs
from ecgnets.st.windows import Windows

# A beat is noisy if its RMS distance from its neighbours is so many times the usual one.
_STRAY_RATIO = 3.0
# The usual distance is the median of so many beats.
_STRAY_BEATS = 31
# The threshold that this gives is kept between these limits.
_STRAY_LIMITS_MV = (0.06, 0.2)
# The distance is taken from this time after the middle of the QRS.
_JUDGED_FROM_S = 0.06
# It is taken for so long at 60 beats a minute.
_JUDGED_S = 0.22
# The first pass removes gross outliers, which make their neighbours stray too.
_LENIENCIES = (2.0, 1.0)
# A lead shows no ECG where the mean complex is no larger than this many times what beats stray from it.
_LEAST_QRS_TO_NOISE = 3.0

# The level is taken 80 ms after J, and 60 ms above 120 a minute. A step between the two would make it jump.
_FAST_RR_S = 0.48
_SLOW_RR_S = 0.52
_FAST_DELAY_S = 0.06
_SLOW_DELAY_S = 0.08

# The QRS duration is found once in so many beats.
_DURATION_STEP = 8
# The local duration is the median of so many of those.
_DURATION_POINTS = 5
# The first fields of `Measured`, which all leads share.
_SHARED_FIELDS = 4


@dataclass(frozen=True)
class Measured:
    """Chosen beats. Arrays have the axes (leads, beats), or one lead's beats, unless all leads share them.

    Where ``usable`` is false, ``st_mv`` is NaN and the average means nothing.

    Attributes:
        rows: each beat's index among all the beats. Shared.
        samples: the R peaks. Shared.
        rr_s: the local median interval. Shared.
        qrs_s: the local QRS duration. Shared.
        usable: whether the beat has a level.
        shifts_s: from the R peak to each window's ``CENTRE``.
        averages: the mean of each beat and its neighbours, in mV above the isoelectric level.
        isoelectric, onset, j: positions in ``averages``.
        st_mv: the ST level.
    """

    rows: Array
    samples: Array
    rr_s: Array
    qrs_s: Array
    usable: Array
    shifts_s: Array
    averages: Array
    isoelectric: Array
    onset: Array
    j: Array
    st_mv: Array

    def __getitem__(self, beats: slice | np.ndarray) -> "Measured":
        """Return some of the beats, in all the leads."""
        # One lead's beats have no axis of leads.
        index = (slice(None), beats) if self.usable.ndim > 1 else (beats,)
        return self._map(lambda shared: shared[beats], lambda by_lead: by_lead[index])

    def of_lead(self, index: int) -> "Measured":
        """Return the beats of one lead."""
        return self._map(lambda shared: shared, lambda by_lead: by_lead[index])

    def in_numpy(self) -> "Measured":
        """Return the same beats in NumPy's arrays."""
        to_numpy = engine_of(self.rows).to_numpy
        return self._map(to_numpy, to_numpy)

    def centres_s(self, fs: float) -> np.ndarray:
        """Return the time of each window's ``CENTRE``."""
        return self.samples / fs + self.shifts_s

    def _map(self, on_shared: Callable[[Any], Any], on_by_lead: Callable[[Any], Any]) -> "Measured":
        """Apply one function to the arrays that all leads share, and another to the rest."""
        arrays = [getattr(self, field.name) for field in fields(self)]
        shared = [on_shared(array) for array in arrays[:_SHARED_FIELDS]]
        by_lead = [on_by_lead(array) for array in arrays[_SHARED_FIELDS:]]
        return Measured(*shared, *by_lead)


def level_delay_s(rr_s: Array) -> Array:
    """Return how long after the J point the level is taken."""
    slowness = ((rr_s - _FAST_RR_S) / (_SLOW_RR_S - _FAST_RR_S)).clip(0, 1)
    return _FAST_DELAY_S + slowness * (_SLOW_DELAY_S - _FAST_DELAY_S)


def measure_windows(windows: Windows, beats: ChosenBeats, start: int, landmarks: Landmarks) -> Measured:
    """Measure the chosen beats from number ``start`` on, of which these are the windows."""
    xp = engine_of(windows.beats)
    rows = beats.rows[start : start + windows.beats.shape[1]]
    samples = beats.samples[rows]
    rr_s = beats.rr_s[rows]
    runs = Runs(samples, beats.fs)

    starts, stops = beats.spans(rows)
    alive = ~windows.dead.touch(starts - windows.offset, stops - windows.offset)
    # A lead has one place for each landmark, which is spread over its beats here.
    isoelectric, onset, j = (positions + xp.full(alive.shape, 0.0) for positions in landmarks)

    knots = _levels(windows.beats, isoelectric)
    knot_position = landmarks.isoelectric.mean(0)
    levelled = windows.beats - baseline_under(knots, knot_position, samples, runs, beats.fs)

    quiet, noise_mv = _quiet_beats(levelled, alive, rr_s, runs)
    averages, counts = runs.local_means(levelled, quiet)
    averages = averages - _levels(averages, isoelectric)[..., None]

    qrs_mv = xp.amax(averages[..., QRS]) - xp.amin(averages[..., QRS])
    stands_out = qrs_mv > _LEAST_QRS_TO_NOISE * noise_mv
    usable = quiet & (counts >= beats.fewest_averaged) & stands_out

    qrs_s = _qrs_durations_s(averages, windows.shifts_s, usable, start, landmarks)
    st_mv = _levels(averages, j + RATE * level_delay_s(rr_s))
    return Measured(
        rows=rows,
        samples=samples,
        rr_s=rr_s,
        qrs_s=qrs_s,
        usable=usable,
        shifts_s=windows.shifts_s,
        averages=averages,
        isoelectric=isoelectric,
        onset=onset,
        j=j,
        st_mv=xp.where(usable, st_mv, math.nan),
    )


def _levels(windows: Array, positions: Array) -> Array:
    """Return each window's mean over `LEVEL_SAMPLES` around its own position."""
    xp = engine_of(windows)
    lags = xp.floats(xp.arange(0, LEVEL_SAMPLES) - LEVEL_SAMPLES // 2)
    return interpolate_rows(windows, positions[..., None] + lags).mean(-1)


def _quiet_beats(windows: Array, alive: Array, rr_s: Array, runs: Runs) -> tuple[Array, Array]:
    """Tell which beats resemble those around them over the ST segment and the start of the T wave.

    Also returns the usual RMS distance of a beat from its neighbours, in mV. Both are ``(leads, beats)``.
    """
    xp = engine_of(windows)
    first = CENTRE + round(_JUDGED_FROM_S * RATE) + 1
    lengths = _JUDGED_S * RATE * xp.sqrt(rr_s)
    stops = xp.floats(first - 1 + lengths).clip(first + 1, LENGTH)
    # This rounds up: engines have no ceiling.
    latest_stop = xp.integers(-xp.floor(-xp.amax(stops)))

    # These weights take the mean over each beat's own span.
    is_judged = xp.floats(xp.arange(first, latest_stop) < stops[:, None])
    weights = is_judged / is_judged.sum(1)[:, None]
    judged = windows[..., first:latest_stop]

    kept = alive
    for leniency in _LENIENCIES:
        strays = judged - runs.local_means(judged, kept)[0]
        distances_mv = xp.sqrt((strays * strays * weights).sum(-1))
        usual_mv = running_median(distances_mv, _STRAY_BEATS)
        threshold_mv = (_STRAY_RATIO * usual_mv).clip(*_STRAY_LIMITS_MV)
        kept = kept & (distances_mv <= leniency * threshold_mv)
    return kept, usual_mv


def _qrs_durations_s(averages: Array, shifts_s: Array, usable: Array, start: int, usual: Landmarks) -> Array:
    """Return the QRS duration at each beat, in the lead where it is longest.

    It is followed through the recording, since a bundle branch block can come and go. With too few usable beats
    for that, it is the duration between the ``usual`` landmarks.
    """
    xp = engine_of(averages)
    beats = indices(usable)
    # The leads that have a usable beat count or, if none has, all of them.
    lead_counts = usable.any(1)
    lead_counts = lead_counts | ~lead_counts.any(0)
    usual_by_lead = (usual.j - usual.onset)[:, 0]
    usual_width = xp.amax(xp.where(lead_counts, usual_by_lead, 0)) + xp.full(beats.shape, 0.0)

    # Counted from the recording's first beat, so that every piece samples the same ones.
    is_sampled = (beats + start) % _DURATION_STEP == 0
    points = xp.nonzero(is_sampled & usable.any(0))
    are_enough = points.shape[0] >= _DURATION_POINTS
    if xp.never(are_enough):
        return usual_width / RATE

    delays = RATE * (shifts_s - shifts_s[0])[:, points]
    by_lead = find_landmarks(averages[:, points])
    landmarks = agreed(by_lead, delays, voters=xp.full(lead_counts.shape, True))
    widths_by_lead = xp.where(usable[:, points], landmarks.j - landmarks.onset, 0)
    widths = running_median(xp.amax(widths_by_lead, 0), _DURATION_POINTS)
    followed = interpolate(beats, points, widths)
    return xp.where(are_enough, followed, usual_width) / RATE
