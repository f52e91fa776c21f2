"""Trends over the whole recording, a row each on one time axis."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ecgnets.beats.results import Labels
from ecgnets.io.clock.wall import WallClock
from ecgnets.pages.markup import Markup
from ecgnets.pages.words import COLOURS, in_words
from ecgnets.report.drawing import FAINT, INK, WIDTH_MM, boxes, line, picture, rules, text

_LEFT_MM = 31
_PLOT_MM = WIDTH_MM - _LEFT_MM - 4
_GAP_MM = 2.5
_GRID = "#e4e4e4"
_MOST_COLUMNS = 400
# Beats are counted in the shortest of these that gives so few bars.
_BAR_SECONDS = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 21600)
_MOST_BARS = 200
_THINNEST_MM = 0.25
_MARKED_EVENTS = (
    "pause",
    "ventricular_run",
    "ventricular_flutter",
    "supraventricular_run",
    "afib",
    "aflutter",
)
_LEAST_ST_RANGE_UV = 200
_ST_LEADS_A_PICTURE = 6


class _Chart:
    """Rows are added from the top. Each call draws into the latest."""

    def __init__(self, clock: WallClock, duration_s: float) -> None:
        self._duration_s = duration_s
        self._axis = clock.axis(0, duration_s, most=10)
        self._parts: list[Markup] = []
        self._top = 0.0
        self._height = 0.0
        self._low = 0.0
        self._high = 1.0

    def add_row(self, name: str, height: float, levels: Sequence[float] = ()) -> None:
        """``levels`` are the marks of its scale, from its bottom to its top."""
        self._top += self._height + _GAP_MM
        self._height = height
        if len(levels):
            self._low = levels[0]
            self._high = levels[-1]
        heights = self._y(np.array(levels, float))
        box = (_LEFT_MM, self._top, _PLOT_MM, height)
        self._parts.append(
            rules(self._x(np.array(self._axis.ticks_s)), [*heights, self._top + height], box, _GRID)
        )
        self._parts.append(text(0, self._top + height / 2 + 1, name))
        self._parts += [
            text(_LEFT_MM - 1, y + 0.8, f"{level:g}", "end", "small")
            for level, y in zip(levels, heights, strict=True)
        ]

    def line(self, seconds: np.ndarray, values: np.ndarray, colour: str, is_dashed: bool = False) -> None:
        self._parts.append(line(self._x(seconds), self._y(values), colour, is_dashed=is_dashed))

    def bars(self, edges_s: np.ndarray, lows: np.ndarray, highs: np.ndarray, colour: str) -> None:
        """Fill from low to high between each two edges, but for NaN."""
        x = self._x(edges_s)
        heights = np.maximum(self._y(lows) - self._y(highs), _THINNEST_MM)
        places = np.column_stack([x[:-1], self._y(lows) - heights, np.diff(x), heights])
        self._parts.append(boxes(places[np.isfinite(heights)].tolist(), colour))

    def spans(self, spans_s: Iterable[tuple[float, float]], colour: str) -> None:
        # Thousands of short spans fall on the same few places.
        edges = np.unique(self._x(np.reshape(list(spans_s), (-1, 2))).round(1), axis=0).tolist()
        places = [(left, self._top, max(right - left, _THINNEST_MM), self._height) for left, right in edges]
        self._parts.append(boxes(places, colour))

    def finished(self, description: str) -> Markup:
        bottom = self._top + self._height
        labels = [
            text(x, bottom + 3.5, label, "middle", "small")
            for x, label in zip(self._x(np.array(self._axis.ticks_s)), self._axis.labels, strict=True)
        ]
        title = text(0, bottom + 3.5, self._axis.title, style="small")
        return picture(WIDTH_MM, bottom + 5, description, [*self._parts, *labels, title])

    def _x(self, seconds: np.ndarray) -> np.ndarray:
        return _LEFT_MM + _PLOT_MM * np.minimum(seconds / self._duration_s, 1)

    def _y(self, values: np.ndarray) -> np.ndarray:
        return self._top + self._height * (self._high - values) / (self._high - self._low)


def draw_rhythm_trends(beats: Labels) -> Markup:
    """Draw the heart rate, the ectopic beats, and where the events and the unusable stretches lie."""
    chart = _Chart(beats.clock, beats.duration_s)
    _draw_rate(chart, beats)
    bar_s = next((s for s in _BAR_SECONDS if beats.duration_s <= _MOST_BARS * s), _BAR_SECONDS[-1])
    edges_s = np.arange(0, beats.duration_s + bar_s, bar_s)
    bar = f"{bar_s} s" if bar_s < 60 else f"{bar_s // 60} min"
    for label in "VS":
        counts = np.histogram(beats.time_s[beats.symbols == label], edges_s)[0]
        if counts.any():
            chart.add_row(f"{label} in {bar}", 9, [0, counts.max()])
            chart.bars(edges_s, np.zeros(len(counts)), np.where(counts > 0, counts, np.nan), COLOURS[label])
    for name in _MARKED_EVENTS:
        if spans_s := [(event.start_s, event.end_s) for event in beats.events if event.event == name]:
            chart.add_row(in_words(name), 2.5)
            chart.spans(spans_s, INK)
    if beats.unusable:
        chart.add_row("unusable", 2.5)
        chart.spans([(start / beats.fs, stop / beats.fs) for start, stop, _ in beats.unusable], FAINT)
    return chart.finished("The heart rate, ectopic beats and events over time")


def draw_st_trends(st: dict[str, Any], clock: WallClock, duration_s: float) -> list[Markup]:
    """Draw each lead's level, reference and episodes from `st_content`, in pictures that fit a sheet."""
    pictures = []
    for first in range(0, len(st["leads"]), _ST_LEADS_A_PICTURE):
        chart = _Chart(clock, duration_s)
        for lead in st["leads"][first : first + _ST_LEADS_A_PICTURE]:
            level = np.array(lead["levelUv"], float)
            if np.isnan(level).all():
                chart.add_row(f"{lead['name']}: not measured", 2.5)
                continue
            reference = np.where(np.isnan(level), np.nan, np.array(lead["referenceUv"], float))
            seconds = st["stepS"] * np.arange(len(level))
            low = np.nanmin([level, reference])
            high = np.nanmax([level, reference])
            margin = max(_LEAST_ST_RANGE_UV - (high - low), 0) / 2
            chart.add_row(f"{lead['name'][:12]}, µV", 24, _round_levels(low - margin, high + margin))
            chart.spans([(episode["start"], episode["end"]) for episode in lead["episodes"]], "#fbd9b5")
            chart.line(seconds, level, COLOURS["N"])
            chart.line(seconds, reference, INK, is_dashed=True)
        pictures.append(chart.finished("The ST level over time"))
    return pictures


