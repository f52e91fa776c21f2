"""A strip: two leads on ECG paper across the page, with the labels of their beats."""

import math

import numpy as np

from ecgnets._paper import SQUARE_MM, square_mv
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.pages.markup import Markup
from ecgnets.report import traces
from ecgnets.report.drawing import INK, WIDTH_MM, boxes, paper, picture, text
from ecgnets.report.traces import FOOT_MM, HEAD_MM, MM_A_SECOND

STRIP_S = WIDTH_MM / MM_A_SECOND
_STRIP_LEADS = 2
# A lead is given at least so many large squares of height.
_FEWEST_SQUARES = 3
# The gain is lowered until each lead fits in so many.
_MOST_SQUARES = 7
# A lead has this much of a square to spare, so that it does not touch the next.
_SPARE_SQUARES = 0.2
_MARK_HEIGHT_MM = 0.8


def draw_strip(
    beats: LabelledBeats, start_s: float, marked_s: tuple[float, float] | None = None, first_lead: str = ""
) -> Markup:
    """Draw two leads from ``start_s``, with a bar under the span that is ``marked_s``."""
    named_one_first = sorted(beats.leads, key=lambda lead: lead.name != first_lead)
    leads = named_one_first[:_STRIP_LEADS]
    signals = [traces.samples_of(lead, start_s, STRIP_S) for lead in leads]
    ranges = [traces.range_of(signal) for signal in signals]
    tallest_mv = max(high - low for low, high in ranges)
    step_mv = square_mv(tallest_mv, _MOST_SQUARES)

    # Each lead lies in the middle of a row of its own, and the paper grows downwards by that row.
    rows = []
    bottom = HEAD_MM
    for lead, signal, (low, high) in zip(leads, signals, ranges, strict=True):
        n_squares = math.ceil((high - low) / step_mv + _SPARE_SQUARES)
        row_mm = SQUARE_MM * max(n_squares, _FEWEST_SQUARES)
        centred = signal - (low + high) / 2
        rows.append(traces.draw_trace(centred, lead.fs, step_mv, left=0, zero=bottom + row_mm / 2))
        rows.append(text(1, bottom + 3.2, lead.name, style="lead"))
        bottom += row_mm

    height = bottom - HEAD_MM
    parts = [
        *paper(0, HEAD_MM, WIDTH_MM, height),
        *traces.shade_unusable(beats, start_s, STRIP_S, height),
        *rows,
        *traces.draw_labels(beats, start_s, STRIP_S),
        *traces.draw_foot(beats, start_s, step_mv, WIDTH_MM, bottom),
    ]
    if marked_s:
        parts.append(_mark(marked_s, start_s, bottom))
    return picture(WIDTH_MM, bottom + FOOT_MM, "An ECG strip", parts)


def _mark(marked_s: tuple[float, float], start_s: float, top: float) -> Markup:
    """Draw a bar under the part of a span that lies in the strip."""
    in_strip_s = np.clip(np.subtract(marked_s, start_s), 0, STRIP_S)
    left, right = (in_strip_s * MM_A_SECOND).tolist()
    return boxes([(left, top, right - left, _MARK_HEIGHT_MM)], INK)
