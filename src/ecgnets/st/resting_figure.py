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

# The layout of the twelve leads on paper.
_ROWS = 3
_COLUMNS = 4
_MOST_LEADS = 24
_TIMES_S = (np.arange(LENGTH) - CENTRE) / RATE
# A beat is drawn for so many times the span from its J point to the end of its T wave.
_SHOWN_T_WAVES = 1.15

# A lead's box, in large squares.
_BOX_WIDTH = 4
_BOX_HEIGHT = 3
# The QRS lies so many squares from the left of its box.
_BEFORE_QRS = 1
# From one box to the next, in squares, with room for a title.
_COLUMN_PITCH = 4.2
_ROW_PITCH = 3.5
_SQUARE_INCHES = 0.72
# The sheet is at least so many boxes wide.
_FEWEST_COLUMNS = 3
# The notes are wrapped at this density.
_LETTERS_PER_INCH = 12
_FINDING_COLOURS = {"": "black", "depression": COLOURS[0], "elevation": COLOURS[2]}


def draw_resting(leads: list[LeadResult], notes: list[str], title: str) -> Figure:
    """Draw the first 24 leads. They share one pair of axes, in large squares: a pair for each costs ten times more."""
    places = _places(leads[:_MOST_LEADS])
    beats = {place: _median_beat(lead) for place, lead in places.items()}
    square_mv = _square_mv(places, beats)

    n_rows = 1 + max(row for row, _ in places)
    n_columns = 1 + max(column for _, column in places)
    width = _COLUMN_PITCH * max(n_columns, _FEWEST_COLUMNS)
    height = _ROW_PITCH * n_rows
    width_inches = width * _SQUARE_INCHES
    height_inches = height * _SQUARE_INCHES
    lines = _footnotes(leads, notes, square_mv, letters=int(_LETTERS_PER_INCH * width * _SQUARE_INCHES))

    figure = new_sheet(0.3 + width_inches, 0.7 + height_inches + 0.2 * len(lines))
    axes = place_axes(figure, 0.2, 0.5, width_inches, height_inches)
    axes.set(xlim=(-0.02, width), ylim=(-height - 0.02, 0))
    axes.set_axis_off()

    boxes = []
    for (row, column), lead in places.items():
        left = column * _COLUMN_PITCH
        bottom = -(row + 1) * _ROW_PITCH
        boxes.append((left, left + _BOX_WIDTH, bottom, bottom + _BOX_HEIGHT))
        _draw_lead(axes, lead, beats[row, column] / square_mv, square_mv, left, bottom)
    draw_paper(axes, boxes, (1, 1))

    heading = f"{plain(title)}: median beats, ST level and model-labelled shapes"
    if len(leads) > _MOST_LEADS:
        heading += f" (the first {_MOST_LEADS} of {len(leads)} leads)"
    figure.suptitle(heading)
    figure.supxlabel("\n".join(lines), fontsize=10, x=0.016, ha="left")
    return figure


def _square_mv(places: dict[tuple[int, int], LeadResult], beats: dict[tuple[int, int], np.ndarray]) -> float:
    """Return the height of a large square: the least multiple of the usual one at which all the T waves fit.

    A taller complex is cut off, since the ST segment is what counts.
    """
    after_j = [beats[place][int(lead.j) :] for place, lead in places.items()]
    reach_mv = np.abs(np.nan_to_num(np.concatenate(after_j))).max()
    half_box_mv = SQUARE_MV * _BOX_HEIGHT / 2
    return SQUARE_MV * max(np.ceil(reach_mv / half_box_mv), 1)


def _footnotes(leads: list[LeadResult], notes: list[str], square_mv: float, letters: int) -> list[str]:
    """Return the text below the leads, in lines of up to so many letters."""
    sentences = [f"Large square: 0.2 s by {square_mv:g} mV. Bar: the J point. Dot: the ST level."]
    agreed = [f"{finding} in {', '.join(names)}" for finding, names in agreeing_leads(leads)]
    if agreed:
        sentences.append(f"Neighbouring leads agree: {'; '.join(agreed)}.")

    lines = []
    for sentence in sentences + notes:
        lines += textwrap.wrap(plain(sentence), letters)
    return lines


def _places(leads: list[LeadResult]) -> dict[tuple[int, int], LeadResult]:
    """Give each lead a row and a column.

    The standard leads go down the columns as on paper, if there are enough of them. Others fill rows.
    """
    places: dict[tuple[int, int], LeadResult] = {}
    standard = [lead for lead in leads if lead.number != UNKNOWN_LEAD]
    if len({lead.number for lead in standard}) > _COLUMNS:
        for lead in standard:
            column, row = divmod(lead.number, _ROWS)
            places.setdefault((row, column), lead)

    others = [lead for lead in leads if lead not in places.values()]
    first_free = _ROWS * _COLUMNS if places else 0
    for index, lead in enumerate(others, first_free):
        places[divmod(index, _COLUMNS)] = lead
    return places


def _median_beat(lead: LeadResult) -> np.ndarray:
    """The beat up to the end of its T wave, and NaN beyond."""
    if lead.strip_beats is None:
        return np.full(LENGTH, np.nan)
    end_s = lead.j_s + _SHOWN_T_WAVES * t_end_s(np.median(lead.rr_s))
    return np.where(end_s >= _TIMES_S, np.median(lead.strip_beats, axis=0), np.nan)


def _draw_lead(
    axes: Axes, lead: LeadResult, beat: np.ndarray, square_mv: float, left: float, bottom: float
) -> None:
    """Draw one lead in the box with this corner. The ``beat`` is in squares."""
    right = left + _BOX_WIDTH
    baseline = bottom + _BOX_HEIGHT / 2
    above = bottom + _BOX_HEIGHT + 0.1
    axes.text(left, above, plain(lead.name), fontweight="bold", fontsize=11)
    if lead.strip_beats is None:
        axes.text(right, above, "no beat could be measured", ha="right", fontsize=9)
        return

    shape, _ = lead.usual_shape()
    colour = _FINDING_COLOURS.get(finding_of(shape), COLOURS[3])
    axes.text(right, above, f"{lead.median_uv:+.0f} µV, {plain(shape)}", ha="right", color=colour, fontsize=9)
    axes.plot([left, right], [baseline, baseline], color="0.6", linewidth=0.8)

    def x_of(seconds: np.ndarray | float) -> np.ndarray | float:
        return left + _BEFORE_QRS + seconds / SQUARE_S

    box = TransformedBbox(Bbox.from_bounds(left, bottom, _BOX_WIDTH, _BOX_HEIGHT), axes.transData)
    (trace,) = axes.plot(x_of(_TIMES_S), baseline + beat, color=colour, linewidth=1.3)
    trace.set_clip_box(box)

    j_height = baseline + np.interp(lead.j_s, _TIMES_S, beat)
    axes.plot(x_of(lead.j_s), j_height, "|", color="0.3", markersize=11)
    level_s = lead.j_s + level_delay_s(np.median(lead.rr_s))
    level_height = baseline + lead.median_uv / 1000 / square_mv
    axes.plot(x_of(level_s), level_height, "o", color=COLOURS[1], markersize=5)