def _draw_rate(chart: _Chart, beats: Labels) -> None:
    if not len(beats.rates.bpm):
        return
    # A column must hold a few beats, or the line would fall apart.
    n_columns = int(np.clip(beats.duration_s // 4, 1, _MOST_COLUMNS))
    edges_s = np.linspace(0, beats.duration_s, n_columns + 1)
    lows, means, highs = np.full((3, n_columns), np.nan)
    for column in range(n_columns):
        if len(bpm := beats.rates.between(edges_s[column], edges_s[column + 1]).bpm):
            lows[column] = bpm.min()
            highs[column] = bpm.max()
            means[column] = 1 / np.mean(1 / bpm)
    chart.add_row("heart rate, /min", 34, _round_levels(max(np.nanmin(lows) - 5, 0), np.nanmax(highs) + 5))
    chart.bars(edges_s, lows, highs, "#b9d3e4")
    chart.line((edges_s[:-1] + edges_s[1:]) / 2, means, INK)


def _round_levels(low: float, high: float) -> list[float]:
    """A few round marks that take in both."""
    step = next(
        step * 10**power for power in range(20) for step in (5, 10, 20) if high - low <= 5 * step * 10**power
    )
    return [float(step * count) for count in range(int(low // step), int(-(-high // step)) + 1)]
