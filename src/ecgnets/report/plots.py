"""The report's small plots: the normal intervals, and the beat before and during an ST episode."""

from typing import Any

import numpy as np

from ecgnets._paper import SQUARE_MM, SQUARE_S, square_mv
from ecgnets.beats.heart_rate import NormalIntervals
from ecgnets.pages.markup import Markup, tag
from ecgnets.pages.words import COLOURS
from ecgnets.report.drawing import INK, boxes, line, paper, picture, rules, text
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S

_PLOT_MM = 42
_MARGIN_MM = 11
_BINS = 60
# The Poincaré plot's cells are shaded in so many steps, by the logarithm of their count.
_SHADES = 4
# An episode's beats are drawn twice as large as on paper, in so many large squares.
_ENLARGED = 2
_BEAT_SQUARES = 4


def draw_intervals(normal: NormalIntervals) -> list[Markup]:
    """Draw their histogram, and each against the next: the Poincaré plot."""
    intervals_ms = 1000 * normal.nn_s
    low = 100 * (intervals_ms.min() // 100)
    high = 100 * (intervals_ms.max() // 100 + 1)
    # Bins that hold unequal numbers of the sampling's steps would show a comb.
    resolution_ms = np.diff(np.unique(intervals_ms.round(3))).min(initial=high - low)
    bin_ms = resolution_ms * np.ceil((high - low) / _BINS / resolution_ms)
    bin_ms = min(bin_ms, (high - low) / 10)
    edges = np.arange(
        intervals_ms.min() - min(resolution_ms, bin_ms) / 2, intervals_ms.max() + bin_ms, bin_ms
    )
    places = (edges[:-1] - low) / (high - low) * _PLOT_MM
    cell = bin_ms / (high - low) * _PLOT_MM

    counts = np.histogram(intervals_ms, edges)[0]
    heights = _PLOT_MM * counts / counts.max()
    bars = [(x, _PLOT_MM - height, cell, height) for x, height in zip(places, heights, strict=True)]
    histogram = _framed([boxes(bars, COLOURS["N"])], (low, high), (0, counts.max()), "intervals")

    pairs = np.histogram2d(*normal.pairs_ms(), [edges, edges])[0]
    shades = np.ceil(_SHADES * np.log1p(pairs) / np.log1p(max(pairs.max(), 1)))
    cells = [
        boxes(
            [(places[x], _PLOT_MM - places[y] - cell, cell, cell) for x, y in np.argwhere(shades == shade)],
            COLOURS["N"],
            shade / _SHADES,
        )
        for shade in range(1, _SHADES + 1)
    ]
    return [histogram, _framed(cells, (low, high), (low, high), "the next, ms")]


def draw_episode(episode: dict[str, Any]) -> Markup:
    """Draw the average beat before an episode of `st_content` in black, and that at its extreme in colour."""
    beats_mv = np.array([episode["beforeUv"], episode["duringUv"]], float) / 1000
    known = np.append(beats_mv[np.isfinite(beats_mv)], 0)
    step_mv = square_mv(np.ptp(known), _BEAT_SQUARES)
    size = _BEAT_SQUARES * SQUARE_MM
    x = (OUTLINE_TIMES_S - OUTLINE_TIMES_S[0]) / SQUARE_S * SQUARE_MM
    before, during = size / 2 - (beats_mv - (known.min() + known.max()) / 2) / step_mv * SQUARE_MM
    traces = [line(x, before, INK, 0.12), line(x, during, COLOURS["V"], 0.2)]
    enlarged = tag("g", *paper(0, 0, size, size), *traces, transform=f"scale({_ENLARGED})")
    scale = text(0, _ENLARGED * size + 3, f"Large square: {SQUARE_S} s by {step_mv:g} mV", style="small")
    return picture(
        _ENLARGED * size + 2, _ENLARGED * size + 4, "The beat before and during an episode", [enlarged, scale]
    )


def _framed(marks: list[Markup], across: tuple[float, float], up: tuple[float, float], name: str) -> Markup:
    size = _PLOT_MM
    parts = [
        rules([0, size], [0, size], (0, 0, size, size), "#bbbbbb"),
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
