"""Average each beat with its neighbours above the isoelectric line, and measure its ST level."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from ecgnets.signal import Heartbeats
from ecgnets.signal.filters import median, running_median
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import Stretch, touches
from ecgnets.st.choice import LONGEST_GAP_S, ChosenBeats, ordinary_beats
from ecgnets.st.landmarks import CENTRE, LENGTH, LEVEL_SAMPLES, RATE, Landmarks, agreed, find_landmarks
from ecgnets.st.windows import Windows, cut_windows, interpolate_rows

# To each side. One beat alone is too noisy to show a bend of 50 µV.
NEIGHBOURS = 4
# A piece holds this many windows, over all leads. The margin is wider than all that a beat's result depends on.
_PIECE_BEATS, _MARGIN_BEATS = 4000, 64
# The landmarks come from so many blocks of so many beats, spread over the recording.
_SURVEYED_BLOCKS, _BLOCK_BEATS = 41, 24
# A beat is noisy if it strays from its neighbours by more than this RMS, in mV: 3 times the usual, within limits.
_STRAY_RATIO, _STRAY_LIMITS_MV, _STRAY_BEATS = 3.0, (0.06, 0.2), 31
# A lead shows no ECG where the mean complex is no larger than this many times what beats stray from it.
_LEAST_QRS_TO_NOISE = 3.0
# The level is taken 80 ms after J, and 60 ms above 120 a minute. A step between the two would make it jump.
_DELAY_RR_S, _DELAY_S = (0.48, 0.52), (0.06, 0.08)
# The QRS duration is found at every so-manieth beat, and is the median of so many of those.
_DURATION_STEP, _DURATION_POINTS = 8, 5
_LAGS_S = (np.arange(LENGTH) - CENTRE) / RATE
# The baseline is smooth, so every eighth sample of it is enough. The matrix fills in the others.
_COARSE = np.arange(0, LENGTH + 1, 8)
_FILL_IN = (1 - np.abs(np.arange(LENGTH) - _COARSE[:, None]) / 8).clip(0).astype(np.float32)


@dataclass(frozen=True)
class Measured:
    """Chosen beats. Arrays have the axes (leads, beats), or one lead's beats, unless all leads share them.

    Where ``usable`` is false, ``st_mv`` is NaN and the average means nothing.

    Attributes:
        rows: each beat's index among all the beats. Shared.
        samples: the R peaks. Shared.
        rr_s: the local median interval. Shared.
        qrs_s: the local QRS duration. Shared.
        centres_s: the time of each window's ``CENTRE``.
        averages: the mean of each beat and its neighbours, in mV above the isoelectric level.
        isoelectric, onset, j: positions in ``averages``.
    """

    rows: np.ndarray
    samples: np.ndarray
    rr_s: np.ndarray
    qrs_s: np.ndarray
    usable: np.ndarray
    centres_s: np.ndarray
    averages: np.ndarray
    isoelectric: np.ndarray
    onset: np.ndarray
    j: np.ndarray
    st_mv: np.ndarray

    def __getitem__(self, beats: slice | np.ndarray) -> "Measured":
        return self._map(lambda shared: shared[beats], lambda own: own[(*self._leads_axis, beats)])

    def of_lead(self, index: int) -> "Measured":
        """Return the beats of one lead."""
        return self._map(lambda shared: shared, lambda own: own[index])

    @property
    def _leads_axis(self) -> tuple[slice, ...]:
        return (slice(None),) * (self.usable.ndim - 1)

    def _map(self, on_shared: Callable[[Any], Any], on_own: Callable[[Any], Any]) -> "Measured":
        arrays = [getattr(self, field.name) for field in fields(self)]
        return Measured(*map(on_shared, arrays[:4]), *map(on_own, arrays[4:]))


def level_delay_s(rr_s: np.ndarray) -> np.ndarray:
    """Return how long after the J point the level is taken."""
    return np.interp(rr_s, _DELAY_RR_S, _DELAY_S)


def nearest(samples: np.ndarray, wanted: np.ndarray, reach: float) -> np.ndarray:
    """Return the index in the sorted ``samples`` of the one nearest each wanted, or -1 if none is in reach."""
    if len(samples) == 0:
        return np.full(len(wanted), -1)
    index = np.searchsorted((samples[1:] + samples[:-1]) / 2, wanted)
    return np.where(np.abs(samples[index] - wanted) <= reach, index, -1)


def measure_beats(ecg: Sliceable, beats: Heartbeats) -> Iterator[Measured]:
    """Yield the ordinary beats of one lead in mV, a piece at a time."""
    for piece, _ in measure_leads([ecg], ordinary_beats(beats, len(ecg))):
        yield piece.of_lead(0)


def measure_leads(
    leads: Sequence[Sliceable], beats: ChosenBeats
) -> Iterator[tuple[Measured, list[list[Stretch]]]]:
    """Yield the chosen beats of leads in mV a piece at a time, with each lead's dead stretches nearby."""
    peaks = beats.samples[beats.rows]
    if not len(peaks):
        return

    # The survey of a strip is its only piece, which then is cut once.
    @lru_cache(maxsize=1)
    def windows_of(first: int, stop: int) -> Windows:
        return cut_windows(leads, beats.fs, peaks[first:stop])

    # Nothing reaches across a long stretch without beats: the ST segment may have moved in between.
    runs = list(pairwise([0, *np.flatnonzero(np.diff(peaks) > LONGEST_GAP_S * beats.fs) + 1, len(peaks)]))
    landmarks = _usual_landmarks([windows_of(*block) for block in _surveyed(runs)])
    step = max(_PIECE_BEATS // len(leads), 2 * _MARGIN_BEATS)
    for low, high in runs:
        for first in range(low, high, step):
            last = min(first + step, high)
            start, stop = max(first - _MARGIN_BEATS, low), min(last + _MARGIN_BEATS, high)
            windows = windows_of(start, stop)
            yield _measure_piece(windows, beats, start, landmarks)[first - start : last - start], windows.dead


def _surveyed(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Blocks of beats at even distances. Those too short for a clean average serve only if all are."""
    blocks = [
        (first, min(first + _BLOCK_BEATS, high))
        for low, high in runs
        for first in range(low, high, _BLOCK_BEATS)
    ]
    longest = max(stop - first for first, stop in blocks)
    blocks = [(first, stop) for first, stop in blocks if 2 * (stop - first) > longest]
    return [blocks[i] for i in np.unique(np.linspace(0, len(blocks) - 1, _SURVEYED_BLOCKS).astype(int))]


def _usual_landmarks(blocks: list[Windows]) -> Landmarks:
    """One place for each landmark in each lead. Found anew for each beat, they would make the level jump."""
    beats = np.stack([median(b.beats - b.beats.mean(-1, keepdims=True), axis=1) for b in blocks], axis=1)
    delays = np.stack([RATE * median(b.centres_s - b.centres_s[0], axis=1) for b in blocks], axis=1)
    found = np.array([*find_landmarks(beats), delays])
    # A lead that is dead in a block has nothing to say there.
    alive = np.ptp(beats, axis=-1) > 1e-3
    usual = np.stack([median(found[:, i, own | ~own.any()], axis=1) for i, own in enumerate(alive)], axis=1)
    shared = alive.any(axis=1)
    usual[:3, shared] = agreed(Landmarks(*usual[:3, shared]), usual[3, shared])
    return Landmarks(*usual[:3, :, None])


def _measure_piece(windows: Windows, beats: ChosenBeats, start: int, landmarks: Landmarks) -> Measured:
    rows = beats.rows[start : start + windows.beats.shape[1]]
    samples, rr_s = beats.samples[rows], beats.rr_s[rows]
    alive = ~np.array([touches(*beats.spans(rows), dead) for dead in windows.dead])
    level = windows.beats - _baseline(windows.beats, landmarks.isoelectric, samples / beats.fs)
    usable, noise_mv = _quiet(level, alive, rr_s)
    averages, counts = _local_means(level, usable)
    averages -= _levels(averages, landmarks.isoelectric)[..., None]
    qrs_mv = np.ptp(averages[..., CENTRE - 15 : CENTRE + 15], axis=-1)
    usable &= (counts >= beats.fewest_averaged) & (qrs_mv > _LEAST_QRS_TO_NOISE * _running_median(noise_mv))

    st_mv = _levels(averages, landmarks.j + RATE * level_delay_s(rr_s))
    isoelectric, onset, j = (np.broadcast_to(positions, usable.shape) for positions in landmarks)
    qrs_s = _durations(averages, windows.centres_s, usable, start, landmarks)
    return Measured(
        *(rows, samples, rr_s, qrs_s, usable, windows.centres_s, averages, isoelectric, onset, j),
        st_mv=np.where(usable, st_mv, np.nan),
    )


def _durations(
    averages: np.ndarray, centres_s: np.ndarray, usable: np.ndarray, start: int, usual: Landmarks
) -> np.ndarray:
    """The QRS duration is followed beat by beat, since a bundle branch block can come and go."""
    beats = np.arange(averages.shape[1])
    points = beats[((beats + start) % _DURATION_STEP == 0) & usable.any(axis=0)]
    if len(points) < _DURATION_POINTS:
        seen = usable.any(axis=1) | ~usable.any()
        return np.full(len(beats), (usual.j - usual.onset)[seen].max() / RATE)
    delays = RATE * (centres_s[:, points] - centres_s[0, points])
    found = agreed(find_landmarks(averages[:, points]), delays)
    widths = np.where(usable[:, points], found.j - found.onset, 0).max(axis=0)
    return np.interp(beats, points, running_median(widths, _DURATION_POINTS)) / RATE


def _local_means(windows: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace each beat by the mean of the kept among those around it, and count those.

    A beat that is not kept still takes its place, so that the mean never reaches across a sudden change.
    """
    size = 2 * NEIGHBOURS + 1
    counts = np.rint(size * scipy.ndimage.uniform_filter1d(kept.astype(np.float32), size, mode="constant"))
    weighted = windows * kept[..., None]
    sums = weighted.copy()
    for lag in range(1, NEIGHBOURS + 1):
        sums[:, lag:] += weighted[:, :-lag]
        sums[:, :-lag] += weighted[:, lag:]
    sums /= np.maximum(counts, 1)[..., None]
    return sums, counts


def _levels(windows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    around = np.broadcast_to(positions, windows.shape[:-1])[..., None] + np.arange(LEVEL_SAMPLES)
    return interpolate_rows(windows, around - LEVEL_SAMPLES // 2).mean(-1)


def _baseline(windows: np.ndarray, isoelectric: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """A cubic spline through the isoelectric levels, under each window."""
    levels = _levels(windows, isoelectric)
    if len(times_s) < 2:
        return levels[..., None]
    knots_s = times_s + (isoelectric.mean() - CENTRE) / RATE
    at = (times_s[:, None] + (_COARSE - CENTRE) / RATE).clip(knots_s[0] - 0.2, knots_s[-1] + 0.7)
    spline = scipy.interpolate.CubicSpline(knots_s, levels, axis=1, bc_type="natural")
    return spline(at).astype(np.float32) @ _FILL_IN


def _running_median(values: np.ndarray) -> np.ndarray:
    if values.shape[1] <= _STRAY_BEATS:
        return median(values, axis=1, keepdims=True)
    return np.stack([scipy.ndimage.median_filter(row, _STRAY_BEATS) for row in values])


def _quiet(windows: np.ndarray, alive: np.ndarray, rr_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which beats resemble those around them over the ST segment and the start of the T wave, and their error."""
    span = (_LAGS_S > 0.06) & (0.06 + 0.22 * np.sqrt(rr_s[:, None]) > _LAGS_S)
    inside = slice(*np.flatnonzero(span.any(axis=0))[[0, -1]] + [0, 1])
    windows, weights = windows[..., inside], (span / span.sum(1, keepdims=True))[:, inside].astype(np.float32)
    kept = alive.copy()
    # The first pass removes gross outliers, which make their neighbours stray too.
    for leniency in (2.0, 1.0):
        errors = np.sqrt(((windows - _local_means(windows, kept)[0]) ** 2 * weights).sum(-1))
        kept &= errors <= leniency * (_STRAY_RATIO * _running_median(errors)).clip(*_STRAY_LIMITS_MV)
    return kept, errors
