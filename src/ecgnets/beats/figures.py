"""Figures of labelled beats: a record's overview, one beat's explanation, and a score's tally."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import (
    COLOURS,
    draw_paper,
    mark_times,
    new_figure,
    new_sheet,
    place_axes,
    plain,
    save_figure,
)
from ecgnets._paper import SQUARE_S, square_mv
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.events import Event, longest
from ecgnets.beats.results import Explanation, Labels
from ecgnets.signal.pieces import Sliceable

_STRIP_S = 10
# More dots than this of one class only take longer to draw.
_MOST_DOTS = 30_000
_MARKERS = {"S": "^", "V": "x"}
_UNUSABLE: dict[str, Any] = {"color": "0.85", "linewidth": 0, "zorder": 0}
_EPISODES: dict[str, tuple[str, dict[str, Any]]] = {
    "afib": ("atrial fibrillation", {"color": "0.2", "linewidth": 0.5}),
    "aflutter": (
        "atrial flutter",
        {"facecolor": "white", "edgecolor": "0.2", "hatch": "////", "linewidth": 0.5},
    ),
}
# The events that must never be overlooked: their words, their colour, and their marker in the RR series.
_ALARMING = {
    "pause": ("pause", "#7b3294", "v"),
    "ventricular_run": ("ventricular run", "#b2182b", "D"),
    "ventricular_flutter": ("ventricular flutter?", "#b2182b", "*"),
}
# A longer interval is a pause, and would squash the others in the RR series.
_LONGEST_DRAWN_S = 3.0
# Between the labels of closer beats there is no room for the interval's ms.
_SHORTEST_WRITTEN_S = 0.3
# In inches: the figure's width, where its panels begin, and their width.
_WIDTH = 12
_LEFT = 0.8
_PANEL_WIDTH = 11
# A strip is so many large squares high. The first is for the labels.
_STRIP_SQUARES = 9
_STRIP_HEIGHT = _STRIP_SQUARES * _PANEL_WIDTH * SQUARE_S / _STRIP_S
# From the top of one panel to the top of the next, with room for its axis and the next one's title.
_ROW = _STRIP_HEIGHT + 0.8


def draw_overview(beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """A labelled strip where most happens, the longest pause and run, the RR series, and the average beats."""
    duration_s = len(ecg) / beats.fs
    start_s = _liveliest_strip(beats, duration_s)
    worst = [event for name in _ALARMING if (event := longest(beats.events, name))]
    # One strip shows all of a short recording, with its intervals.
    is_long = duration_s > _STRIP_S
    n_rows = 3 + len(worst) if is_long else 2
    figure = new_sheet(_WIDTH, 0.3 + n_rows * _ROW)
    _set_title(figure, title, beats)
    _draw_strip(_panel(figure, 0), beats, ecg, start_s)
    if is_long:
        for row, event in enumerate(worst, 1):
            _draw_longest(_panel(figure, row), beats, ecg, event)
        _draw_intervals(_panel(figure, n_rows - 2), beats, duration_s, start_s)
    panels = _small_panels(figure, n_rows - 1, len(beats.averages))
    for axes, (name, average) in zip(panels, beats.averages.items(), strict=True):
        count = beats.counts[name]
        colour = _colours(beats)[name]
        axes.set_title(f"{plain(name)}: {count:,} beat{'s' * (count != 1)}", color=colour, y=1)
        axes.plot(1000 * beats.average_times_s, average, color=colour)
    if panels:
        panels[0].set_ylabel("average beat (mV)")
    return figure


def draw_explanations(explanations: list[Explanation], beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """For each beat, its strip, and beside it the average training beat of each unit that decided it."""
    figure = new_sheet(_WIDTH, 0.3 + 2 * len(explanations) * _ROW)
    _set_title(figure, title, beats)
    colours = _colours(beats)
    for number, beat in enumerate(explanations):
        strip = _panel(figure, 2 * number)
        _draw_strip(strip, beats, ecg, max(beat.time_s - _STRIP_S / 2, 0))
        strip.axvspan(
            beat.time_s - 0.2, beat.time_s + 0.3, color=colours[beat.label], alpha=0.15, linewidth=0
        )
        strip.set_title(plain(beat.headline), fontsize=10)
        panels = _small_panels(figure, 2 * number + 1, len(beat.units))
        for axes, unit in zip(panels, beat.units, strict=True):
            axes.plot(1000 * beat.times_s, beat.waveform, color="0.6", linewidth=1, label="this beat")
            axes.plot(1000 * beat.times_s, unit.average, color=colours[unit.label], label="unit's average")
            axes.set_title(plain(unit))
        panels[0].set_ylabel(plain(beat.waveform_unit), fontsize=9)
        panels[0].legend(frameon=False, fontsize=9)
    return figure


def draw_tally(counts: np.ndarray, title: str, path: str | Path) -> None:
    """Counts, shaded by their share of the reference's class."""
    figure = new_figure(6.5, 6)
    axes = figure.subplots()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        if min(row, column) < len(CLASSES):
            colour = "white" if shares[row, column] > 0.6 else "black"
            axes.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(counts)), [*CLASSES, "missed"])
    axes.set_yticks(range(len(counts)), [*CLASSES, "no beat"])
    axes.set(title=title, xlabel="the model's label", ylabel="reference")
    save_figure(figure, path)


