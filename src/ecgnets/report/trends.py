"""Trends over the whole recording, a row each on one time axis."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ecgnets.beats.results import Labels
from ecgnets.io.clock.wall import WallClock
from ecgnets.pages.markup import Markup
from ecgnets.pages.words import COLOURS, in_words
from ecgnets.report.drawing import FAINT, INK, WIDTH_MM, boxes, line, picture, rules, text

# The room for the rows' names and scales.
_LEFT_MM = 31
_PLOT_MM = WIDTH_MM - _LEFT_MM - 4
_GAP_MM = 2.5
# The heights of the kinds of row.
_RATE_ROW_MM = 34
_ST_ROW_MM = 24
_COUNT_ROW_MM = 9
_SPAN_ROW_MM = 2.5

_GRID_COLOUR = "#e4e4e4"
_RATE_BAND_COLOUR = "#b9d3e4"
_EPISODE_COLOUR = "#fbd9b5"

# The heart rate is drawn in at most so many columns.
_MOST_COLUMNS = 400
# A column must hold a few beats, or the line would fall apart.
_SHORTEST_COLUMN_S = 4
# The scale reaches at least so far beyond the rates.
_RATE_MARGIN_BPM = 5
# The range of a row's values is at most so many steps of its scale.
_MOST_STEPS = 5
# Beats are counted in the shortest of these that gives so few bars.
_BAR_SECONDS = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 21600)
_MOST_BARS = 200
# No bar or span is drawn thinner than this, so that each shows.
_THINNEST_MM = 0.25
_MARKED_EVENTS = (
    "pause",
    "ventricular_run",
    "ventricular_flutter",
    "supraventricular_run",
    "afib",
    "aflutter",
)
# The scale of an ST level spans at least this much.
_LEAST_ST_RANGE_UV = 200
# A lead's name is cut to so many letters.
_LONGEST_NAME = 12
_ST_LEADS_A_PICTURE = 6


class _Chart:
    """Rows on one time axis. They are added from the top, and each call draws into the latest."""

    def __init__(self, clock: WallClock, duration_s: float) -> None:
        self._duration_s = duration_s
        self._axis = clock.axis(0, duration_s, most=10)
        self._parts: list[Markup] = []
        self._ticks_x = self._x(np.array(self._axis.ticks_s))
        # The latest row's place in mm, and the limits of its scale.
        self._top = 0.0
        self._height = 0.0
        self._low = 0.0
        self._high = 1.0

    def add_row(self, name: str, height: float, levels: Sequence[float] = ()) -> None:
        """Begin a row with its name and grid. ``levels`` are the marks of its scale, from bottom to top."""
        self._top += self._height + _GAP_MM
        self._height = height
        if len(levels):
            self._low = levels[0]
            self._high = levels[-1]

        levels_y = self._y(np.array(levels, float))
        bottom = self._top + height
        box = (_LEFT_MM, self._top, _PLOT_MM, height)
        self._parts.append(rules(self._ticks_x, [*levels_y, bottom], box, _GRID_COLOUR))
        self._parts.append(text(0, self._top + height / 2 + 1, name))
        for level, y in zip(levels, levels_y, strict=True):
            self._parts.append(text(_LEFT_MM - 1, y + 0.8, f"{level:g}", "end", "small"))

    def line(self, seconds: np.ndarray, values: np.ndarray, colour: str, is_dashed: bool = False) -> None:
        """Draw through the values, with gaps at NaN."""
        self._parts.append(line(self._x(seconds), self._y(values), colour, is_dashed=is_dashed))

    def bars(self, edges_s: np.ndarray, lows: np.ndarray, highs: np.ndarray, colour: str) -> None:
        """Fill from low to high between each two edges, but for NaN."""
        edges_x = self._x(edges_s)
        bottoms = self._y(lows)
        heights = np.maximum(bottoms - self._y(highs), _THINNEST_MM)
        places = np.column_stack([edges_x[:-1], bottoms - heights, np.diff(edges_x), heights])
        known_places = places[np.isfinite(heights)]
        self._parts.append(boxes(known_places.tolist(), colour))

    def spans(self, spans_s: Iterable[tuple[float, float]], colour: str) -> None:
        """Fill the row's whole height from each start to its end."""
        edges_x = self._x(np.reshape(list(spans_s), (-1, 2)))
        # Thousands of short spans fall on the same few places.
        distinct = np.unique(edges_x.round(1), axis=0)
        places = []
        for left, right in distinct.tolist():
            width = max(right - left, _THINNEST_MM)
            places.append((left, self._top, width, self._height))
        self._parts.append(boxes(places, colour))

    def finished(self, description: str) -> Markup:
        """Return the picture, with the time axis under its last row."""
        bottom = self._top + self._height
        baseline = bottom + 3.5
        ticks = zip(self._ticks_x, self._axis.labels, strict=True)
        labels = [text(x, baseline, label, "middle", "small") for x, label in ticks]
        title = text(0, baseline, self._axis.title, style="small")
        return picture(WIDTH_MM, bottom + 5, description, [*self._parts, *labels, title])

    def _x(self, seconds: np.ndarray) -> np.ndarray:
        return _LEFT_MM + _PLOT_MM * np.minimum(seconds / self._duration_s, 1)

    def _y(self, values: np.ndarray) -> np.ndarray:
        return self._top + self._height * (self._high - values) / (self._high - self._low)


