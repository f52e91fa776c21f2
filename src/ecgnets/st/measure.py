"""Average each beat with its neighbours above the isoelectric line, and measure its ST level."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import correlate1d, uniform_filter1d
from scipy.signal import iirnotch, sosfiltfilt

from ecgnets.signal import Heartbeats
from ecgnets.signal.filters import running_median
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import bridge_dead_stretches, touches
from ecgnets.st.landmarks import CENTRE, LENGTH, LEVEL_SAMPLES, RATE, Landmarks, find_landmarks

# To each side. One beat alone is too noisy to show a bend of 50 µV.
NEIGHBOURS = 4
_FEWEST_AVERAGED = 3
# Beats further apart than this are not averaged, since the ST segment may have moved in between.
_LONGEST_GAP_S = 10.0
# The margin is wider than everything that one beat's result depends on.
_PIECE_BEATS, _MARGIN_BEATS, _MARGIN_S = 4000, 100, 5.0
# A beat is noisy if it strays from its neighbours by more than this RMS, in mV: 3 times the usual, within limits.
_STRAY_RATIO, _STRAY_LIMITS = 3.0, (0.06, 0.2)
_FAST_RR_S = 0.5
# From the J point, at 60 beats a minute.
T_END_S = 0.36


@dataclass(frozen=True)
class Measured:
    """Beats of one lead. Where ``usable`` is false, only ``samples`` means anything and ``st_mv`` is NaN.

    Attributes:
        samples: the R peaks.
        centres_s: the time of each window's ``CENTRE``.
        averages: the mean of each beat and its neighbours, in mV above the isoelectric level.
        isoelectric, onset, j: positions in ``averages``.
        rr_s: the local median interval.
    """

    samples: np.ndarray
    usable: np.ndarray
    centres_s: np.ndarray
    averages: np.ndarray
    isoelectric: np.ndarray
    onset: np.ndarray
    j: np.ndarray
    rr_s: np.ndarray
    st_mv: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "Measured":
        return Measured(*(getattr(self, field.name)[rows] for field in fields(self)))


def t_end_s(rr_s: np.ndarray) -> np.ndarray:
    """Return how long after the J point a T wave is surely over, by Bazett's square root."""
    return T_END_S * np.sqrt(np.minimum(rr_s, 1.6))


def nearest(samples: np.ndarray, wanted: np.ndarray, reach: float) -> np.ndarray:
    """Return the index in the sorted ``samples`` of the one nearest each wanted, or -1 if none is in reach."""
    if len(samples) == 0:
        return np.full(len(wanted), -1)
    index = np.searchsorted((samples[1:] + samples[:-1]) / 2, wanted)
    return np.where(np.abs(samples[index] - wanted) <= reach, index, -1)


