"""The twelve-lead sheet: ten seconds as three rows of four leads, above a rhythm strip.

Time runs across the whole sheet, so each column shows its leads during its own quarter of the ten seconds.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgnets._paper import SQUARE_MM, square_mv
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.lead import Lead
from ecgnets.pages.markup import Markup
from ecgnets.report import traces
from ecgnets.report.drawing import INK, boxes, paper, picture, text
from ecgnets.report.traces import FOOT_MM, HEAD_MM, MM_A_SECOND
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD, lead_number

SHEET_S = 10.0
_ROWS = 3
_COLUMNS = 4
_COLUMN_S = SHEET_S / _COLUMNS
# A row is so many large squares high.
_ROW_SQUARES = 6
_ROW_MM = _ROW_SQUARES * SQUARE_MM
# The baseline of a lead's name, from the top of its row.
_NAME_MM = 3.5
# A recording with so many of the standard leads gets the sheet.
_FEWEST_LEADS = 6
_LEAD_II = STANDARD_LEADS.index("II")


def sheet_leads(leads: Sequence[Lead]) -> dict[int, Lead]:
    """Return the standard leads by their number, or none if they are too few for the sheet."""
    # Of two leads with one number, the earlier stays.
    numbered = {lead_number(lead.name): lead for lead in reversed(leads)}
    numbered.pop(UNKNOWN_LEAD, None)
    return numbered if len(numbered) >= _FEWEST_LEADS else {}


def draw_sheet(beats: LabelledBeats, findings: dict[str, str]) -> Markup:
    """Draw the first ten seconds. ``findings`` holds words to write beside a lead, by its name."""
    leads = sheet_leads(beats.leads)
    signals = {number: traces.samples_of(lead, 0, SHEET_S) for number, lead in leads.items()}
    tallest_mv = max(np.ptp(traces.range_of(signal)) for signal in signals.values())
    # As on any sheet, a tall complex may reach into the next row.
    step_mv = square_mv(tallest_mv, 2 * _ROW_SQUARES)

    width = SHEET_S * MM_A_SECOND
    height = (_ROWS + 1) * _ROW_MM
    bottom = HEAD_MM + height
    parts = paper(0, HEAD_MM, width, height)
    parts += traces.shade_unusable(beats, 0, SHEET_S, height)
    for number, lead in leads.items():
        parts += _draw_cell(number, lead, signals[number], step_mv, findings.get(lead.name, ""))
    parts += _draw_rhythm_strip(signals, beats.fs, step_mv)
    parts += traces.draw_labels(beats, 0, SHEET_S)
    parts += traces.draw_foot(beats, 0, step_mv, width, bottom)
    return picture(width, bottom + FOOT_MM, "The twelve leads", parts)


def _draw_cell(number: int, lead: Lead, whole: np.ndarray, step_mv: float, words: str) -> Iterator[Markup]:
    """Draw a standard lead in its row and column. ``whole`` is all ten seconds of it."""
    column, row = divmod(number, _ROWS)
    start_s = column * _COLUMN_S
    left = start_s * MM_A_SECOND
    top = HEAD_MM + row * _ROW_MM
    middle = top + _ROW_MM / 2

    signal = traces.samples_of(lead, start_s, _COLUMN_S)
    is_mostly_missing = np.isfinite(signal).sum() < _COLUMN_S * lead.fs / 2
    is_recorded = np.isfinite(whole)
    if is_mostly_missing and is_recorded.any():
        # A short recording, or leads that were recorded in another order, would leave the column empty.
        first_s = is_recorded.argmax() / lead.fs
        signal = traces.samples_of(lead, first_s, _COLUMN_S)
        yield text(left + 1, top + _ROW_MM - 1, f"from {first_s:.1f} s", style="small")

    yield traces.draw_trace(_levelled(signal), lead.fs, step_mv, left, zero=middle)
    yield text(left + 1, top + _NAME_MM, STANDARD_LEADS[number], style="lead")
    yield text(left + 9, top + _NAME_MM, words, style="small halo")
    # An upright tick shows where one lead gives way to the next.
    yield boxes([(left, middle - 3, 0.2, 6)], INK)


def _draw_rhythm_strip(signals: dict[int, np.ndarray], fs: float, step_mv: float) -> Iterator[Markup]:
    """Draw lead II along the bottom row, unless another lead was recorded for longer."""
    lead_ii_first = sorted(signals, key=lambda number: number != _LEAD_II)
    chosen = max(lead_ii_first, key=lambda number: np.isfinite(signals[number]).sum())

    top = HEAD_MM + _ROWS * _ROW_MM
    yield traces.draw_trace(_levelled(signals[chosen]), fs, step_mv, left=0, zero=top + _ROW_MM / 2)
    yield text(1, top + _NAME_MM, STANDARD_LEADS[chosen], style="lead")


def _levelled(signal: np.ndarray) -> np.ndarray:
    """Return the signal less its median."""
    known = signal[np.isfinite(signal)]
    return signal - np.median(known) if len(known) else signal
