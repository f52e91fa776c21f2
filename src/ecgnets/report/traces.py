"""What the strips and the twelve-lead sheet are both made of: a lead's trace at 25 mm/s, and the marks around it."""

import math
from collections.abc import Iterator

import numpy as np

from ecgnets._paper import SQUARE_MM, SQUARE_S
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.lead import Lead
from ecgnets.pages.markup import Markup
from ecgnets.pages.words import in_words
from ecgnets.report.drawing import INK, boxes, line, text

MM_A_SECOND = SQUARE_MM / SQUARE_S
# Above the paper stand the labels.
HEAD_MM = 5
# Below it stand the marked span and the scale.
FOOT_MM = 5
# The baseline of the small print between the labels.
_SMALL_PRINT_MM = HEAD_MM - 1.2
# A faster lead is drawn by the extremes of each few samples, which keeps pacing spikes.
_HIGHEST_DRAWN_HZ = 500
# The room that an interval's number needs.
_INTERVAL_ROOM_MM = 7
# The room that the reason for an unusable stretch needs.
_REASON_ROOM_MM = 21


def samples_of(lead: Lead, start_s: float, seconds: float) -> np.ndarray:
    """Return so many seconds of a lead in mV, or fewer where it ends."""
    start = round(start_s * lead.fs)
    stop = round((start_s + seconds) * lead.fs)
    return lead[start:stop]


def range_of(signal: np.ndarray) -> tuple[float, float]:
    """Return the lowest and the highest sample, or zeros if all are missing."""
    known = signal[np.isfinite(signal)]
    if not len(known):
        return 0.0, 0.0
    return float(known.min()), float(known.max())


def draw_trace(signal: np.ndarray, fs: float, step_mv: float, left: float, zero: float) -> Markup:
    """Draw a signal from ``left``, with 0 mV at the height ``zero`` and ``step_mv`` to a large square."""
    shown = _drawn_samples(signal, fs)
    x = left + shown / fs * MM_A_SECOND
    y = zero - signal[shown] / step_mv * SQUARE_MM
    return line(x, y)


def _drawn_samples(signal: np.ndarray, fs: float) -> np.ndarray:
    """Return the indices of all samples or, in a fast lead, of the lowest and the highest of each group."""
    if fs <= _HIGHEST_DRAWN_HZ:
        return np.arange(len(signal))
    group_size = math.ceil(2 * fs / _HIGHEST_DRAWN_HZ)
    n_groups = len(signal) // group_size
    groups = signal[: n_groups * group_size].reshape(-1, group_size)

    extremes = np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)])
    group_starts = group_size * np.arange(n_groups)
    return (np.sort(extremes) + group_starts[:, None]).ravel()


def draw_labels(beats: LabelledBeats, start_s: float, seconds: float) -> Iterator[Markup]:
    """Write each beat's label, and the interval before it in ms. A user's label is underlined."""
    first_beat, stop_beat = np.searchsorted(beats.time_s, [start_s, start_s + seconds])
    for beat in range(first_beat, stop_beat):
        x = (beats.time_s[beat] - start_s) * MM_A_SECOND
        label = str(beats.symbols[beat])
        style = f"label label-{label}"
        if beats.source is not None and beats.source[beat] == "user":
            style += " own"
        yield text(x, HEAD_MM - 1, label, "middle", style)

        rr_s = beats.rr_s[beat]
        interval_mm = rr_s * MM_A_SECOND
        if interval_mm > _INTERVAL_ROOM_MM and x > _INTERVAL_ROOM_MM:
            previous_x = max(x - interval_mm, 0)
            yield text((x + previous_x) / 2, _SMALL_PRINT_MM, f"{1000 * rr_s:.0f}", "middle", "small")


def shade_unusable(beats: LabelledBeats, start_s: float, seconds: float, height: float) -> Iterator[Markup]:
    """Shade the unusable stretches on paper of this height, and give the reason where there is room."""
    for start, stop, reason in beats.unusable:
        left = max(start / beats.fs - start_s, 0) * MM_A_SECOND
        right = min(stop / beats.fs - start_s, seconds) * MM_A_SECOND
        width = right - left
        if width > 0:
            yield boxes([(left, HEAD_MM, width, height)], INK, opacity=0.08)
        if width > _REASON_ROOM_MM:
            yield text((left + right) / 2, _SMALL_PRINT_MM, in_words(reason), "middle", "small")


def draw_foot(beats: LabelledBeats, start_s: float, step_mv: float, width: float, top: float) -> list[Markup]:
    """Write the time at the left and the scale at the right, under paper that ends at ``top``."""
    moment = beats.clock.moment(start_s, beats.duration_s)
    scale = f"25 mm/s, {SQUARE_MM / step_mv:.3g} mm/mV. Large square: {SQUARE_S} s by {step_mv:g} mV"
    baseline = top + 3.6
    return [text(0, baseline, moment, style="small"), text(width, baseline, scale, "end", "small")]