def interpolate_rows(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Read each row at its own fractional positions."""
    left = np.clip(positions.astype(np.int64), 0, rows.shape[1] - 2)
    below, above = (np.take_along_axis(rows, left + step, 1) for step in (0, 1))
    return below + (positions - left).astype(rows.dtype) * (above - below)


def measure_beats(ecg: Sliceable, beats: Heartbeats) -> Iterator[Measured]:
    """Yield all the beats of a lead in mV, a piece at a time."""
    fs, samples, intervals = beats.fs, beats.samples, beats.rr_s
    known = np.isfinite(intervals)
    rr_s = np.ones(len(samples))
    if known.any():
        rr_s = np.interp(samples, samples[known], running_median(intervals[known], 9))
    starts, stops = samples - 0.16 * fs, samples + (0.06 + t_end_s(rr_s)) * fs
    whole = ~touches(starts, stops, beats.unusable) & (starts >= 0) & (stops < len(ecg))
    # In bigeminy the median interval is no guide, but an early beat still comes between two longer intervals.
    early = intervals < 0.8 * np.minimum(np.roll(intervals, 1), np.roll(intervals, -1))
    # An early beat may ride on the T wave before it.
    overrun = np.append(starts[1:] + 0.1 * fs < stops[:-1], False)[: len(samples)] & (
        np.roll(intervals, -1) < 0.85 * rr_s
    )
    candidate = whole & beats.ordinary & ~early & ~overrun

    # No piece reaches across a long stretch without beats, which would have to be read.
    breaks = [0, *np.flatnonzero(np.diff(samples) > _LONGEST_GAP_S * fs) + 1, len(samples)]
    for low, high in pairwise(breaks):
        for first in range(low, high, _PIECE_BEATS):
            last = min(first + _PIECE_BEATS, high)
            rows = slice(max(first - _MARGIN_BEATS, low), min(last + _MARGIN_BEATS, high))
            piece = _measure_piece(ecg, fs, samples[rows], candidate[rows], rr_s[rows])
            yield piece[first - rows.start : last - rows.start]


def _measure_piece(
    ecg: Sliceable, fs: float, samples: np.ndarray, candidate: np.ndarray, rr_s: np.ndarray
) -> Measured:
    offset = max(int(samples[0] - _MARGIN_S * fs), 0)
    signal = _clean(np.array(ecg[offset : int(samples[-1] + _MARGIN_S * fs)], dtype=np.float64), fs)
    centres = _qrs_centres(signal, samples - offset, fs)
    windows = _cut(signal, centres, fs, np.arange(LENGTH) - CENTRE)
    times_s = (centres + offset) / fs

    isoelectric = _steady_landmarks(_local_means(windows, candidate, times_s, candidate)[0], candidate)[0]
    windows -= _baseline(windows, isoelectric, candidate, times_s)
    usable = candidate & ~_strays(windows, candidate, times_s, rr_s)
    averages, counts = _local_means(windows, candidate, times_s, usable)
    usable &= counts >= _FEWEST_AVERAGED

    landmarks = _steady_landmarks(averages, usable)
    averages -= _levels(averages, landmarks.isoelectric)[:, None]
    delay_s = np.where(rr_s < _FAST_RR_S, 0.06, 0.08)
    st_mv = _levels(averages, landmarks.j + np.round(delay_s * RATE).astype(int))
    return Measured(samples, usable, times_s, averages, *landmarks, rr_s, np.where(usable, st_mv, np.nan))


def _clean(signal: np.ndarray, fs: float) -> np.ndarray:
    """Remove mains hum, and what would alias. No high-pass: it would move the ST segment."""
    bridge_dead_stretches(signal, fs)
    notches = [np.hstack(iirnotch(mains, 30, fs)) for mains in (50, 60) if mains < 0.49 * fs]
    if notches:
        signal = sosfiltfilt(notches, signal, padtype=None)
    return uniform_filter1d(signal, int(fs / RATE) // 2 * 2 + 1)


def _cut(signal: np.ndarray, centres: np.ndarray, fs: float, lags: np.ndarray) -> np.ndarray:
    positions = np.clip(centres[:, None] + lags * (fs / RATE), 0, len(signal) - 1)
    return interpolate_rows(signal[None], positions.reshape(1, -1)).reshape(positions.shape)


def _qrs_centres(signal: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """The centroid of the squared slope. Unlike the peak, it does not jump between R and S waves of one size."""
    lags, centres = np.arange(-24, 25), peaks.astype(float)
    for _ in range(2):
        windows = _cut(signal, centres, fs, np.arange(-25, 26))
        energy = (windows[:, 2:] - windows[:, :-2]) ** 2 * np.hanning(len(lags)) ** 0.25
        centres = centres + (fs / RATE) * (energy @ lags) / (energy.sum(1) + 1e-30)
    return centres


def _local_means(
    windows: np.ndarray, members: np.ndarray, times_s: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Replace each member by the mean of the kept among the members around it, and count those.

    A member that is not kept still takes its place, so that the mean never reaches across a sudden change.
    """
    means, counts = windows.copy(), np.zeros(len(windows))
    rows = np.flatnonzero(members)
    kernel = np.ones(2 * NEIGHBOURS + 1)
    for run in np.split(rows, np.flatnonzero(np.diff(times_s[rows]) > _LONGEST_GAP_S) + 1):
        counts[run] = correlate1d(kept[run].astype(float), kernel, mode="constant")
        sums = correlate1d(windows[run] * kept[run, None], kernel, axis=0, mode="constant")
        means[run] = sums / np.maximum(counts[run, None], 1)
    return means, counts


def _steady_landmarks(averages: np.ndarray, members: np.ndarray) -> Landmarks:
    """The median over 15 beats, since a burst of noise can put an onset on top of the P wave."""
    landmarks = find_landmarks(averages)
    for positions in landmarks:
        positions[members] = running_median(positions[members], 15)
    return landmarks


def _levels(windows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return np.take_along_axis(
        windows, positions[:, None] + np.arange(LEVEL_SAMPLES) - LEVEL_SAMPLES // 2, 1
    ).mean(1)


def _baseline(
    windows: np.ndarray, isoelectric: np.ndarray, members: np.ndarray, times_s: np.ndarray
) -> np.ndarray:
    """A cubic spline through the members' isoelectric levels, under each window."""
    levels, knots_s = _levels(windows, isoelectric), times_s + (isoelectric - CENTRE) / RATE
    rows = np.flatnonzero(members)
    rows = rows[np.diff(np.maximum.accumulate(knots_s[rows]), prepend=-np.inf) > 0.1]
    if len(rows) < 2:
        return levels[:, None]
    # The spline is smooth, so every eighth sample of it is enough.
    coarse = np.arange(0, LENGTH + 1, 8)
    at = np.clip(times_s[:, None] + (coarse - CENTRE) / RATE, knots_s[rows[0]] - 0.2, knots_s[rows[-1]] + 0.7)
    spline = CubicSpline(knots_s[rows], levels[rows], bc_type="natural")
    return spline(at) @ np.clip(1 - np.abs(np.arange(LENGTH) - coarse[:, None]) / 8, 0, None)


def _strays(windows: np.ndarray, members: np.ndarray, times_s: np.ndarray, rr_s: np.ndarray) -> np.ndarray:
    """Which members differ too much from those around them, over the ST segment and the start of the T wave."""
    lags_s = (np.arange(LENGTH) - CENTRE) / RATE
    span = (lags_s > 0.06) & (lags_s < 0.06 + 0.22 * np.sqrt(rr_s[:, None]))
    stray = np.zeros(len(windows), bool)
    # The first pass removes gross outliers, which make their neighbours stray too.
    for leniency in (2.0, 1.0):
        kept = members & ~stray
        errors = np.sqrt(
            ((windows - _local_means(windows, members, times_s, kept)[0]) ** 2 * span).sum(1) / span.sum(1)
        )[kept]
        stray[kept] = errors > leniency * np.clip(_STRAY_RATIO * running_median(errors, 31), *_STRAY_LIMITS)
    return stray
