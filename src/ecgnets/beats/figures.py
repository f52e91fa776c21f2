"""Figures of labelled beats: a record's overview, one beat's explanation, and a score's tally."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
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


def draw_overview(beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """A labelled strip where most happens, the longest pause and run, the RR series, and the average beats."""
    duration_s = len(ecg) / beats.fs
    start_s = _liveliest_strip(beats, duration_s)
    worst = [event for name in _ALARMING if (event := longest(beats.events, name))]
    # In a short strip they are already in view.
    worst = worst if duration_s > _STRIP_S else []
    heights = [2.8, *[2.2] * len(worst), 2.8, 2.8]
    figure = new_figure(13, sum(heights))
    figure.suptitle(plain(title))
    top, *others, middle, bottom = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    _draw_strip(top.subplots(), beats, ecg, start_s)
    for panel, event in zip(others, worst, strict=True):
        _draw_longest(panel.subplots(), beats, ecg, event)
    _draw_intervals(middle.subplots(), beats, duration_s, start_s)
    panels = bottom.subplots(1, max(len(beats.averages), 3), sharey=True)
    for axes, (name, average) in zip(panels, beats.averages.items(), strict=False):
        count, colour = beats.counts[name], _colours(beats)[name]
        axes.set_title(f"{plain(name)}: {count:,} beat{'s' * (count != 1)}", color=colour)
        axes.plot(1000 * beats.average_times_s, average, color=colour)
        axes.set_xlabel("time from the QRS (ms)")
    for axes in panels[len(beats.averages) :]:
        axes.set_visible(False)
    panels[0].set_ylabel("average beat (mV)")
    return figure


def draw_explanations(explanations: list[Explanation], beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """For each beat, its strip, and beside it the average training beat of each unit that decided it."""
    figure = new_figure(13, 5.4 * len(explanations))
    figure.suptitle(plain(title))
    colours = _colours(beats)
    for panel, beat in zip(
        figure.subfigures(len(explanations), squeeze=False)[:, 0], explanations, strict=True
    ):
        top, bottom = panel.subfigures(2, 1)
        strip = top.subplots()
        _draw_strip(strip, beats, ecg, max(beat.time_s - _STRIP_S / 2, 0))
        strip.axvspan(
            beat.time_s - 0.2, beat.time_s + 0.3, color=colours[beat.label], alpha=0.15, linewidth=0
        )
        strip.set_title(plain(beat.headline))
        panels = bottom.subplots(1, len(beat.units), sharey=True, squeeze=False)[0]
        for axes, unit in zip(panels, beat.units, strict=True):
            axes.plot(1000 * beat.times_s, beat.waveform, color="0.6", linewidth=1, label="this beat")
            axes.plot(1000 * beat.times_s, unit.average, color=colours[unit.label], label="unit's average")
            axes.set(title=plain(unit), xlabel="time from the QRS (ms)")
        panels[0].set_ylabel(plain(beat.waveform_unit))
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
    axes.set_title(
        f"the longest {words.rstrip('?')}: {size}, from {event.start_s:.1f} s", color=colour, loc="left"
    )


def _draw_strip(axes: Axes, beats: Labels, ecg: Sliceable, start_s: float) -> None:
    start, stop = round(start_s * beats.fs), min(round((start_s + _STRIP_S) * beats.fs), len(ecg))
    axes.plot(np.arange(start, stop) / beats.fs, ecg[start:stop], color="0.15", linewidth=0.8)
    colours = _colours(beats)
    for index in range(*np.searchsorted(beats.samples, [start, stop])):
        label, place = beats.labels[index], axes.get_xaxis_transform()
        axes.text(
            beats.time_s[index],
            0.93,
            plain(label),
            color=colours[label],
            ha="center",
            weight="bold",
            transform=place,
        )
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
            axes.text(left_s, 0.8, words, color=colour, transform=axes.get_xaxis_transform(), clip_on=True)
    low, high = axes.get_ylim()
    axes.set(xlabel="time (s)", ylabel="mV", xlim=(start / beats.fs, stop / beats.fs))
    axes.set_ylim(low - 0.1 * (high - low) * bool(beats.episodes), high + 0.12 * (high - low))
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")


def _draw_intervals(axes: Axes, beats: Labels, duration_s: float, strip_s: float) -> None:
    unit, seconds = ("h", 3600) if duration_s > 3 * 3600 else ("min", 60) if duration_s > 180 else ("s", 1)
    size = 5 if len(beats.samples) < 1000 else 3 if len(beats.samples) < 10_000 else 1
    colours = _colours(beats)
    # The rarer classes go on top.
    for name in sorted(beats.classes, key=lambda name: -beats.counts[name]):
        if count := beats.counts[name]:
            shown = np.flatnonzero(beats.labels == name)[:: 1 + count // _MOST_DOTS]
            axes.plot(
                beats.time_s[shown] / seconds,
                beats.rr_s[shown],
                _MARKERS.get(name, "."),
                ms=size,
                color=colours[name],
                label=plain(name),
            )
    if beats.unusable:
        spans = [
            (start / beats.fs / seconds, (stop - start) / beats.fs / seconds)
            for start, stop, _ in beats.unusable
        ]
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), label="unusable", **_UNUSABLE)
    for rhythm, (words, style) in _EPISODES.items():
        if bars := [
            (e.start_s / seconds, e.duration_s / seconds) for e in beats.episodes if e.rhythm == rhythm
        ]:
            axes.broken_barh(bars, (0, 0.07), transform=axes.get_xaxis_transform(), label=words, **style)
    for name, (words, colour, marker) in _ALARMING.items():
        if starts := [event.start_s / seconds for event in beats.events if event.event == name]:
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
        axes.axvline((strip_s + _STRIP_S / 2) / seconds, color="0.4", linestyle=":", label="first strip")
    axes.set(xlabel=f"time ({unit})", ylabel="RR before the beat (s)", xlim=(0, duration_s / seconds))
    axes.set_ylim(0, 1.2 * min(np.nanmax(beats.rr_s, initial=1), _LONGEST_DRAWN_S))
    legend = axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    for line in legend.get_lines():
        line.set_markersize(8)
