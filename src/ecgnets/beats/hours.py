"""Labelled beats by the hour of the clock, or of the recording if it has none."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from ecgnets.beats.events import EVENTS
from ecgnets.beats.heart_rate import mean_rate
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.results import Labels

# Each of these counts in the hour in which it begins. The others last, and share their seconds out.
_COUNTED = tuple(name for name in EVENTS if name == "pause" or name.endswith(("couplet", "run")))


def hour_rows(beats: Labels) -> list[dict[str, Any]]:
    """Return a row of plain values for each hour. The first and the last may be parts of one."""
    edges_s = beats.clock.hour_edges(beats.duration_s)
    hours = list(pairwise(edges_s.tolist()))
    unusable_s = _seconds_in(
        [(start / beats.fs, stop / beats.fs) for start, stop, _ in beats.unusable], edges_s
    )
    lasting_s = {
        name: _seconds_in(
            [(event.start_s, event.end_s) for event in beats.events if event.event == name], edges_s
        )
        for name in EVENTS
        if name not in _COUNTED and (beats.rhythm is not None or name not in RHYTHMS)
    }
    begun_in = np.searchsorted(edges_s, [event.start_s for event in beats.events], side="right") - 1
    counts = Counter(zip(begun_in.tolist(), (event.event for event in beats.events), strict=True))
    stamps = beats.clock.column(edges_s)

    rows = []
    for hour, (start_s, end_s) in enumerate(hours):
        own = slice(*np.searchsorted(beats.time_s, [start_s, end_s]))
        row: dict[str, Any] = {"start_s": round(start_s, 3), "end_s": round(end_s, 3)}
        row |= {name: str(column[hour]) for name, column in stamps.items()}
        row["unusable_s"] = round(float(unusable_s[hour]), 3)
        row["beats"] = len(beats.time_s[own])
        row["heart_rate_bpm"] = mean_rate(beats.rr_s[own])
        row |= beats.rates.between(start_s, end_s).summary()
        row |= {f"counts_{name}": int((beats.labels[own] == name).sum()) for name in beats.classes}
        row |= {f"events_{name}": counts[hour, name] for name in _COUNTED}
        row |= {f"{name}_s": round(float(seconds[hour]), 3) for name, seconds in lasting_s.items()}
        rows.append(row | beats.normal_intervals.between(start_s, end_s).summary())
    return rows


def _seconds_in(spans_s: list[tuple[float, float]], edges_s: np.ndarray) -> np.ndarray:
    """How much of the spans lies between each two edges."""
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    so_far = [np.sum(np.minimum(ends_s, edge_s) - np.minimum(starts_s, edge_s)) for edge_s in edges_s]
    return np.diff(so_far)
