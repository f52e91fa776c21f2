"""A resting ECG in one view: each lead's median beat in the usual layout, with its level and shape."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, TransformedBbox

from ecgnets._figures import COLOURS, draw_paper, new_sheet, place_axes, plain
from ecgnets._paper import SQUARE_MV, SQUARE_S
from ecgnets.st.choice import t_end_s
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.lead_result import LeadResult
from ecgnets.st.leads import UNKNOWN_LEAD
from ecgnets.st.levels import level_delay_s
from ecgnets.st.shapes import finding_of
from ecgnets.st.tables import agreeing_leads

_ROWS = 3
_COLUMNS = 4
_MOST_LEADS = 24
_TIMES_S = (np.arange(LENGTH) - CENTRE) / RATE
# A lead's box is so many large squares wide and high, and the QRS lies so many from its left.
_BOX_WIDTH = 4
_BOX_HEIGHT = 3
_BEFORE_QRS = 1
# From one box to the next, in squares, with room for a title.
_COLUMN_PITCH = 4.2
_ROW_PITCH = 3.5
_SQUARE_INCHES = 0.72
_FINDING_COLOURS = {"": "black", "depression": COLOURS[0], "elevation": COLOURS[2]}


def draw_resting(leads: list[LeadResult], notes: list[str], title: str) -> Figure:
    """Draw the first 24 leads. They share one pair of axes, in large squares: a pair for each costs ten times more."""
    places = _places(leads[:_MOST_LEADS])
    beats = {place: _median_beat(lead) for place, lead in places.items()}
    # All leads share one scale. A taller complex is cut off, since the ST segment is what counts.
    after_j = [np.nan_to_num(beats[place][int(lead.j) :]) for place, lead in places.items()]
    reach_mv = np.abs(np.concatenate(after_j)).max()
    square_mv = SQUARE_MV * max(np.ceil(reach_mv / (SQUARE_MV * _BOX_HEIGHT / 2)), 1)

    width = _COLUMN_PITCH * max(1 + max(column for _, column in places), 3)
    height = _ROW_PITCH * (1 + max(row for row, _ in places))
    lines = _footnotes(leads, notes, square_mv, letters=int(12 * width * _SQUARE_INCHES))
    figure = new_sheet(0.3 + width * _SQUARE_INCHES, 0.7 + height * _SQUARE_INCHES + 0.2 * len(lines))
    axes = place_axes(figure, 0.2, 0.5, width * _SQUARE_INCHES, height * _SQUARE_INCHES)
    axes.set(xlim=(-0.02, width), ylim=(-height - 0.02, 0))
    axes.set_axis_off()
    boxes = []
    for (row, column), lead in places.items():
        left = column * _COLUMN_PITCH
        bottom = -(row + 1) * _ROW_PITCH
        boxes.append((left, left + _BOX_WIDTH, bottom, bottom + _BOX_HEIGHT))
        _draw_lead(axes, lead, beats[row, column] / square_mv, square_mv, left, bottom)
    draw_paper(axes, boxes, (1, 1))
    left_out = f" (the first {_MOST_LEADS} of {len(leads)} leads)" if len(leads) > _MOST_LEADS else ""
    figure.suptitle(f"{plain(title)}: median beats, ST level and model-labelled shapes{left_out}")
    figure.supxlabel("\n".join(lines), fontsize=10, x=0.016, ha="left")
    return figure


def _footnotes(leads: list[LeadResult], notes: list[str], square_mv: float, letters: int) -> list[str]:
    sentences = [f"Large square: 0.2 s by {square_mv:g} mV. Bar: the J point. Dot: the ST level."]
    if agreed := [f"{finding} in {', '.join(names)}" for finding, names in agreeing_leads(leads)]:
        sentences.append(f"Neighbouring leads agree: {'; '.join(agreed)}.")
    return [line for sentence in sentences + notes for line in textwrap.wrap(plain(sentence), letters)]


def _places(leads: list[LeadResult]) -> dict[tuple[int, int], LeadResult]:
    """The standard leads go down the columns as on paper, if there are enough of them; others fill rows."""
    places: dict[tuple[int, int], LeadResult] = {}
    if len({lead.number for lead in leads} - {UNKNOWN_LEAD}) > _COLUMNS:
        for lead in leads:
            if lead.number != UNKNOWN_LEAD:
                places.setdefault((lead.number % _ROWS, lead.number // _ROWS), lead)
    others = [lead for lead in leads if lead not in places.values()]
    first = _ROWS * _COLUMNS if places else 0
    return places | {divmod(index, _COLUMNS): lead for index, lead in enumerate(others, first)}


def _median_beat(lead: LeadResult) -> np.ndarray:
    """The beat up to the end of its T wave, and NaN beyond."""
    if lead.strip_beats is None:
        return np.full(LENGTH, np.nan)
    end_s = lead.j_s + 1.15 * t_end_s(np.median(lead.rr_s))
    return np.where(end_s >= _TIMES_S, np.median(lead.strip_beats, axis=0), np.nan)


def _draw_lead(
    axes: Axes, lead: LeadResult, beat: np.ndarray, square_mv: float, left: float, bottom: float
) -> None:
    """``beat`` is in squares."""
    right = left + _BOX_WIDTH
    baseline = bottom + _BOX_HEIGHT / 2
    above = bottom + _BOX_HEIGHT + 0.1
    axes.text(left, above, plain(lead.name), fontweight="bold", fontsize=11)
    if lead.strip_beats is None:
        axes.text(right, above, "no beat could be measured", ha="right", fontsize=9)
        return
    shape = lead.usual_shape()[0]
    colour = _FINDING_COLOURS.get(finding_of(shape), COLOURS[3])
    axes.text(right, above, f"{lead.median_uv:+.0f} µV, {plain(shape)}", ha="right", color=colour, fontsize=9)
    axes.plot([left, right], [baseline, baseline], color="0.6", linewidth=0.8)

    def x_of(seconds: np.ndarray | float) -> np.ndarray | float:
        return left + _BEFORE_QRS + seconds / SQUARE_S

    box = TransformedBbox(Bbox.from_bounds(left, bottom, _BOX_WIDTH, _BOX_HEIGHT), axes.transData)
    (trace,) = axes.plot(x_of(_TIMES_S), baseline + beat, color=colour, linewidth=1.3)
    trace.set_clip_box(box)
    axes.plot(x_of(lead.j_s), baseline + np.interp(lead.j_s, _TIMES_S, beat), "|", color="0.3", markersize=11)
    level_s = lead.j_s + level_delay_s(np.median(lead.rr_s))
    axes.plot(
        x_of(level_s), baseline + lead.median_uv / 1000 / square_mv, "o", color=COLOURS[1], markersize=5
    )