def _set_title(figure: Figure, title: str, beats: Labels) -> None:
    since = f", from {beats.clock.stamp()}" if beats.clock else ""
    figure.suptitle(plain(title) + since, y=1 - 0.08 / figure.get_figheight())


def _panel(figure: Figure, row: int, left: float = _LEFT, width: float = _PANEL_WIDTH) -> Axes:
    axes = place_axes(figure, left, 0.55 + row * _ROW, width, _STRIP_HEIGHT)
    # Left to itself, matplotlib measures every tick's label to place these.
    axes.xaxis.set_label_coords(0.5, -0.15)
    axes.yaxis.set_label_coords(-0.55 / width, 0.5)
    return axes


def _small_panels(figure: Figure, row: int, count: int) -> list[Axes]:
    """Side by side, for a beat each, on one scale."""
    pitch = _PANEL_WIDTH / max(count, 3)
    panels = [_panel(figure, row, _LEFT + column * pitch, pitch - 0.25) for column in range(count)]
    for axes in panels:
        axes.set_xlabel("time from the QRS (ms)")
        axes.locator_params(nbins=4)
    for axes in panels[1:]:
        axes.sharey(panels[0])
        axes.tick_params(labelleft=False)
    return panels


def _colours(beats: Labels) -> dict[str, str]:
    # N, S, V, F and Q keep their colours in a model that lacks some of them.
    names = CLASSES if set(beats.classes) <= set(CLASSES) else beats.classes
    return {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(names)}


