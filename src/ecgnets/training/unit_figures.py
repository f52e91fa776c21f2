"""The figures that show what each unit of a basis network answers to."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.models import Model
from ecgnets.training.scoring import marked_if_simulated

# A figure of averages has a panel for at most so many units.
_MOST_UNITS = 48
# A figure of example ECGs has at most so many.
_MOST_EXAMPLES = 18
# Each bar is an object of its own, so many take minutes to draw.
_MOST_BARS = 64
# Up to so many bars are labelled with the names of their columns.
_MOST_NAMED_BARS = 12
# A sample of several rows, such as leads, gets a line for each of the first few.
_MOST_LINES = 3
# Of a whole ECG: an inferior, a septal and a lateral lead.
_SHOWN_LEADS = ("II", "V1", "V5")
# An example shows this much of its start.
_EXAMPLE_S = 2.5
# Its leads are drawn this far below one another.
_LEAD_GAP_MV = 2.0


class _Panel(NamedTuple):
    """Where a unit is drawn, in the colour of its usual class."""

    unit: int
    axes: Axes
    colour: str


def draw_units(model: Model, answers: Tensor, simulated: bool, path: Path) -> None:
    """Draw each unit's average training sample. ``answers`` sums its activation by class, ``(units, classes)``."""
    assert model.unit_averages is not None
    preprocessing = model.metadata["preprocessing"] or {}
    waveform = preprocessing.get("waveform")
    columns = preprocessing.get("columns")

    averages = model.unit_averages
    if columns and model.mean is not None and model.scale is not None:
        averages = (averages - model.mean) / model.scale
    averages = averages.reshape(len(averages), -1, averages.shape[-1])[:, :_MOST_LINES]

    figure, panels = _unit_panels(answers, answers.sum(1), model.classes, _MOST_UNITS)
    for panel in panels:
        _draw_average(panel, averages[panel.unit], waveform, columns)

    if waveform:
        x_label = waveform.get("axis", "time from the R peak (ms)")
        y_label = waveform.get("unit", "mV")
    else:
        x_label = "feature"
        y_label = "SD from the mean" if columns else "value"
    figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)

    which = _which_units(len(panels), len(answers))
    figure.suptitle(marked_if_simulated(f"The average training sample that {which} answers to", simulated))
    save_figure(figure, path)


def _draw_average(
    panel: _Panel, average: Tensor, waveform: dict[str, Any] | None, columns: list[str] | None
) -> None:
    """Draw a unit's average, ``(rows, values)``: against time if it is a waveform, or else as lines or bars."""
    n_rows, n_values = average.shape
    steps = torch.arange(n_values)
    if waveform:
        times_ms = 1000 * (waveform["start_s"] + steps / waveform["fs"])
        panel.axes.plot(times_ms, average.T, color=panel.colour)
    elif n_rows > 1 or n_values > _MOST_BARS:
        panel.axes.plot(steps, average.T, color=panel.colour, linewidth=0.8)
    else:
        panel.axes.bar(steps, average[0], color=panel.colour)
        if columns and len(columns) <= _MOST_NAMED_BARS:
            panel.axes.set_xticks(steps, map(plain, columns), rotation=90)


def draw_unit_examples(
    model: Model, signals: Tensor, labels: Tensor, activations: Tensor, path: Path
) -> None:
    """Draw the ECG that each unit answers to most. Their beats are not aligned, so an average would be blank.

    ``signals`` is ``(records, leads, samples)``, ``labels`` ``(records, classes)`` and ``activations``
    ``(records, units)``.
    """
    names = model.metadata["lead"]
    leads = [index for index, name in enumerate(names) if name.upper() in _SHOWN_LEADS]
    if not leads:
        leads = list(range(min(len(names), _MOST_LINES)))
    lead_labels = [plain(names[lead]) for lead in leads]
    offsets_mv = -_LEAD_GAP_MV * torch.arange(len(leads))

    rate = model.metadata["sampling_rate"]
    shown = signals[:, leads, : round(_EXAMPLE_S * rate)].float()
    times_s = torch.arange(shown.shape[-1]) / rate

    answers = activations.T @ labels
    figure, panels = _unit_panels(answers, activations.sum(0), model.classes, _MOST_EXAMPLES)
    for unit, axes, colour in panels:
        example = shown[activations[:, unit].argmax()]
        axes.plot(times_s, example.T + offsets_mv, color=colour, linewidth=0.8)
        axes.set_yticks(offsets_mv, lead_labels)
        axes.set_ylim(float(offsets_mv[-1]) - _LEAD_GAP_MV, _LEAD_GAP_MV)

    figure.supxlabel("time (s)", fontsize=10)
    figure.supylabel(f"leads, {_LEAD_GAP_MV:g} mV apart", fontsize=10)
    which = _which_units(len(panels), activations.shape[1])
    figure.suptitle(f"The training ECG that {which} answers to most")
    save_figure(figure, path)


def _which_units(n_shown: int, n_units: int) -> str:
    return "each unit" if n_shown == n_units else f"each of the {n_shown} busiest units"


def _unit_panels(
    answers: Tensor, totals: Tensor, classes: list[str], most: int
) -> tuple[Figure, list[_Panel]]:
    """Return a figure with a titled panel for each of the busiest units, grouped by their usual classes.

    Args:
        answers: each unit's activation summed by class, ``(units, classes)``.
        totals: its activation summed over all samples, ``(units,)``.
    """
    busiest = totals.argsort(descending=True)[:most].tolist()
    usual_class = {unit: int(answers[unit].argmax()) for unit in busiest}
    shown = sorted(busiest, key=lambda unit: usual_class[unit])

    n_columns = _n_columns(len(shown))
    n_rows = math.ceil(len(shown) / n_columns)
    width_in = max(2.5 * n_columns, 7)
    height_in = 2.0 * n_rows + 1.2
    figure = new_figure(width_in, height_in)
    grid = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).flatten()

    panels = []
    for axes, unit in zip(grid, shown, strict=False):
        usual = usual_class[unit]
        title = f"unit {unit}: {totals[unit] / totals.sum():.1%} of activation"
        if classes:
            share_of_usual = answers[unit, usual] / totals[unit]
            title += f"\n{share_of_usual:.0%} {plain(classes[usual])}"
        axes.set_title(title, fontsize=9)
        panels.append(_Panel(unit, axes, COLOURS[usual % len(COLOURS)]))

    for axes in grid[len(shown) :]:
        axes.set_visible(False)
    return figure, panels


def _n_columns(n_panels: int) -> int:
    """Return how many panels stand side by side."""
    if n_panels <= 12:
        return min(n_panels, 4)
    if n_panels <= 36:
        return 6
    return 8
