"""The marks of rhythm that a WFDB annotation file has between its beats."""

from typing import NamedTuple

import numpy as np

from ecgnets.beats.events import TACHYCARDIA_BPM, Event
from ecgnets.beats.rhythms import MARKS

# One rhythm holds at a time. Where events overlap, the later one here is marked, as the annotators of mitdb do.
_MARKS = {
    "ventricular_trigeminy": "(T",
    "ventricular_bigeminy": "(B",
    "supraventricular_run": "(SVTA",
    "aflutter": MARKS["aflutter"],
    "afib": MARKS["afib"],
    "ventricular_run": "(VT",
    "ventricular_flutter": "(VFL",
}
_SLOW_RUN = "(IVR"
# A run's marks stand this far outside its first and last R peak.
_CLEARANCE_S = 0.1


class Mark(NamedTuple):
    sample: int
    symbol: str
    note: str = ""


def rhythm_marks(events: list[Event], fs: float, length: int) -> list[Mark]:
    """Return a ``+`` at each change of rhythm, and ``[`` and ``]`` around ventricular flutter, in order."""
    marked = sorted((e for e in events if e.event in _MARKS), key=lambda e: list(_MARKS).index(e.event))
    spans = np.array([_span(event, fs) for event in marked], np.int64).reshape(-1, 2).clip(0, length)
    edges = np.unique(spans)
    notes = np.full(len(edges), MARKS["other"], object)
    for event, (first, stop) in zip(marked, np.searchsorted(edges, spans), strict=True):
        slow = event.event == "ventricular_run" and event.heart_rate_bpm <= TACHYCARDIA_BPM
        notes[first:stop] = _SLOW_RUN if slow else _MARKS[event.event]

    marks = []
    last = MARKS["other"]
    for sample, note in zip(edges.tolist(), notes, strict=True):
        # A rhythm that lasts to the end is not seen to stop. Times are rounded to a millisecond.
        if note == last or sample >= length - fs / 1000:
            continue
        if last == _MARKS["ventricular_flutter"]:
            marks.append(Mark(sample, "]"))
        marks.append(Mark(sample, "+", note))
        if note == _MARKS["ventricular_flutter"]:
            marks.append(Mark(sample, "["))
        last = note
    return marks


def _span(event: Event, fs: float) -> tuple[int, int]:
    # Episodes and flutter have edges of their own. The others begin and end on a beat.
    clearance_s = 0 if event.event in ("afib", "aflutter", "ventricular_flutter") else _CLEARANCE_S
    return round((event.start_s - clearance_s) * fs), round((event.end_s + clearance_s) * fs)