def draw_rhythm_trends(beats: Labels) -> Markup:
    """Draw the heart rate, the ectopic beats, and where the events and the unusable stretches lie."""
    chart = _Chart(beats.clock, beats.duration_s)
    _draw_rate(chart, beats)
    _draw_ectopic_counts(chart, beats)
    _draw_events(chart, beats)
    return chart.finished("The heart rate, ectopic beats and events over time")


def draw_st_trends(st: dict[str, Any], clock: WallClock, duration_s: float) -> list[Markup]:
    """Draw each lead's level, reference and episodes from `st_content`, in pictures that fit a sheet."""
    leads = st["leads"]
    pictures = []
    for first in range(0, len(leads), _ST_LEADS_A_PICTURE):
        chart = _Chart(clock, duration_s)
        for lead in leads[first : first + _ST_LEADS_A_PICTURE]:
            _draw_st_lead(chart, lead, st["stepS"])
        pictures.append(chart.finished("The ST level over time"))
    return pictures


def _draw_rate(chart: _Chart, beats: Labels) -> None:
    """Add a row with the mean heart rate as a line, and its range as a band."""
    if not len(beats.rates.bpm):
        return
    n_columns = int(np.clip(beats.duration_s // _SHORTEST_COLUMN_S, 1, _MOST_COLUMNS))
    edges_s = np.linspace(0, beats.duration_s, n_columns + 1)
    lows, means, highs = np.full((3, n_columns), np.nan)
    for column in range(n_columns):
        bpm = beats.rates.between(edges_s[column], edges_s[column + 1]).bpm
        if len(bpm):
            lows[column] = bpm.min()
            highs[column] = bpm.max()
            # This is the rate of the mean interval.
            means[column] = 1 / np.mean(1 / bpm)

    lowest = max(np.nanmin(lows) - _RATE_MARGIN_BPM, 0)
    highest = np.nanmax(highs) + _RATE_MARGIN_BPM
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    chart.add_row("heart rate, /min", _RATE_ROW_MM, _round_levels(lowest, highest))
    chart.bars(edges_s, lows, highs, _RATE_BAND_COLOUR)
    chart.line(middles_s, means, INK)


def _draw_ectopic_counts(chart: _Chart, beats: Labels) -> None:
    """Add a row of bars for the V beats and one for the S beats, if there are any."""
    long_enough = [seconds for seconds in _BAR_SECONDS if beats.duration_s <= _MOST_BARS * seconds]
    bar_s = min(long_enough, default=_BAR_SECONDS[-1])
    bar_words = f"{bar_s} s" if bar_s < 60 else f"{bar_s // 60} min"
    edges_s = np.arange(0, beats.duration_s + bar_s, bar_s)

    for label in ("V", "S"):
        times_s = beats.time_s[beats.symbols == label]
        counts = np.histogram(times_s, edges_s)[0]
        if counts.any():
            # A count of 0 would be drawn as the thinnest bar.
            highs = np.where(counts > 0, counts, np.nan)
            chart.add_row(f"{label} in {bar_words}", _COUNT_ROW_MM, [0, counts.max()])
            chart.bars(edges_s, np.zeros(len(counts)), highs, COLOURS[label])


def _draw_events(chart: _Chart, beats: Labels) -> None:
    """Add a row for each kind of event that occurs, and one for the unusable stretches."""
    for name in _MARKED_EVENTS:
        spans_s = [(event.start_s, event.end_s) for event in beats.events if event.event == name]
        if spans_s:
            chart.add_row(in_words(name), _SPAN_ROW_MM)
            chart.spans(spans_s, INK)
    if beats.unusable:
        spans_s = [(start / beats.fs, stop / beats.fs) for start, stop, _ in beats.unusable]
        chart.add_row("unusable", _SPAN_ROW_MM)
        chart.spans(spans_s, FAINT)


def _draw_st_lead(chart: _Chart, lead: dict[str, Any], step_s: int) -> None:
    """Add a row with a lead's ST level and its reference, over its shaded episodes."""
    level_uv = np.array(lead["levelUv"], float)
    is_missing = np.isnan(level_uv)
    if is_missing.all():
        chart.add_row(f"{lead['name']}: not measured", _SPAN_ROW_MM)
        return
    reference_uv = np.array(lead["referenceUv"], float)
    reference_uv[is_missing] = np.nan

    low = np.nanmin([level_uv, reference_uv])
    high = np.nanmax([level_uv, reference_uv])
    margin = max(_LEAST_ST_RANGE_UV - (high - low), 0) / 2
    name = lead["name"][:_LONGEST_NAME]
    chart.add_row(f"{name}, µV", _ST_ROW_MM, _round_levels(low - margin, high + margin))

    seconds = step_s * np.arange(len(level_uv))
    episodes_s = [(episode["start"], episode["end"]) for episode in lead["episodes"]]
    chart.spans(episodes_s, _EPISODE_COLOUR)
    chart.line(seconds, level_uv, COLOURS["N"])
    chart.line(seconds, reference_uv, INK, is_dashed=True)


def _round_levels(low: float, high: float) -> list[float]:
    """Return a few round marks for a scale that takes in both values."""
    step = _round_step(high - low)
    first = math.floor(low / step)
    last = math.ceil(high / step)
    return [float(step * count) for count in range(first, last + 1)]


def _round_step(extent: float) -> int:
    """Return the least of 5, 10, 20, 50, 100 and so on that covers the extent in `_MOST_STEPS`."""
    for power in range(20):
        for leading in (5, 10, 20):
            step: int = leading * 10**power
            if extent <= _MOST_STEPS * step:
                return step
    raise ValueError(f"No scale covers a range of {extent}.")
