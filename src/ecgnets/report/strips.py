"""The signal on ECG paper at 25 mm/s: strips with their labels, and the twelve-lead sheet."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecgnets._paper import SQUARE_MM, SQUARE_S, square_mv
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.lead import Lead
from ecgnets.pages.markup import Markup
from ecgnets.pages.words import in_words
from ecgnets.report.drawing import INK, WIDTH_MM, boxes, line, paper, picture, text
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD, lead_number

_MM_A_SECOND = SQUARE_MM / SQUARE_S
STRIP_S = WIDTH_MM / _MM_A_SECOND
SHEET_S = 10.0
_STRIP_LEADS = 2
# The large squares that a lead may take up in a strip, and that it has on the sheet.
_FEWEST_SQUARES = 3
_MOST_SQUARES = 7
_SHEET_SQUARES = 6
_SHEET_ROWS = 3
_SHEET_COLUMNS = 4
# A recording with so many of the standard leads gets the sheet.
_FEWEST_SHEET_LEADS = 6
# Above the paper stand the labels, and below it the marked span and the scale.
_HEAD_MM = 5
_FOOT_MM = 5
# A faster lead is drawn by the extremes of each few samples, which keeps pacing spikes.
_HIGHEST_DRAWN_HZ = 500
_INTERVAL_ROOM_MM = 7


def draw_strip(
    beats: LabelledBeats, start_s: float, marked_s: tuple[float, float] | None = None, first_lead: str = ""
) -> Markup:
    """Draw two leads from ``start_s``, with a bar under the span that is ``marked_s``."""
    leads = sorted(beats.leads, key=lambda lead: lead.name != first_lead)[:_STRIP_LEADS]
    signals = [_samples(lead, start_s, STRIP_S) for lead in leads]
    ranges = [_range_of(signal) for signal in signals]
    step_mv = square_mv(max(high - low for low, high in ranges), _MOST_SQUARES)

    traces = []
    top = _HEAD_MM
    for lead, signal, (low, high) in zip(leads, signals, ranges, strict=True):
        height = SQUARE_MM * max(math.ceil((high - low) / step_mv + 0.2), _FEWEST_SQUARES)
        traces.append(_trace(signal - (low + high) / 2, lead.fs, step_mv, 0, top + height / 2))
        traces.append(text(1, top + 3.2, lead.name, style="lead"))
        top += height
    height = top - _HEAD_MM
    parts = [
        *paper(0, _HEAD_MM, WIDTH_MM, height),
        *_unusable(beats, start_s, STRIP_S, height),
        *traces,
        *_labels(beats, start_s, STRIP_S),
        *_foot(beats, start_s, step_mv, WIDTH_MM, top),
    ]
    if marked_s:
        left, right = (np.clip(np.subtract(marked_s, start_s), 0, STRIP_S) * _MM_A_SECOND).tolist()
        parts.append(boxes([(left, top, right - left, 0.8)], INK))
    return picture(WIDTH_MM, top + _FOOT_MM, "An ECG strip", parts)


def sheet_leads(leads: Sequence[Lead]) -> dict[int, Lead]:
    """Return the standard leads by their number, or none if they are too few for the sheet."""
    numbered = {lead_number(lead.name): lead for lead in reversed(leads)}
    numbered.pop(UNKNOWN_LEAD, None)
    return numbered if len(numbered) >= _FEWEST_SHEET_LEADS else {}


def draw_sheet(beats: LabelledBeats, findings: dict[str, str]) -> Markup:
    """Draw the first ten seconds as three rows of four leads and a rhythm strip, with words for each lead by name."""
    leads = sheet_leads(beats.leads)
    width = SHEET_S * _MM_A_SECOND
    row_mm = _SHEET_SQUARES * SQUARE_MM
    column_s = SHEET_S / _SHEET_COLUMNS
    wholes = {number: _samples(lead, 0, SHEET_S) for number, lead in leads.items()}
    # As on any sheet, a tall complex may reach into the next row.
    step_mv = square_mv(max(np.ptp(_range_of(whole)) for whole in wholes.values()), 2 * _SHEET_SQUARES)
    height = (_SHEET_ROWS + 1) * row_mm

    parts = [*paper(0, _HEAD_MM, width, height), *_unusable(beats, 0, SHEET_S, height)]
    for number, lead in leads.items():
        column, row = divmod(number, _SHEET_ROWS)
        left = column * column_s * _MM_A_SECOND
        top = _HEAD_MM + row * row_mm
        signal = _samples(lead, column * column_s, column_s)
        is_elsewhere = np.isfinite(signal).sum() < column_s * lead.fs / 2
        if is_elsewhere and np.isfinite(wholes[number]).any():
            # A short recording, or leads that were recorded in another order, would leave the column empty.
            first_s = np.isfinite(wholes[number]).argmax() / lead.fs
            signal = _samples(lead, first_s, column_s)
            parts.append(text(left + 1, top + row_mm - 1, f"from {first_s:.1f} s", style="small"))
        parts.append(_trace(_levelled(signal), lead.fs, step_mv, left, top + row_mm / 2))
        parts.append(text(left + 1, top + 3.5, STANDARD_LEADS[number], style="lead"))
        parts.append(text(left + 9, top + 3.5, findings.get(lead.name, ""), style="small halo"))
        parts.append(boxes([(left, top + row_mm / 2 - 3, 0.2, 6)], INK))

    # Lead II shows the rhythm, unless it was not recorded throughout.
    rhythm = max(sorted(leads, key=lambda number: number != 1), key=lambda x: np.isfinite(wholes[x]).sum())
    top = _HEAD_MM + _SHEET_ROWS * row_mm
    parts.append(_trace(_levelled(wholes[rhythm]), beats.fs, step_mv, 0, top + row_mm / 2))
    parts.append(text(1, top + 3.5, STANDARD_LEADS[rhythm], style="lead"))
    parts += [*_labels(beats, 0, SHEET_S), *_foot(beats, 0, step_mv, width, _HEAD_MM + height)]
    return picture(width, _HEAD_MM + height + _FOOT_MM, "The twelve leads", parts)


def _samples(lead: Lead, start_s: float, seconds: float) -> np.ndarray:
    return lead[round(start_s * lead.fs) : round((start_s + seconds) * lead.fs)]


def _range_of(signal: np.ndarray) -> tuple[float, float]:
    known = signal[np.isfinite(signal)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


def _levelled(signal: np.ndarray) -> np.ndarray:
    known = signal[np.isfinite(signal)]
    return signal - np.median(known) if len(known) else signal


def _trace(signal: np.ndarray, fs: float, step_mv: float, left: float, zero: float) -> Markup:
    shown = np.arange(len(signal))
    if fs > _HIGHEST_DRAWN_HZ:
        size = math.ceil(2 * fs / _HIGHEST_DRAWN_HZ)
        groups = signal[: len(signal) // size * size].reshape(-1, size)
        extremes = np.sort(np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)]))
        shown = (extremes + size * np.arange(len(groups))[:, None]).ravel()
    return line(left + shown / fs * _MM_A_SECOND, zero - signal[shown] / step_mv * SQUARE_MM)


def _labels(beats: LabelledBeats, start_s: float, seconds: float) -> Iterator[Markup]:
    """Each beat's label, and the interval before it in ms. A user's label is underlined."""
    for beat in range(*np.searchsorted(beats.time_s, [start_s, start_s + seconds])):
        x = (beats.time_s[beat] - start_s) * _MM_A_SECOND
        label = str(beats.symbols[beat])
        is_users = beats.source is not None and beats.source[beat] == "user"
        yield text(x, _HEAD_MM - 1, label, "middle", f"label label-{label}{' own' * int(is_users)}")
        interval_mm = beats.rr_s[beat] * _MM_A_SECOND
        if interval_mm > _INTERVAL_ROOM_MM and x > _INTERVAL_ROOM_MM:
            middle = (x + max(x - interval_mm, 0)) / 2
            yield text(middle, _HEAD_MM - 1.2, f"{1000 * beats.rr_s[beat]:.0f}", "middle", "small")


def _unusable(beats: LabelledBeats, start_s: float, seconds: float, height: float) -> Iterator[Markup]:
    for start, stop, reason in beats.unusable:
        left = max(start / beats.fs - start_s, 0) * _MM_A_SECOND
        right = min(stop / beats.fs - start_s, seconds) * _MM_A_SECOND
        if right > left:
            yield boxes([(left, _HEAD_MM, right - left, height)], INK, 0.08)
            if right - left > 3 * _INTERVAL_ROOM_MM:
                yield text((left + right) / 2, _HEAD_MM - 1.2, in_words(reason), "middle", "small")


def _foot(beats: LabelledBeats, start_s: float, step_mv: float, width: float, top: float) -> list[Markup]:
    scale = f"25 mm/s, {SQUARE_MM / step_mv:.3g} mm/mV. Large square: {SQUARE_S} s by {step_mv:g} mV"
    return [
        text(0, top + 3.6, beats.clock.moment(start_s, beats.duration_s), style="small"),
        text(width, top + 3.6, scale, "end", "small"),
    ]
