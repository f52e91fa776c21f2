"""Figures of labelled beats: a record's overview, one beat's explanation, and a score's tally.

The first two are sheets of rows of one height, which are placed in inches. That keeps the squares of the ECG paper
square, and spares matplotlib's slow layout.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import new_figure, new_sheet, place_axes, plain, save_figure
from ecgnets._paper import SQUARE_S
from ecgnets.beats.ec57 import CLASSES, NO_BEAT
from ecgnets.beats.events import Event, longest
from ecgnets.beats.interval_figure import draw_intervals
from ecgnets.beats.results import Explanation, Labels
from ecgnets.beats.strip_figure import ALARMS, STRIP_S, STRIP_SQUARES, class_colours, draw_strip
from ecgnets.signal.pieces import Sliceable

# All in inches.
_SHEET_WIDTH = 12
_TITLE_HEIGHT = 0.3
_PANEL_LEFT = 0.8
_FIRST_PANEL_TOP = 0.55
_PANEL_WIDTH = 11
_PANEL_HEIGHT = STRIP_SQUARES * _PANEL_WIDTH * SQUARE_S / STRIP_S
_SMALL_PANEL_GAP = 0.25
# From the top of one panel to the top of the next, with room for its axis and the next one's title.
_ROW_HEIGHT = _PANEL_HEIGHT + 0.8

# A row is divided for at least so many small panels, so that one alone is not stretched.
_FEWEST_COLUMNS = 3
# A beat above this confidence may decide which strip is shown.
_SURE = 0.7
# White figures stand on a cell of the tally that is shaded for more than this share.
_DARK_SHARE = 0.6


def draw_overview(beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """Draw a labelled strip where most happens, the longest pause and run, the RR series, and the average beats."""
    duration_s = len(ecg) / beats.fs
    start_s = _liveliest_strip(beats, duration_s)
    longest_of_each = (longest(beats.events, name) for name in ALARMS)
    worst_events = [event for event in longest_of_each if event]

    # One strip shows all of a short recording, with its intervals.
    is_long = duration_s > STRIP_S
    n_rows = 3 + len(worst_events) if is_long else 2
    figure = _new_titled_sheet(n_rows, title, beats)
    draw_strip(_panel(figure, 0), beats, ecg, start_s)
    if is_long:
        for row, event in enumerate(worst_events, start=1):
            _draw_longest(_panel(figure, row), beats, ecg, event)
        draw_intervals(_panel(figure, n_rows - 2), beats, duration_s, start_s)
    _draw_averages(_small_panels(figure, n_rows - 1, len(beats.averages)), beats)
    return figure


def draw_explanations(explanations: list[Explanation], beats: Labels, ecg: Sliceable, title: str) -> Figure:
    """Draw for each beat its strip, and below that the average training beat of each unit that decided it."""
    figure = _new_titled_sheet(2 * len(explanations), title, beats)
    colours = class_colours(beats)
    for number, beat in enumerate(explanations):
        strip = _panel(figure, 2 * number)
        draw_strip(strip, beats, ecg, start_s=max(beat.time_s - STRIP_S / 2, 0))
        strip.axvspan(
            beat.time_s - 0.2, beat.time_s + 0.3, color=colours[beat.label], alpha=0.15, linewidth=0
        )
        strip.set_title(plain(beat.headline), fontsize=10)

        panels = _small_panels(figure, 2 * number + 1, len(beat.units))
        times_ms = 1000 * beat.times_s
        for axes, unit in zip(panels, beat.units, strict=True):
            axes.plot(times_ms, beat.waveform, color="0.6", linewidth=1, label="this beat")
            axes.plot(times_ms, unit.average, color=colours[unit.label], label="unit's average")
            axes.set_title(plain(unit))
        panels[0].set_ylabel(plain(beat.waveform_unit), fontsize=9)
        panels[0].legend(frameon=False, fontsize=9)
    return figure


def draw_tally(counts: np.ndarray, title: str, path: str | Path) -> None:
    """Save a tally of `ec57` as a table of counts, shaded by their share of the reference's class."""
    figure = new_figure(6.5, 6)
    axes = figure.subplots()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        if row == column == NO_BEAT:
            continue
        colour = "white" if shares[row, column] > _DARK_SHARE else "black"
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(counts)), [*CLASSES, "missed"])
    axes.set_yticks(range(len(counts)), [*CLASSES, "no beat"])
    axes.set(title=title, xlabel="the model's label", ylabel="reference")
    save_figure(figure, path)


