"""The figures of a training run."""

import math
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.models import Model
from ecgnets.training.scoring import confusion_matrix

_MOST_UNITS = 48
_MOST_EXAMPLES = 18
# Each bar is an object of its own, so many take minutes to draw.
_MOST_BARS = 64
_MOST_LINES = 3
# Of a whole ECG: an inferior, a septal and a lateral lead.
_SHOWN_LEADS = ("II", "V1", "V5")
_EXAMPLE_S = 2.5
_LEAD_GAP_MV = 2.0


def _titled(title: str, simulated: bool) -> str:
    return f"{title} (simulated data)" if simulated else title


def draw_confusion(
    outputs: Tensor, targets: Tensor, classes: list[str], split: str, simulated: bool, path: Path
) -> None:
    """Counts, shaded by their share of the true class."""
    counts = confusion_matrix(outputs, targets).numpy()
    counts = counts if counts[:, -1].any() else counts[:, :-1]
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    longest = max(map(len, classes))
    side = min(3.8 + 0.35 * len(classes) + 0.05 * longest, 16)
    figure = new_figure(side, side)
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.5 else "black" if count else "0.7"
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    names = [plain(name) for name in classes]
    slanted = longest > 8
    axes.set_xticks(
        range(counts.shape[1]),
        [*names, "unknown"][: counts.shape[1]],
        rotation=40 * slanted,
        ha="right" if slanted else "center",
    )
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="predicted", ylabel="true")
    figure.suptitle(_titled(f"{split} accuracy {counts.trace() / counts.sum():.2%}", simulated))
    save_figure(figure, path)


def draw_predictions(outputs: Tensor, targets: Tensor, split: str, simulated: bool, path: Path) -> None:
    """Predicted against true values."""
    figure = new_figure(5, 5)
    axes = figure.subplots()
    axes.plot(targets.flatten(), outputs.flatten(), ".", color=COLOURS[0], alpha=0.5)
    axes.axline((float(targets.mean()),) * 2, slope=1, color="0.5", linewidth=1)
    axes.set(xlabel="true", ylabel="predicted", title=_titled(f"{split} samples", simulated))
    save_figure(figure, path)


def draw_learning_curve(history: dict[str, list[tuple[int, float]]], simulated: bool, path: Path) -> None:
    """The losses and, beside them, whatever else was logged."""
    panels = {"loss": [key for key in history if key.endswith("/loss")]}
    panels |= {key.replace("_", " "): [key] for key in history if key not in panels["loss"]}
    figure = new_figure(3.8 * len(panels), 3.4)
    for axes, (label, keys) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        for key, colour in zip(keys, COLOURS, strict=False):
            epochs, values = zip(*history[key], strict=True)
            axes.plot(epochs, values, marker="." if len(epochs) < 40 else "", color=colour, label=key)
            if min(values) > 0 and max(values) > 10 * min(values):
                axes.set_yscale("log")
        axes.set(xlabel="epoch", ylabel=label)
        if len(keys) > 1:
            axes.legend(frameon=False)
    figure.suptitle(_titled("Learning curve", simulated))
    save_figure(figure, path)


