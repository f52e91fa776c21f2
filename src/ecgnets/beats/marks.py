"""The marks of rhythm that a WFDB annotation file has between its beats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgnets.beats.events import TACHYCARDIA_BPM, Event
from ecgnets.beats.rhythms import MARKS, is_before_the_end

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
# A ventricular run that is no tachycardia is an idioventricular rhythm.
_SLOW_RUN = "(IVR"
# A run's marks stand this far outside its first and last R peak.
_CLEARANCE_S = 0.1


class Mark(NamedTuple):
    """An annotation that is no beat."""

    sample: int
    symbol: str
    note: str = ""


def rhythm_marks(events: list[Event], fs: float, length: int) -> list[Mark]:
    """Return a ``+`` at each change of rhythm, and ``[`` and ``]`` around ventricular flutter, in order."""
    flutter = _MARKS["ventricular_flutter"]
    marks = []
    last_note = MARKS["other"]
    for sample, note in _notes_from_each_edge(events, fs, length):
        if note == last_note or not is_before_the_end(sample, fs, length):
            continue
        if last_note == flutter:
            marks.append(Mark(sample, "]"))
        marks.append(Mark(sample, "+", note))
        if note == flutter:
            marks.append(Mark(sample, "["))
        last_note = note
    return marks


def _notes_from_each_edge(events: list[Event], fs: float, length: int) -> Iterator[tuple[int, str]]:
    """Yield each sample at which a marked event begins or ends, with the note of the rhythm that holds from there."""
    precedence = list(_MARKS)
    marked = [event for event in events if event.event in _MARKS]
    marked.sort(key=lambda event: precedence.index(event.event))

    spans = np.array([_span(event, fs) for event in marked], np.int64)
    spans = spans.reshape(-1, 2).clip(0, length)
    edges = np.unique(spans)

    # Each event writes over those of less precedence.
    notes = np.full(len(edges), MARKS["other"], object)
    for event, (first, stop) in zip(marked, np.searchsorted(edges, spans), strict=True):
        notes[first:stop] = _note(event)
    return zip(edges.tolist(), notes, strict=True)


def _note(event: Event) -> str:
    if event.event == "ventricular_run" and event.heart_rate_bpm <= TACHYCARDIA_BPM:
        return _SLOW_RUN
    return _MARKS[event.event]


def _span(event: Event, fs: float) -> tuple[int, int]:
    """Return the samples of an event's two marks."""
    # Episodes and flutter have edges of their own. The others begin and end on a beat.
    clearance_s = 0 if event.event in ("afib", "aflutter", "ventricular_flutter") else _CLEARANCE_S
    start_s = event.start_s - clearance_s
    end_s = event.end_s + clearance_s
    return round(start_s * fs), round(end_s * fs)
