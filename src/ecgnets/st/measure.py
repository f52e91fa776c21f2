"""Measure the ST level of leads of any length, a piece at a time.

A survey of the whole recording first fixes each lead's landmarks. Each run of beats is then measured in pieces,
with a margin of beats to each side, so that no result depends on where the pieces were cut.
"""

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
    midpoints = (samples[1:] + samples[:-1]) / 2
    index = np.searchsorted(midpoints, wanted)
    is_in_reach = np.abs(samples[index] - wanted) <= reach
    return np.where(is_in_reach, index, -1)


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
    piece_beats = max(_PIECE_BEATS // len(leads), 2 * _MARGIN_BEATS)

    for run_start, run_stop in zip(runs.spans.starts.tolist(), runs.spans.stops.tolist(), strict=True):
        for start in range(run_start, run_stop, piece_beats):
            stop = min(start + piece_beats, run_stop)
            read_start = max(start - _MARGIN_BEATS, run_start)
            read_stop = min(stop + _MARGIN_BEATS, run_stop)

            windows = windows_of(read_start, read_stop)
            measured = measure_windows(windows, on_engine, read_start, landmarks)
            without_margins = measured[start - read_start : stop - read_start]
            yield without_margins, _dead_stretches(windows, len(leads))


def _surveyed(blocks: Spans, windows_of: Callable[[int, int], Windows], xp: Engine) -> Landmarks:
    """Return each lead's usual landmarks. Only these blocks of beats are read, and laid end to end."""
    by_block = list(map(windows_of, blocks.starts.tolist(), blocks.stops.tolist()))
    beats = xp.concat([windows.beats for windows in by_block], 1)
    shifts_s = xp.concat([windows.shifts_s for windows in by_block], 1)

    stops = blocks.lengths.cumsum()
    starts = stops - blocks.lengths
    return usual_landmarks(beats, shifts_s, Spans(xp.asarray(starts), xp.asarray(stops)))


def _dead_stretches(windows: Windows, n_leads: int) -> list[list[Stretch]]:
    """Return each lead's missing and flat stretches, in the recording's samples."""
    dead = windows.dead
    if dead.missing.surely_none and dead.flat.surely_none:
        return [[] for _ in range(n_leads)]

    by_lead = []
    for lead in range(n_leads):
        by_reason = {reason: spans.shifted(windows.offset) for reason, spans in dead.of_lead(lead).items()}
        by_lead.append(as_stretches(by_reason))
    return by_lead
