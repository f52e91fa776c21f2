"""A resting ECG in one view: each lead's median beat in the usual layout, with its level and shape."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import COLOURS, new_figure, plain
from ecgnets.st.choice import t_end_s
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.lead_result import LeadResult
from ecgnets.st.leads import UNKNOWN_LEAD
from ecgnets.st.measure import level_delay_s
from ecgnets.st.shapes import finding_of
from ecgnets.st.tables import agreeing_leads

_ROWS, _COLUMNS, _MOST_LEADS = 3, 4, 24
_TIMES_MS = 1000 * (np.arange(LENGTH) - CENTRE) / RATE
# All leads share one scale, of at least this many mV to each side. A taller complex is cut off, since the
# ST segment is what counts.
_LEAST_MV = 0.6
_FINDING_COLOURS = {"": "black", "depression": COLOURS[0], "elevation": COLOURS[2]}


def draw_resting(leads: list[LeadResult], notes: list[str], title: str) -> Figure:
    """Draw the first 24 leads."""
    places = _places(leads[:_MOST_LEADS])
    n_rows, n_columns = (max(sizes) + 1 for sizes in zip(*places, strict=True))
    width = max(3.2 * n_columns, 8)
    agreed = [f"{finding} in {', '.join(names)}" for finding, names in agreeing_leads(leads)]
    lines = [f"Neighbouring leads agree: {'; '.join(agreed)}."] if agreed else []
    lines = [part for line in lines + notes for part in textwrap.wrap(plain(line), int(12 * width))]
    figure = new_figure(width, 1 + max(2.5 * n_rows, 3.5) + 0.2 * len(lines))
    grid = figure.add_gridspec(n_rows, n_columns)
    beats = {place: _median_beat(lead) for place, lead in places.items()}
    after_j = [np.nan_to_num(beats[place][int(lead.j) :]) for place, lead in places.items()]
    reach = max(_LEAST_MV, 1.15 * np.abs(np.concatenate(after_j)).max())
    for (row, column), lead in places.items():
        axes = figure.add_subplot(grid[row, column], ylim=(-reach, reach))
        _draw_lead(axes, lead, beats[row, column])
        axes.set_ylabel("" if column else "mV")
        axes.set_xlabel("" if (row + 1, column) in places else "ms from the QRS complex")
    left_out = f" (the first {_MOST_LEADS} of {len(leads)} leads)" if len(leads) > _MOST_LEADS else ""
    figure.suptitle(f"{plain(title)}: median beats, ST level and model-labelled shapes{left_out}")
    if lines:
        figure.supxlabel("\n".join(lines), fontsize=10, x=0.01, ha="left")
    return figure


def _places(leads: list[LeadResult]) -> dict[tuple[int, int], LeadResult]:
    """The standard leads go down the columns as on paper, if there are enough of them; others fill rows."""
    places: dict[tuple[int, int], LeadResult] = {}
    if len({lead.number for lead in leads} - {UNKNOWN_LEAD}) > _COLUMNS:
        for lead in leads:
            if lead.number != UNKNOWN_LEAD:
                places.setdefault((lead.number % _ROWS, lead.number // _ROWS), lead)
    others, first = [lead for lead in leads if lead not in places.values()], _ROWS * _COLUMNS if places else 0
    return places | {divmod(index, _COLUMNS): lead for index, lead in enumerate(others, first)}


def _median_beat(lead: LeadResult) -> np.ndarray:
    """The beat up to the end of its T wave, and NaN beyond."""
    if lead.strip_beats is None:
        return np.full(LENGTH, np.nan)
    end_s = lead.j_s + 1.15 * t_end_s(np.median(lead.rr_s))
    return np.where(1000 * end_s >= _TIMES_MS, np.median(lead.strip_beats, axis=0), np.nan)


def _draw_lead(axes: Axes, lead: LeadResult, beat: np.ndarray) -> None:
    axes.set_xlim(-220, 500)
    axes.set_title(plain(lead.name), loc="left", fontweight="bold", fontsize=11)
    if lead.strip_beats is None:
        axes.text(0.5, 0.5, "no beat could be measured", ha="center", transform=axes.transAxes)
        return
    shape = lead.usual_shape()[0]
    colour = _FINDING_COLOURS.get(finding_of(shape), COLOURS[3])
    axes.set_title(f"{lead.median_uv:+.0f} µV, {plain(shape)}", loc="right", color=colour, fontsize=9)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.grid(color="0.92")
    axes.plot(_TIMES_MS, beat, color=colour, linewidth=1.3)
    j_ms, level_ms = 1000 * lead.j_s, 1000 * (lead.j_s + level_delay_s(np.median(lead.rr_s)))
    axes.plot(j_ms, np.interp(j_ms, _TIMES_MS, beat), "|", color="0.3", markersize=11)
    axes.plot(level_ms, lead.median_uv / 1000, "o", color=COLOURS[1], markersize=5)
