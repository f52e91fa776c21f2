"""Draw the RR series of a whole recording, with its episodes, its alarms and its unusable stretches."""

import numpy as np
from matplotlib.axes import Axes

from ecgnets._figures import mark_times, plain
from ecgnets.beats.results import Labels
from ecgnets.beats.strip_figure import (
    ALARMS,
    EPISODE_STYLES,
    EPISODE_WORDS,
    STRIP_S,
    UNUSABLE_STYLE,
    class_colours,
)

# More dots than this of one class only take longer to draw.
_MOST_DOTS = 30_000
_MARKERS = {"S": "^", "V": "x"}
# A longer interval is a pause, and would squash the others.
_LONGEST_DRAWN_S = 3.0


def draw_intervals(axes: Axes, beats: Labels, duration_s: float, strip_start_s: float) -> None:
    """Draw a dot for each beat, and a line where the strip from ``strip_start_s`` lies."""
    _draw_dots(axes, beats)
    _draw_bars(axes, beats)
    _draw_alarms(axes, beats)
    if duration_s > 2 * STRIP_S:
        axes.axvline(strip_start_s + STRIP_S / 2, color="0.4", linestyle=":", label="first strip")

    mark_times(axes, *beats.clock.axis(0, duration_s, most=8))
    axes.locator_params(axis="y", nbins=4)
    axes.set(ylabel="RR before the beat (s)", xlim=(0, duration_s))
    longest_s = min(np.nanmax(beats.rr_s, initial=1), _LONGEST_DRAWN_S)
    axes.set_ylim(0, 1.2 * longest_s)
    _draw_legend(axes)


def _dot_size(n_beats: int) -> int:
    if n_beats < 1000:
        return 5
    if n_beats < 10_000:
        return 3
    return 1


def _draw_dots(axes: Axes, beats: Labels) -> None:
    colours = class_colours(beats)
    present = [name for name in beats.classes if beats.counts[name]]
    # The rarer classes go on top.
    for name in sorted(present, key=lambda name: -beats.counts[name]):
        step = 1 + beats.counts[name] // _MOST_DOTS
        shown = np.flatnonzero(beats.labels == name)[::step]
        axes.plot(
            beats.time_s[shown],
            beats.rr_s[shown],
            _MARKERS.get(name, "."),
            markersize=_dot_size(len(beats)),
            color=colours[name],
            label=plain(name),
        )


def _draw_bars(axes: Axes, beats: Labels) -> None:
    """Shade the unusable stretches, and draw the episodes along the bottom. A bar is a start and a length."""
    in_shares_of_height = axes.get_xaxis_transform()
    if beats.unusable:
        bars = [(start / beats.fs, (stop - start) / beats.fs) for start, stop, _ in beats.unusable]
        axes.broken_barh(bars, (0, 1), transform=in_shares_of_height, label="unusable", **UNUSABLE_STYLE)
    for rhythm, words in EPISODE_WORDS.items():
        bars = [
            (episode.start_s, episode.duration_s) for episode in beats.episodes if episode.rhythm == rhythm
        ]
        if bars:
            axes.broken_barh(
                bars, (0, 0.07), transform=in_shares_of_height, label=words, **EPISODE_STYLES[rhythm]
            )


def _draw_alarms(axes: Axes, beats: Labels) -> None:
    """Put a marker along the top where each of the `ALARMS` begins."""
    for name, alarm in ALARMS.items():
        starts_s = [event.start_s for event in beats.events if event.event == name]
        if not starts_s:
            continue
        height = 0.9 if name == "pause" else 0.97
        axes.scatter(
            starts_s,
            np.full(len(starts_s), height),
            s=25,
            c=alarm.colour,
            marker=alarm.marker,
            transform=axes.get_xaxis_transform(),
            label=alarm.words,
            clip_on=False,
        )


def _draw_legend(axes: Axes) -> None:
    """Write the legend in one row above the axes, with markers that are large however small the dots are."""
    handles, _ = axes.get_legend_handles_labels()
    if not handles:
        return
    legend = axes.legend(
        frameon=False,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=12,
        fontsize=9,
        borderaxespad=0,
        columnspacing=1,
        handletextpad=0.3,
        handlelength=1.2,
    )
    for line in legend.get_lines():
        line.set_markersize(8)
