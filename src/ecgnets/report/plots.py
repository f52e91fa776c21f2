"""The report's small plots: the normal intervals, and the beat before and during an ST episode."""

from typing import Any

import numpy as np

from ecgnets._paper import SQUARE_MM, SQUARE_S, square_mv
from ecgnets.beats.heart_rate import NormalIntervals
from ecgnets.pages.markup import Markup, tag
from ecgnets.pages.words import COLOURS
from ecgnets.report.drawing import INK, boxes, line, paper, picture, rules, text
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S

# The side of a square plot of the intervals.
_PLOT_MM = 42
# The room to its left, for the labels.
_MARGIN_MM = 11
_FRAME_COLOUR = "#bbbbbb"
# The axes of the intervals begin and end at multiples of this.
_AXIS_STEP_MS = 100
# An axis is cut into about so many bins.
_BINS = 60
# However coarse the sampling, it has so many.
_FEWEST_BINS = 10
# The Poincaré plot's cells are shaded in so many steps, by the logarithm of their count.
_SHADES = 4
# An episode's beats are drawn so many times as large as on paper.
_ENLARGED = 2
# Their paper is so many large squares wide and high.
_BEAT_SQUARES = 4


def draw_intervals(normal: NormalIntervals) -> list[Markup]:
    """Draw their histogram, and each against the next: the Poincaré plot."""
    intervals_ms = 1000 * normal.nn_s
    low_ms = _AXIS_STEP_MS * (intervals_ms.min() // _AXIS_STEP_MS)
    high_ms = _AXIS_STEP_MS * (intervals_ms.max() // _AXIS_STEP_MS + 1)
    limits_ms = (low_ms, high_ms)
    range_ms = high_ms - low_ms

    edges_ms, bin_ms = _bins(intervals_ms, range_ms)
    starts_mm = (edges_ms[:-1] - low_ms) / range_ms * _PLOT_MM
    bin_mm = bin_ms / range_ms * _PLOT_MM

    counts = np.histogram(intervals_ms, edges_ms)[0]
    bars = _histogram_bars(counts, starts_mm, bin_mm)
    histogram = _framed([bars], across=limits_ms, up=(0, counts.max()), name="intervals")

    pair_counts = np.histogram2d(*normal.pairs_ms(), [edges_ms, edges_ms])[0]
    cells = _poincare_cells(pair_counts, starts_mm, bin_mm)
    poincare = _framed(cells, across=limits_ms, up=limits_ms, name="the next, ms")
    return [histogram, poincare]


def draw_episode(episode: dict[str, Any]) -> Markup:
    """Draw the average beat before an episode of `st_content` in black, and that at its extreme in colour."""
    beats_mv = np.array([episode["beforeUv"], episode["duringUv"]], float) / 1000
    # The paper always takes in the zero level.
    known_mv = np.append(beats_mv[np.isfinite(beats_mv)], 0)
    step_mv = square_mv(np.ptp(known_mv), _BEAT_SQUARES)
    middle_mv = (known_mv.min() + known_mv.max()) / 2

    size = _BEAT_SQUARES * SQUARE_MM
    x = (OUTLINE_TIMES_S - OUTLINE_TIMES_S[0]) / SQUARE_S * SQUARE_MM
    above_middle_mm = (beats_mv - middle_mv) / step_mv * SQUARE_MM
    y_before, y_during = size / 2 - above_middle_mm
    traces = [line(x, y_before, INK, width=0.12), line(x, y_during, COLOURS["V"], width=0.2)]

    enlarged = tag("g", *paper(0, 0, size, size), *traces, transform=f"scale({_ENLARGED})")
    side_mm = _ENLARGED * size
    scale = text(0, side_mm + 3, f"Large square: {SQUARE_S} s by {step_mv:g} mV", style="small")
    return picture(side_mm + 2, side_mm + 4, "The beat before and during an episode", [enlarged, scale])


def _bins(intervals_ms: np.ndarray, range_ms: float) -> tuple[np.ndarray, float]:
    """Return the edges and the width of the bins, in ms.

    Intervals are whole numbers of samples. Bins that hold unequal numbers of those steps would show a comb.
    """
    distinct_ms = np.unique(intervals_ms.round(3))
    resolution_ms = np.diff(distinct_ms).min(initial=range_ms)
    steps_a_bin = np.ceil(range_ms / _BINS / resolution_ms)
    bin_ms = min(resolution_ms * steps_a_bin, range_ms / _FEWEST_BINS)

    # The edges lie between the values that an interval can have.
    first_edge_ms = intervals_ms.min() - min(resolution_ms, bin_ms) / 2
    return np.arange(first_edge_ms, intervals_ms.max() + bin_ms, bin_ms), bin_ms


def _histogram_bars(counts: np.ndarray, starts_mm: np.ndarray, bin_mm: float) -> Markup:
    heights = _PLOT_MM * counts / counts.max()
    bars = [(x, _PLOT_MM - height, bin_mm, height) for x, height in zip(starts_mm, heights, strict=True)]
    return boxes(bars, COLOURS["N"])


def _poincare_cells(pair_counts: np.ndarray, starts_mm: np.ndarray, bin_mm: float) -> list[Markup]:
    """Draw the counts ``(bins, bins of the next interval)``, with one element for each shade."""
    largest_count = max(pair_counts.max(), 1)
    shades = np.ceil(_SHADES * np.log1p(pair_counts) / np.log1p(largest_count))
    tops_mm = _PLOT_MM - starts_mm - bin_mm

    layers = []
    for shade in range(1, _SHADES + 1):
        bins = np.argwhere(shades == shade)
        cells = [(starts_mm[across], tops_mm[up], bin_mm, bin_mm) for across, up in bins]
        layers.append(boxes(cells, COLOURS["N"], opacity=shade / _SHADES))
    return layers


def _framed(marks: list[Markup], across: tuple[float, float], up: tuple[float, float], name: str) -> Markup:
    """Put marks in a frame whose axes have the limits ``across`` and ``up``. ``name`` is the upright axis's."""
    size = _PLOT_MM
    parts = [
        rules([0, size], [0, size], (0, 0, size, size), _FRAME_COLOUR),
        *marks,
        text(0, size + 3, f"{across[0]:.0f}", "middle", "small"),
        text(size, size + 3, f"{across[1]:.0f}", "middle", "small"),
        text(size / 2, size + 3, "NN interval, ms", "middle", "small"),
        text(-1, size, f"{up[0]:.0f}", "end", "small"),
        text(-1, 1, f"{up[1]:.0f}", "end", "small"),
        tag("g", text(-size / 2, -2, name, "middle", "small"), transform="rotate(-90)"),
    ]
    plot = tag("g", *parts, transform=f"translate({_MARGIN_MM} 2)")
    return picture(size + _MARGIN_MM + 4, size + 7, f"NN intervals against {name}", [plot])
