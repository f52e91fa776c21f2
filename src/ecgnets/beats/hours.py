"""Labelled beats by the hour of the clock, or of the recording if it has none."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from ecgnets.beats.events import EVENTS
from ecgnets.beats.heart_rate import mean_rate
from ecgnets.beats.results import Labels

# Each of these counts in the hour in which it begins. The others last, and share their seconds out.
_COUNTED = tuple(name for name in EVENTS if name == "pause" or name.endswith(("couplet", "run")))


def hour_rows(beats: Labels) -> list[dict[str, Any]]:
    """Return a row of plain values for each hour. The first and the last may be parts of one."""
    edges_s = beats.clock.hour_edges(beats.duration_s)
    clock_columns = beats.clock.column(edges_s)
    unusable_spans_s = [(start / beats.fs, stop / beats.fs) for start, stop, _ in beats.unusable]
    unusable_s = _seconds_in_each_hour(unusable_spans_s, edges_s)
    event_counts = _events_begun(beats, edges_s)
    event_seconds = _events_lasting(beats, edges_s)

    rows = []
    for hour, (start_s, end_s) in enumerate(pairwise(edges_s.tolist())):
        row: dict[str, Any] = {"start_s": round(start_s, 3), "end_s": round(end_s, 3)}
        for name, column in clock_columns.items():
            row[name] = str(column[hour])
        row["unusable_s"] = round(float(unusable_s[hour]), 3)
        row |= _beats_between(beats, start_s, end_s)
        for name in _COUNTED:
            row[f"events_{name}"] = event_counts[hour, name]
        for name, seconds in event_seconds.items():
            row[f"{name}_s"] = round(float(seconds[hour]), 3)
        row |= beats.normal_intervals.between(start_s, end_s).summary()
        rows.append(row)
    return rows


def _beats_between(beats: Labels, start_s: float, end_s: float) -> dict[str, Any]:
    """Return the number of beats between two times, their rates, and the count of each class."""
    first, stop = np.searchsorted(beats.time_s, [start_s, end_s])
    labels = beats.labels[first:stop]
    return {
        "beats": len(labels),
        "heart_rate_bpm": mean_rate(beats.rr_s[first:stop]),
        **beats.rates.between(start_s, end_s).summary(),
        **{f"counts_{name}": int((labels == name).sum()) for name in beats.classes},
    }


def _events_begun(beats: Labels, edges_s: np.ndarray) -> Counter[tuple[int, str]]:
    """Count the events by the hour in which they begin, and their kind."""
    starts_s = [event.start_s for event in beats.events]
    kinds = [event.event for event in beats.events]
    hours = np.searchsorted(edges_s, starts_s, side="right") - 1
    return Counter(zip(hours.tolist(), kinds, strict=True))


def _events_lasting(beats: Labels, edges_s: np.ndarray) -> dict[str, np.ndarray]:
    """Return the seconds in each hour of each kind of event that is not merely counted."""
    seconds = {}
    for name in beats.event_names:
        if name not in _COUNTED:
            spans_s = [(event.start_s, event.end_s) for event in beats.events if event.event == name]
            seconds[name] = _seconds_in_each_hour(spans_s, edges_s)
    return seconds


def _seconds_in_each_hour(spans_s: list[tuple[float, float]], edges_s: np.ndarray) -> np.ndarray:
    """Return how much of the spans lies between each two edges."""
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    seconds_so_far = []
    for edge_s in edges_s:
        before_edge_s = np.minimum(ends_s, edge_s) - np.minimum(starts_s, edge_s)
        seconds_so_far.append(np.sum(before_edge_s))
    return np.diff(seconds_so_far)
