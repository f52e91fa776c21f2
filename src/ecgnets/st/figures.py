"""The page of a record: for each lead the ST trend, the shapes over time and their average beats."""

from collections.abc import Sequence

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
# A lead shows its commonest shapes, up to so many.
_MOST_SHAPES = 10
# A longer trend is thinned to so many points.
_MOST_POINTS = 4000
# The shapes are counted in up to so many bins of time.
_MOST_BINS = 300
# A short recording gets a bin for every so many beats.
_BEATS_IN_BIN = 3


def _colour(shape: int) -> str:
    if shape < 0:
        return "#999999"
    return COLOURS[shape % (len(COLOURS) - 1)]


def draw_record(leads: list[LeadResult], clock: WallClock, title: str) -> Figure:
    """Draw the first 16 leads. Each has its trend above its shapes, and its average beats to the right."""
    shown = leads[:_MOST_LEADS]
    longest_s = max(lead.duration_s for lead in shown)
    duration_s = max(longest_s, 1)
    figure = new_figure(13, 0.5 + 3.4 * len(shown))
    grid = figure.add_gridspec(2 * len(shown), 2, width_ratios=(3, 1.1), height_ratios=(2, 1.1) * len(shown))

    for index, lead in enumerate(shown):
        row = 2 * index
        trend_axes = figure.add_subplot(grid[row, 0], xlim=(0, duration_s))
        shape_axes = figure.add_subplot(grid[row + 1, 0], sharex=trend_axes)
        mark_times(shape_axes, *clock.axis(0, duration_s, most=10))
        trend_axes.tick_params(labelbottom=False)

        shapes = _commonest_shapes(lead)
        _draw_trend(trend_axes, lead)
        _draw_shapes(shape_axes, lead, shapes)
        average_axes = figure.add_subplot(grid[row : row + 2, 1])
        _draw_averages(average_axes, lead, shapes)

    heading = f"{plain(title)}: ST level and model-labelled shapes"
    if len(leads) > len(shown):
        heading += f" (the first {len(shown)} of {len(leads)} leads)"
    figure.suptitle(heading)
    return figure


def _commonest_shapes(lead: LeadResult) -> list[int]:
    shapes, counts = np.unique(lead.shapes, return_counts=True)
    commonest_first = shapes[np.argsort(-counts)]
    return commonest_first[:_MOST_SHAPES].tolist()


def _draw_trend(axes: Axes, lead: LeadResult) -> None:
    axes.set_title(f"lead {plain(lead.name)}", loc="left")
    axes.set_ylabel("ST level (µV)")
    if np.isnan(lead.level_uv).all():
        axes.text(0.5, 0.5, "no beat could be measured", ha="center", transform=axes.transAxes)
        return

    seconds = _seconds_to_draw(lead)
    level = lead.level_uv[seconds]
    reference = np.where(np.isfinite(level), lead.reference_uv[seconds], np.nan)
    least_uv = lead.settings.least_uv
    axes.plot(seconds, level, color="black", linewidth=0.8)
    axes.plot(seconds, reference, color=COLOURS[0], linewidth=1, label=f"reference ± {least_uv:g} µV")
    for limit in (reference - least_uv, reference + least_uv):
        axes.plot(seconds, limit, color=COLOURS[0], linewidth=0.8, linestyle=":")

    _mark_events(axes, lead)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, fontsize=9, borderaxespad=0
    )


def _seconds_to_draw(lead: LeadResult) -> np.ndarray:
    """Thin a long trend. Each point stands for several seconds, and is the one furthest from the reference."""
    deviation = np.abs(lead.level_uv - lead.reference_uv)
    step = len(deviation) // _MOST_POINTS + 1
    n_points = len(deviation) // step
    by_point = deviation[: n_points * step].reshape(-1, step)
    furthest = np.nan_to_num(by_point, nan=-1).argmax(1)
    return furthest + step * np.arange(n_points)


def _mark_events(axes: Axes, lead: LeadResult) -> None:
    """Mark the changes of posture, and shade the episodes, the doubtful ones and the unusable stretches."""
    postures_s = [shift.start_s for shift in lead.shifts if shift.kind == "posture"]
    if postures_s:
        top = np.full(len(postures_s), 0.97)
        axes.plot(
            postures_s, top, "v", color=COLOURS[3], transform=axes.get_xaxis_transform(), label="posture"
        )

    episodes = [(episode.start_s, episode.end_s) for episode in lead.episodes]
    doubtful = [(shift.start_s, shift.end_s) for shift in lead.shifts if shift.kind == "doubtful"]
    unusable = [(stretch.start / lead.fs, stretch.stop / lead.fs) for stretch in lead.unusable]
    _shade(axes, episodes, "episode", COLOURS[2])
    _shade(axes, doubtful, "doubtful", COLOURS[5])
    _shade(axes, unusable, "unusable", "0.4")


def _shade(axes: Axes, spans_s: Sequence[tuple[float, float]], label: str, colour: str) -> None:
    if not spans_s:
        return
    bars = [(start, stop - start) for start, stop in spans_s]
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.2, label=label)


def _draw_shapes(axes: Axes, lead: LeadResult, shapes: list[int]) -> None:
    """Draw a band for each shape, whose opacity is that shape's share of the beats at each time."""
    if not shapes:
        axes.set_yticks([])
        return
    n_bins = min(_MOST_BINS, len(lead.samples) // _BEATS_IN_BIN + 1)
    edges = np.linspace(0, lead.duration_s, n_bins + 1)
    all_counts, _ = np.histogram(lead.times_s, edges)

    rgba = np.zeros((len(shapes), n_bins, 4))
    for row, shape in enumerate(shapes):
        counts, _ = np.histogram(lead.times_s[lead.shapes == shape], edges)
        rgba[row, :, :3] = to_rgb(_colour(shape))
        rgba[row, :, 3] = counts / np.maximum(all_counts, 1)
    extent = (0, lead.duration_s, len(shapes) - 0.5, -0.5)
    axes.imshow(rgba, aspect="auto", interpolation="nearest", extent=extent)

    # The shape -1 takes the last name.
    names = [*lead.classes, UNKNOWN]
    labels = [f"{plain(names[shape])} {np.mean(lead.shapes == shape):.0%}" for shape in shapes]
    axes.set_yticks(range(len(shapes)), labels, fontsize=8)
    for label, shape in zip(axes.get_yticklabels(), shapes, strict=True):
        label.set_color(_colour(shape))


def _draw_averages(axes: Axes, lead: LeadResult, shapes: list[int]) -> None:
    times_ms = 1000 * (np.arange(LENGTH) - CENTRE) / RATE
    axes.axhline(0, color="0.8", linewidth=0.8)
    # The commonest shape is drawn last, on top.
    for shape in reversed(shapes):
        if shape in lead.averages:
            axes.plot(times_ms, lead.averages[shape], color=_colour(shape), linewidth=1.2)
    axes.set(xlabel="time from the QRS complex (ms)", ylabel="mV", xlim=(-200, 500))
    axes.set_title("average beat of each shape", fontsize=10)
