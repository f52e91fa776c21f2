"""Draw ten seconds of a lead on ECG paper, with the labels of its beats and what happens in it."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ecgnets._figures import COLOURS, draw_paper, mark_times, plain
from ecgnets._paper import SQUARE_S, square_mv
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.results import Labels
from ecgnets.signal.pieces import Sliceable


class Alarm(NamedTuple):
    """How an event is shown: its words, its colour, and its marker in the RR series."""

    words: str
    colour: str
    marker: str


STRIP_S = 10
# A strip is so many large squares high. The first is for the labels.
STRIP_SQUARES = 9
UNUSABLE_STYLE: dict[str, Any] = {"color": "0.85", "linewidth": 0, "zorder": 0}
EPISODE_WORDS = {"afib": "atrial fibrillation", "aflutter": "atrial flutter"}
EPISODE_STYLES: dict[str, dict[str, Any]] = {
    "afib": {"color": "0.2", "linewidth": 0.5},
    "aflutter": {"facecolor": "white", "edgecolor": "0.2", "hatch": "////", "linewidth": 0.5},
}
# The events that must never be overlooked.
ALARMS = {
    "pause": Alarm("pause", "#7b3294", "v"),
    "ventricular_run": Alarm("ventricular run", "#b2182b", "D"),
    "ventricular_flutter": Alarm("ventricular flutter?", "#b2182b", "*"),
}
# Between the labels of closer beats there is no room for the interval's ms.
_SHORTEST_WRITTEN_S = 0.3


def class_colours(beats: Labels) -> dict[str, str]:
    """Return each class's colour. N, S, V, F and Q keep theirs in a model that lacks some of them."""
    names = CLASSES if set(beats.classes) <= set(CLASSES) else beats.classes
    return {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(names)}


def draw_strip(axes: Axes, beats: Labels, ecg: Sliceable, start_s: float) -> None:
    """Draw the `STRIP_S` seconds from ``start_s``."""
    start = round(start_s * beats.fs)
    stop = min(round((start_s + STRIP_S) * beats.fs), len(ecg))
    signal = ecg[start:stop]
    _rule_strip(axes, signal, start_s)
    mark_times(axes, *beats.clock.axis(start_s, start_s + STRIP_S, most=5))
    axes.plot(np.arange(start, stop) / beats.fs, signal, color="0.1", linewidth=0.8)

    first_beat, stop_beat = np.searchsorted(beats.samples, [start, stop])
    _write_labels(axes, beats, range(first_beat, stop_beat), start_s)
    for stretch in beats.unusable:
        if stretch.start < stop and stretch.stop > start:
            axes.axvspan(stretch.start / beats.fs, stretch.stop / beats.fs, **UNUSABLE_STYLE)
    _mark_episodes(axes, beats, start_s, stop / beats.fs)
    _mark_alarms(axes, beats, start_s, stop / beats.fs)


def _rule_strip(axes: Axes, signal: np.ndarray, start_s: float) -> None:
    """Set the limits and draw ECG paper, at 10 mm/mV if the signal fits below the labels."""
    known = signal[np.isfinite(signal)]
    low = known.min() if len(known) else 0
    high = known.max() if len(known) else 0
    squares_for_signal = STRIP_SQUARES - 1
    step_mv = square_mv(high - low, squares_for_signal)
    bottom = (low + high - squares_for_signal * step_mv) / 2
    top = bottom + STRIP_SQUARES * step_mv

    end_s = start_s + STRIP_S
    axes.set(xlim=(start_s, end_s), ylim=(bottom, top), yticks=[])
    axes.set_ylabel(f"large square:\n0.2 s by {step_mv:g} mV")
    axes.yaxis.set_label_coords(-0.01, 0.5)
    draw_paper(axes, [(start_s, end_s, bottom, top)], (SQUARE_S, step_mv))


def _write_labels(axes: Axes, beats: Labels, shown: range, start_s: float) -> None:
    """Write each beat's label along the top, and between two labels their interval in ms."""
    colours = class_colours(beats)
    # Across in seconds, and upwards in shares of the height.
    placing: dict[str, Any] = {"ha": "center", "transform": axes.get_xaxis_transform()}
    for beat in shown:
        time_s = beats.time_s[beat]
        label = beats.labels[beat]
        axes.text(time_s, 0.91, plain(label), color=colours[label], weight="bold", **placing)

        rr_s = beats.rr_s[beat]
        middle_s = time_s - rr_s / 2
        is_clear_of_the_edge = middle_s > start_s + 0.1
        if is_clear_of_the_edge and rr_s > _SHORTEST_WRITTEN_S:
            axes.text(middle_s, 0.92, f"{1000 * rr_s:.0f}", color="0.35", fontsize=7, **placing)


def _mark_episodes(axes: Axes, beats: Labels, start_s: float, end_s: float) -> None:
    """Draw a bar along the bottom for fibrillation and flutter."""
    for episode in beats.episodes:
        if episode.start_s < end_s and episode.end_s > start_s:
            axes.axvspan(episode.start_s, episode.end_s, ymin=0, ymax=0.025, **EPISODE_STYLES[episode.rhythm])
            left_s = max(episode.start_s, start_s) + 0.05
            axes.text(left_s, 0.04, EPISODE_WORDS[episode.rhythm], transform=axes.get_xaxis_transform())


def _mark_alarms(axes: Axes, beats: Labels, start_s: float, end_s: float) -> None:
    """Shade and name the events of `ALARMS`."""
    for event in beats.events:
        if event.event in ALARMS and event.start_s < end_s and event.end_s > start_s:
            alarm = ALARMS[event.event]
            axes.axvspan(event.start_s, event.end_s, color=alarm.colour, alpha=0.08, linewidth=0)
            left_s = max(event.start_s, start_s) + 0.15
            # A slow run may hold pauses, so their words lie at different heights.
            height = 0.1 if event.event == "pause" else 0.8
            axes.text(
                left_s,
                height,
                alarm.words,
                color=alarm.colour,
                transform=axes.get_xaxis_transform(),
                clip_on=True,
            )