def _new_titled_sheet(n_rows: int, title: str, beats: Labels) -> Figure:
    figure = new_sheet(_SHEET_WIDTH, _TITLE_HEIGHT + n_rows * _ROW_HEIGHT)
    since = f", from {beats.clock.stamp()}" if beats.clock else ""
    figure.suptitle(plain(title) + since, y=1 - 0.08 / figure.get_figheight())
    return figure


def _panel(figure: Figure, row: int, left: float = _PANEL_LEFT, width: float = _PANEL_WIDTH) -> Axes:
    axes = place_axes(figure, left, _FIRST_PANEL_TOP + row * _ROW_HEIGHT, width, _PANEL_HEIGHT)
    # Left to itself, matplotlib measures every tick's label to place these.
    axes.xaxis.set_label_coords(0.5, -0.15)
    axes.yaxis.set_label_coords(-0.55 / width, 0.5)
    return axes


def _small_panels(figure: Figure, row: int, count: int) -> list[Axes]:
    """Return panels side by side, for a beat each, on one scale."""
    pitch = _PANEL_WIDTH / max(count, _FEWEST_COLUMNS)
    panels: list[Axes] = []
    for column in range(count):
        axes = _panel(figure, row, left=_PANEL_LEFT + column * pitch, width=pitch - _SMALL_PANEL_GAP)
        axes.set_xlabel("time from the QRS (ms)")
        axes.locator_params(nbins=4)
        if panels:
            axes.sharey(panels[0])
            axes.tick_params(labelleft=False)
        panels.append(axes)
    return panels


def _draw_averages(panels: list[Axes], beats: Labels) -> None:
    colours = class_colours(beats)
    for axes, (name, average) in zip(panels, beats.averages.items(), strict=True):
        count = beats.counts[name]
        noun = "beat" if count == 1 else "beats"
        axes.set_title(f"{plain(name)}: {count:,} {noun}", color=colours[name], y=1)
        axes.plot(1000 * beats.average_times_s, average, color=colours[name])
    if panels:
        panels[0].set_ylabel("average beat (mV)")


def _liveliest_strip(beats: Labels, duration_s: float) -> float:
    """Return the start of the strip with sure beats of the most classes. Its mean confidence settles a tie."""
    if not len(beats):
        return 0
    strip_of_beat = (beats.time_s // STRIP_S).astype(int)
    n_beats = np.bincount(strip_of_beat)
    merit = np.bincount(strip_of_beat, weights=beats.confidence) / n_beats.clip(1)
    for name in beats.classes:
        is_sure = (beats.labels == name) & (beats.confidence > _SURE)
        merit[np.unique(strip_of_beat[is_sure])] += 1

    latest_start_s = max(duration_s - STRIP_S, 0)
    return float(min(merit.argmax() * STRIP_S, latest_start_s))


def _draw_longest(axes: Axes, beats: Labels, ecg: Sliceable, event: Event) -> None:
    """Draw the strip of an event: in its middle or, if it is long, from just before its onset."""
    lead_in_s = max((STRIP_S - event.duration_s) / 2, STRIP_S / 5)
    latest_start_s = len(ecg) / beats.fs - STRIP_S
    start_s = float(np.clip(event.start_s - lead_in_s, 0, latest_start_s))
    draw_strip(axes, beats, ecg, start_s)

    if event.beats:
        size = f"{event.beats:,} beats at {event.heart_rate_bpm:.0f} a minute"
    else:
        size = f"{event.duration_s:.1f} s"
    onset = beats.clock.time_of_day(event.start_s) if beats.clock else f"{event.start_s:.1f} s"
    alarm = ALARMS[event.event]
    axes.set_title(
        f"the longest {alarm.words.rstrip('?')}: {size}, from {onset}", color=alarm.colour, loc="left"
    )