def draw_units(model: Model, answers: Tensor, simulated: bool, path: Path) -> None:
    """Each unit's average training sample. ``answers`` sums its activation by class, ``(units, classes)``."""
    assert model.unit_averages is not None
    preprocessing = model.metadata["preprocessing"] or {}
    waveform = preprocessing.get("waveform")
    columns = preprocessing.get("columns")
    averages = model.unit_averages
    if columns and model.mean is not None and model.scale is not None:
        averages = (averages - model.mean) / model.scale
    # A sample of several rows, such as leads, gets a line for each of the first few.
    averages = averages.reshape(len(averages), -1, averages.shape[-1])[:, :_MOST_LINES]
    steps = torch.arange(averages.shape[-1])
    figure, panels = _unit_panels(answers, answers.sum(1), model.classes)
    for unit, axes, colour in panels:
        if waveform:
            axes.plot(1000 * (waveform["start_s"] + steps / waveform["fs"]), averages[unit].T, color=colour)
        elif averages.shape[1] > 1 or len(steps) > _MOST_BARS:
            axes.plot(steps, averages[unit].T, color=colour, linewidth=0.8)
        else:
            axes.bar(steps, averages[unit, 0], color=colour)
            if columns and len(columns) <= 12:
                axes.set_xticks(steps, map(plain, columns), rotation=90)
    figure.supxlabel(
        waveform.get("axis", "time from the R peak (ms)") if waveform else "feature", fontsize=10
    )
    unit_name = waveform.get("unit", "mV") if waveform else "SD from the mean" if columns else "value"
    figure.supylabel(unit_name, fontsize=10)
    which = _which_units(len(panels), len(answers))
    figure.suptitle(_titled(f"The average training sample that {which} answers to", simulated))
    save_figure(figure, path)


def draw_unit_examples(
    model: Model, signals: Tensor, labels: Tensor, activations: Tensor, path: Path
) -> None:
    """The ECG that each unit answers to most. Their beats are not aligned, so an average would be blank.

    ``signals`` is ``(records, leads, samples)``, ``labels`` ``(records, classes)`` and ``activations``
    ``(records, units)``.
    """
    names = model.metadata["lead"]
    rate = model.metadata["sampling_rate"]
    leads = [index for index, name in enumerate(names) if name.upper() in _SHOWN_LEADS]
    leads = leads or list(range(len(names)))[:_MOST_LINES]
    shown = signals[:, leads, : round(_EXAMPLE_S * rate)].float()
    offsets = -_LEAD_GAP_MV * torch.arange(len(leads))
    figure, panels = _unit_panels(activations.T @ labels, activations.sum(0), model.classes, _MOST_EXAMPLES)
    for unit, axes, colour in panels:
        example = shown[activations[:, unit].argmax()]
        axes.plot(torch.arange(shown.shape[-1]) / rate, example.T + offsets, color=colour, linewidth=0.8)
        axes.set_yticks(offsets, [plain(names[lead]) for lead in leads])
        axes.set_ylim(float(offsets[-1]) - _LEAD_GAP_MV, _LEAD_GAP_MV)
    figure.supxlabel("time (s)", fontsize=10)
    figure.supylabel(f"leads, {_LEAD_GAP_MV:g} mV apart", fontsize=10)
    figure.suptitle(
        f"The training ECG that {_which_units(len(panels), activations.shape[1])} answers to most"
    )
    save_figure(figure, path)


def _which_units(shown: int, total: int) -> str:
    return "each unit" if shown == total else f"each of the {shown} busiest units"


def _unit_panels(
    answers: Tensor, totals: Tensor, classes: list[str], most: int = _MOST_UNITS
) -> tuple[Figure, list[tuple[int, Axes, str]]]:
    """A titled panel for each of the busiest units, and the colour of its usual class."""
    busiest = totals.argsort(descending=True)[:most].tolist()
    shown = sorted(busiest, key=lambda unit: int(answers[unit].argmax()))
    n_columns = min(len(shown), 4 if len(shown) <= 12 else 6 if len(shown) <= 36 else 8)
    n_rows = math.ceil(len(shown) / n_columns)
    figure = new_figure(max(2.5 * n_columns, 7), 2.0 * n_rows + 1.2)
    grid = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False).flatten()
    panels = []
    for axes, unit in zip(grid, shown, strict=False):
        usual = int(answers[unit].argmax())
        title = f"unit {unit}: {totals[unit] / totals.sum():.1%} of activation"
        if classes:
            title += f"\n{answers[unit, usual] / totals[unit]:.0%} {plain(classes[usual])}"
        axes.set_title(title, fontsize=9)
        panels.append((unit, axes, COLOURS[usual % len(COLOURS)]))
    for axes in grid[len(shown) :]:
        axes.set_visible(False)
    return figure, panels
