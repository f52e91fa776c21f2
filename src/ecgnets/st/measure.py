"""Measure the ST level of leads of any length, a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from ecgnets.arrays import NUMPY, Engine
from ecgnets.arrays.spans import Spans
from ecgnets.signal import Heartbeats
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import Stretch, as_stretches
from ecgnets.st.choice import ChosenBeats, ordinary_beats
from ecgnets.st.landmarks import Landmarks
from ecgnets.st.levels import Measured, measure_windows
from ecgnets.st.runs import Runs
from ecgnets.st.survey import surveyed_blocks, usual_landmarks
from ecgnets.st.windows import Windows, read_windows

# A piece holds this many windows, over all leads.
_PIECE_BEATS = 4000
# Wider than all that a beat's result depends on.
_MARGIN_BEATS = 64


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
    leads: Sequence[Sliceable], beats: ChosenBeats, xp: Engine = NUMPY
) -> Iterator[tuple[Measured, list[list[Stretch]]]]:
    """Yield the chosen beats of leads in mV a piece at a time, with each lead's dead stretches nearby.

    ``xp`` does the measuring, and holds the arrays of the result.
    """
    peaks = beats.samples[beats.rows]
    if not len(peaks):
        return

    # The survey of a strip is its only piece, which then is cut once.
    @lru_cache(maxsize=1)
    def windows_of(first: int, stop: int) -> Windows:
        return read_windows(leads, beats.fs, peaks[first:stop], xp)

    runs = Runs(peaks, beats.fs)
    landmarks = _surveyed(surveyed_blocks(runs), windows_of, xp)
    on_engine = beats.moved_to(xp)
    step = max(_PIECE_BEATS // len(leads), 2 * _MARGIN_BEATS)
    for low, high in zip(runs.spans.starts.tolist(), runs.spans.stops.tolist(), strict=True):
        for first in range(low, high, step):
            last = min(first + step, high)
            start = max(first - _MARGIN_BEATS, low)
            windows = windows_of(start, min(last + _MARGIN_BEATS, high))
            measured = measure_windows(windows, on_engine, start, landmarks)
            yield measured[first - start : last - start], _dead_stretches(windows, len(leads))


def _surveyed(blocks: Spans, windows_of: Callable[[int, int], Windows], xp: Engine) -> Landmarks:
    """Only the blocks are read, and laid end to end."""
    read = list(map(windows_of, blocks.starts.tolist(), blocks.stops.tolist()))
    ends = blocks.lengths.cumsum()
    return usual_landmarks(
        xp.concat([windows.beats for windows in read], 1),
        xp.concat([windows.shifts_s for windows in read], 1),
        Spans(xp.asarray(ends - blocks.lengths), xp.asarray(ends)),
    )


def _dead_stretches(windows: Windows, n_leads: int) -> list[list[Stretch]]:
    if windows.dead.missing.surely_none and windows.dead.flat.surely_none:
        return [[] for _ in range(n_leads)]
    return [
        as_stretches(
            {why: spans.shifted(windows.offset) for why, spans in windows.dead.of_lead(lead).items()}
        )
        for lead in range(n_leads)
    ]