def _liveliest_strip(beats: Labels, duration_s: float) -> float:
    """The start of the strip with sure beats of the most classes."""
    if not len(beats.samples):
        return 0
    strips = (beats.time_s // _STRIP_S).astype(int)
    merit = np.bincount(strips, beats.confidence) / np.bincount(strips).clip(1)
    for name in beats.classes:
        merit += np.bincount(strips, (beats.labels == name) & (beats.confidence > 0.7)) > 0
    return float(np.clip(merit.argmax() * _STRIP_S, 0, max(duration_s - _STRIP_S, 0)))


def _draw_longest(axes: Axes, beats: Labels, ecg: Sliceable, event: Event) -> None:
    # A long event is shown from its onset.
    lead_in_s = max((_STRIP_S - event.duration_s) / 2, _STRIP_S / 5)
    start_s = np.clip(event.start_s - lead_in_s, 0, len(ecg) / beats.fs - _STRIP_S)
    _draw_strip(axes, beats, ecg, float(start_s))
    words, colour, _ = _ALARMING[event.event]
    size = (
        f"{event.beats:,} beats at {event.heart_rate_bpm:.0f} a minute"
        if event.beats
        else f"{event.duration_s:.1f} s"
    )
    onset = beats.clock.time_of_day(event.start_s) if beats.clock else f"{event.start_s:.1f} s"
    axes.set_title(f"the longest {words.rstrip('?')}: {size}, from {onset}", color=colour, loc="left")


def _draw_strip(axes: Axes, beats: Labels, ecg: Sliceable, start_s: float) -> None:
    start = round(start_s * beats.fs)
    stop = min(round((start_s + _STRIP_S) * beats.fs), len(ecg))
    signal = ecg[start:stop]
    _rule_strip(axes, signal, start_s)
    mark_times(axes, *beats.clock.axis(start_s, start_s + _STRIP_S, most=5))
    axes.plot(np.arange(start, stop) / beats.fs, signal, color="0.1", linewidth=0.8)
    colours = _colours(beats)
    for index in range(*np.searchsorted(beats.samples, [start, stop])):
        label = beats.labels[index]
        place = axes.get_xaxis_transform()
        axes.text(
            beats.time_s[index],
            0.91,
            plain(label),
            color=colours[label],
            ha="center",
            weight="bold",
            transform=place,
        )
        middle_s = beats.time_s[index] - beats.rr_s[index] / 2
        if middle_s > start_s + 0.1 and beats.rr_s[index] > _SHORTEST_WRITTEN_S:
            interval = f"{1000 * beats.rr_s[index]:.0f}"
            axes.text(middle_s, 0.92, interval, color="0.35", fontsize=7, ha="center", transform=place)
    for first, last, _ in beats.unusable:
        if first < stop and last > start:
            axes.axvspan(first / beats.fs, last / beats.fs, **_UNUSABLE)
    for episode in beats.episodes:
        if episode.start_s < stop / beats.fs and episode.end_s > start_s:
            words, style = _EPISODES[episode.rhythm]
            axes.axvspan(episode.start_s, episode.end_s, 0, 0.025, **style)
            axes.text(max(episode.start_s, start_s) + 0.05, 0.04, words, transform=axes.get_xaxis_transform())
    for event in beats.events:
        if event.event in _ALARMING and event.start_s < stop / beats.fs and event.end_s > start_s:
            words, colour, _ = _ALARMING[event.event]
            axes.axvspan(event.start_s, event.end_s, color=colour, alpha=0.08, linewidth=0)
            left_s = max(event.start_s, start_s) + 0.15
            # A slow run may hold pauses.
            height = 0.1 if event.event == "pause" else 0.8
            axes.text(left_s, height, words, color=colour, transform=axes.get_xaxis_transform(), clip_on=True)


def _rule_strip(axes: Axes, signal: np.ndarray, start_s: float) -> None:
    """Set the limits and draw ECG paper, at 10 mm/mV if the signal fits below the labels."""
    known = signal[np.isfinite(signal)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    step_mv = square_mv(high - low, _STRIP_SQUARES - 1)
    bottom = (low + high - (_STRIP_SQUARES - 1) * step_mv) / 2
    top = bottom + _STRIP_SQUARES * step_mv
    axes.set(xlim=(start_s, start_s + _STRIP_S), ylim=(bottom, top), yticks=[])
    axes.set_ylabel(f"large square:\n0.2 s by {step_mv:g} mV")
    axes.yaxis.set_label_coords(-0.01, 0.5)
    draw_paper(axes, [(start_s, start_s + _STRIP_S, bottom, top)], (SQUARE_S, step_mv))


def _draw_intervals(axes: Axes, beats: Labels, duration_s: float, strip_s: float) -> None:
    size = 5 if len(beats.samples) < 1000 else 3 if len(beats.samples) < 10_000 else 1
    colours = _colours(beats)
    # The rarer classes go on top.
    for name in sorted(beats.classes, key=lambda name: -beats.counts[name]):
        if count := beats.counts[name]:
            shown = np.flatnonzero(beats.labels == name)[:: 1 + count // _MOST_DOTS]
            axes.plot(
                beats.time_s[shown],
                beats.rr_s[shown],
                _MARKERS.get(name, "."),
                ms=size,
                color=colours[name],
                label=plain(name),
            )
    if beats.unusable:
        spans = [(start / beats.fs, (stop - start) / beats.fs) for start, stop, _ in beats.unusable]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), label="unusable", **_UNUSABLE)
    for rhythm, (words, style) in _EPISODES.items():
        if bars := [(e.start_s, e.duration_s) for e in beats.episodes if e.rhythm == rhythm]:
            axes.broken_barh(bars, (0, 0.07), transform=axes.get_xaxis_transform(), label=words, **style)
    for name, (words, colour, marker) in _ALARMING.items():
        if starts := [event.start_s for event in beats.events if event.event == name]:
            along_the_top = axes.get_xaxis_transform()
            heights = np.full(len(starts), 0.9 if name == "pause" else 0.97)
            axes.scatter(
                starts,
                heights,
                25,
                colour,
                marker=marker,
                transform=along_the_top,
                label=words,
                clip_on=False,
            )
    if duration_s > 2 * _STRIP_S:
        axes.axvline((strip_s + _STRIP_S / 2), color="0.4", linestyle=":", label="first strip")
    mark_times(axes, *beats.clock.axis(0, duration_s, most=8))
    axes.locator_params(axis="y", nbins=4)
    axes.set(ylabel="RR before the beat (s)", xlim=(0, duration_s))
    axes.set_ylim(0, 1.2 * min(np.nanmax(beats.rr_s, initial=1), _LONGEST_DRAWN_S))
    if not axes.get_legend_handles_labels()[0]:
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
