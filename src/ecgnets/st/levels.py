"""Average each beat with its neighbours above the isoelectric line, and measure its ST level. Tensor code."""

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

# A beat is noisy if its RMS distance from its neighbours is so many times the median of so many beats.
_STRAY_RATIO = 3.0
_STRAY_BEATS = 31
_STRAY_LIMITS_MV = (0.06, 0.2)
# That distance is taken from this time after the middle of the QRS, for so long at 60 beats a minute.
_JUDGED_FROM_S = 0.06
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
# The QRS duration is found at every so-manieth beat, and is the median of so many of those.
_DURATION_STEP = 8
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
        shifts_s: from the R peak to each window's ``CENTRE``.
        averages: the mean of each beat and its neighbours, in mV above the isoelectric level.
        isoelectric, onset, j: positions in ``averages``.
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
        all_leads = (slice(None),) * (self.usable.ndim - 1)
        return self._map(lambda shared: shared[beats], lambda own: own[(*all_leads, beats)])

    def of_lead(self, index: int) -> "Measured":
        """Return the beats of one lead."""
        return self._map(lambda shared: shared, lambda own: own[index])

    def in_numpy(self) -> "Measured":
        to_numpy = engine_of(self.rows).to_numpy
        return self._map(to_numpy, to_numpy)

    def centres_s(self, fs: float) -> np.ndarray:
        """Return the time of each window's ``CENTRE``."""
        return self.samples / fs + self.shifts_s

    def _map(self, on_shared: Callable[[Any], Any], on_own: Callable[[Any], Any]) -> "Measured":
        arrays = [getattr(self, field.name) for field in fields(self)]
        return Measured(*map(on_shared, arrays[:_SHARED_FIELDS]), *map(on_own, arrays[_SHARED_FIELDS:]))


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
    isoelectric, onset, j = (positions + xp.full(alive.shape, 0.0) for positions in landmarks)

    knots = _levels(windows.beats, isoelectric)
    level = windows.beats - baseline_under(knots, landmarks.isoelectric.mean(0), samples, runs, beats.fs)
    quiet, noise_mv = _quiet(level, alive, rr_s, runs)
    averages, counts = runs.local_means(level, quiet)
    averages = averages - _levels(averages, isoelectric)[..., None]
    qrs_mv = xp.amax(averages[..., QRS]) - xp.amin(averages[..., QRS])
    stands_out = qrs_mv > _LEAST_QRS_TO_NOISE * noise_mv
    usable = quiet & (counts >= beats.fewest_averaged) & stands_out
    return Measured(
        rows=rows,
        samples=samples,
        rr_s=rr_s,
        qrs_s=_durations_s(averages, windows.shifts_s, usable, start, landmarks),
        usable=usable,
        shifts_s=windows.shifts_s,
        averages=averages,
        isoelectric=isoelectric,
        onset=onset,
        j=j,
        st_mv=xp.where(usable, _levels(averages, j + RATE * level_delay_s(rr_s)), math.nan),
    )


def _levels(windows: Array, positions: Array) -> Array:
    xp = engine_of(windows)
    lags = xp.floats(xp.arange(0, LEVEL_SAMPLES) - LEVEL_SAMPLES // 2)
    return interpolate_rows(windows, positions[..., None] + lags).mean(-1)


def _quiet(windows: Array, alive: Array, rr_s: Array, runs: Runs) -> tuple[Array, Array]:
    """Which beats resemble those around them over the ST segment and the start of the T wave, and the usual error."""
    xp = engine_of(windows)
    first = CENTRE + round(_JUDGED_FROM_S * RATE) + 1
    stops = xp.floats(first - 1 + _JUDGED_S * RATE * xp.sqrt(rr_s)).clip(first + 1, LENGTH)
    longest = xp.integers(-xp.floor(-xp.amax(stops)))
    judged = xp.floats(xp.arange(first, longest) < stops[:, None])
    weights = judged / judged.sum(1)[:, None]
    windows = windows[..., first:longest]
    kept = alive
    for leniency in _LENIENCIES:
        strays = windows - runs.local_means(windows, kept)[0]
        errors = xp.sqrt((strays * strays * weights).sum(-1))
        usual = running_median(errors, _STRAY_BEATS)
        kept = kept & (errors <= leniency * (_STRAY_RATIO * usual).clip(*_STRAY_LIMITS_MV))
    return kept, usual


def _durations_s(averages: Array, shifts_s: Array, usable: Array, start: int, usual: Landmarks) -> Array:
    """The QRS duration is followed beat by beat, since a bundle branch block can come and go."""
    xp = engine_of(averages)
    beats = indices(usable)
    seen = usable.any(1)
    seen = seen | ~seen.any(0)
    usual_width = xp.amax(xp.where(seen, (usual.j - usual.onset)[:, 0], 0)) + xp.full(beats.shape, 0.0)
    points = xp.nonzero(((beats + start) % _DURATION_STEP == 0) & usable.any(0))
    enough = points.shape[0] >= _DURATION_POINTS
    if xp.never(enough):
        return usual_width / RATE
    delays = RATE * (shifts_s - shifts_s[0])[:, points]
    found = agreed(find_landmarks(averages[:, points]), delays, xp.full(seen.shape, True))
    widths = xp.amax(xp.where(usable[:, points], found.j - found.onset, 0), 0)
    followed = interpolate(beats, points, running_median(widths, _DURATION_POINTS))
    return xp.where(enough, followed, usual_width) / RATE
