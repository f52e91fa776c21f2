"""The page of a record: for each lead the ST trend, the shapes over time and their average beats."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from ecgnets._figures import COLOURS, mark_times, new_figure, plain
from ecgnets.io.clock.wall import WallClock
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.lead_result import LeadResult
from ecgnets.st.shapes import UNKNOWN

_MOST_LEADS = 16
_MOST_SHAPES = 10
_MOST_POINTS = 4000
_BINS = 300


def _colour(shape: int) -> str:
    return "#999999" if shape < 0 else COLOURS[shape % (len(COLOURS) - 1)]


def draw_record(leads: list[LeadResult], clock: WallClock, title: str) -> Figure:
    """Draw the first 16 leads."""
    shown = leads[:_MOST_LEADS]
    duration_s = max(max(lead.duration_s for lead in shown), 1)
    figure = new_figure(13, 0.5 + 3.4 * len(shown))
    grid = figure.add_gridspec(2 * len(shown), 2, width_ratios=(3, 1.1), height_ratios=(2, 1.1) * len(shown))
    for row, lead in enumerate(shown):
        trend = figure.add_subplot(grid[2 * row, 0], xlim=(0, duration_s))
        shapes = figure.add_subplot(grid[2 * row + 1, 0], sharex=trend)
        mark_times(shapes, *clock.axis(0, duration_s, most=10))
        trend.tick_params(labelbottom=False)
        found, counts = np.unique(lead.shapes, return_counts=True)
        commonest = found[np.argsort(-counts)][:_MOST_SHAPES].tolist()
        _draw_trend(trend, lead)
        _draw_shapes(shapes, lead, commonest, [*lead.classes, UNKNOWN])
        _draw_averages(figure.add_subplot(grid[2 * row : 2 * row + 2, 1]), lead, commonest)
    left_out = f" (the first {len(shown)} of {len(leads)} leads)" * (len(leads) > len(shown))
    figure.suptitle(f"{plain(title)}: ST level and model-labelled shapes{left_out}")
    return figure


def _draw_trend(axes: Axes, lead: LeadResult) -> None:
    axes.set_title(f"lead {plain(lead.name)}", loc="left")
    axes.set_ylabel("ST level (µV)")
    level = lead.level_uv
    reference = lead.reference_uv
    least_uv = lead.settings.least_uv
    if np.isnan(level).all():
        axes.text(0.5, 0.5, "no beat could be measured", ha="center", transform=axes.transAxes)
        return
    # Each point of a long trend stands for several seconds, and keeps their extreme.
    step = len(level) // _MOST_POINTS + 1
    pieces = np.abs(level - reference)[: len(level) // step * step].reshape(-1, step)
    extremes = np.nan_to_num(pieces, nan=-1).argmax(1) + step * np.arange(len(pieces))
    times = extremes
    reference = np.where(np.isfinite(level), reference, np.nan)[extremes]
    axes.plot(times, level[extremes], color="black", linewidth=0.8)
    axes.plot(times, reference, color=COLOURS[0], linewidth=1, label=f"reference ± {least_uv:g} µV")
    for sign in (-1, 1):
        axes.plot(times, reference + sign * least_uv, color=COLOURS[0], linewidth=0.8, linestyle=":")
    if steps := [shift.start_s for shift in lead.shifts if shift.kind == "posture"]:
        top = np.full(len(steps), 0.97)
        axes.plot(steps, top, "v", color=COLOURS[3], transform=axes.get_xaxis_transform(), label="posture")
    spans: dict[tuple[str, str], list[tuple[float, float]]] = {
        ("episode", COLOURS[2]): [(e.start_s, e.end_s) for e in lead.episodes],
        ("doubtful", COLOURS[5]): [(s.start_s, s.end_s) for s in lead.shifts if s.kind == "doubtful"],
        ("unusable", "0.4"): [(s.start / lead.fs, s.stop / lead.fs) for s in lead.unusable],
    }
    for (label, colour), found in spans.items():
        if found:
            bars = [(start, (stop - start)) for start, stop in found]
            axes.broken_barh(
                bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.2, label=label
            )
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, fontsize=9, borderaxespad=0
    )


def _draw_shapes(axes: Axes, lead: LeadResult, shapes: list[int], names: list[str]) -> None:
    if not shapes:
        axes.set_yticks([])
        return
    edges = np.linspace(0, lead.duration_s, min(_BINS, len(lead.samples) // 3 + 1) + 1)
    beats = np.maximum(np.histogram(lead.times_s, edges)[0], 1)
    image = np.zeros((len(shapes), len(beats), 4))
    for row, shape in enumerate(shapes):
        image[row, :, :3] = to_rgb(_colour(shape))
        image[row, :, 3] = np.histogram(lead.times_s[lead.shapes == shape], edges)[0] / beats
    extent = (0, lead.duration_s, len(shapes) - 0.5, -0.5)
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    labels = [f"{plain(names[shape])} {np.mean(lead.shapes == shape):.0%}" for shape in shapes]
    axes.set_yticks(range(len(shapes)), labels, fontsize=8)
    for label, shape in zip(axes.get_yticklabels(), shapes, strict=True):
        label.set_color(_colour(shape))


def _draw_averages(axes: Axes, lead: LeadResult, shapes: list[int]) -> None:
    axes.axhline(0, color="0.8", linewidth=0.8)
    for shape in reversed(shapes):
        if shape in lead.averages:
            axes.plot(
                1000 * (np.arange(LENGTH) - CENTRE) / RATE,
                lead.averages[shape],
                color=_colour(shape),
                linewidth=1.2,
            )
    axes.set(xlabel="time from the QRS complex (ms)", ylabel="mV", xlim=(-200, 500))
    axes.set_title("average beat of each shape", fontsize=10)
