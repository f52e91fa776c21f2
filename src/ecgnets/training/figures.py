"""The figures of a training run: its learning curve, and how well its model scores."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from torch import Tensor

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.training.scoring import confusion_matrix, marked_if_simulated

# The confusion matrix grows with its classes and their names, up to this side.
_LARGEST_MATRIX_IN = 16
# The names under it are slanted if one has more characters than this.
_LONGEST_LEVEL_NAME = 8
# A cell with more than this share of its class is dark, and gets white digits.
_DARK_SHARE = 0.5
# A learning curve with fewer points than this marks each.
_MARKED_POINTS = 40
# One whose values span a larger ratio than this gets a logarithmic axis.
_LINEAR_SPAN = 10


def draw_confusion(
    outputs: Tensor, targets: Tensor, classes: list[str], split: str, simulated: bool, path: Path
) -> None:
    """Draw the confusion matrix: counts, shaded by their share of the true class."""
    counts = confusion_matrix(outputs, targets).numpy()
    true_names = [plain(name) for name in classes]
    predicted_names = [*true_names, "unknown"]
    if not counts[:, -1].any():  # the model rejected no sample
        counts = counts[:, :-1]
        predicted_names = true_names
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)

    longest_name = max(map(len, classes))
    side_in = min(3.8 + 0.35 * len(classes) + 0.05 * longest_name, _LARGEST_MATRIX_IN)
    figure = new_figure(side_in, side_in)
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = _colour_of_count(count, shares[row, column])
        axes.text(column, row, str(count), ha="center", va="center", color=colour)

    columns = range(len(predicted_names))
    if longest_name > _LONGEST_LEVEL_NAME:
        axes.set_xticks(columns, predicted_names, rotation=40, ha="right")
    else:
        axes.set_xticks(columns, predicted_names, rotation=0, ha="center")
    axes.set_yticks(range(len(true_names)), true_names)
    axes.set(xlabel="predicted", ylabel="true")

    accuracy = counts.trace() / counts.sum()
    figure.suptitle(marked_if_simulated(f"{split} accuracy {accuracy:.2%}", simulated))
    save_figure(figure, path)


def _colour_of_count(count: int, share: float) -> str:
    if share > _DARK_SHARE:
        return "white"
    return "black" if count else "0.7"


def draw_predictions(outputs: Tensor, targets: Tensor, split: str, simulated: bool, path: Path) -> None:
    """Draw the predicted against the true values, with the line on which they would be equal."""
    figure = new_figure(5, 5)
    axes = figure.subplots()
    axes.plot(targets.flatten(), outputs.flatten(), ".", color=COLOURS[0], alpha=0.5)
    centre = float(targets.mean())
    axes.axline((centre, centre), slope=1, color="0.5", linewidth=1)
    axes.set(xlabel="true", ylabel="predicted", title=marked_if_simulated(f"{split} samples", simulated))
    save_figure(figure, path)


def draw_learning_curve(history: dict[str, list[tuple[int, float]]], simulated: bool, path: Path) -> None:
    """Draw the losses in one panel and, beside it, a panel for each other value that was logged."""
    losses = [key for key in history if key.endswith("/loss")]
    keys_of_panels = {"loss": losses}
    for key in history:
        if key not in losses:
            keys_of_panels[key.replace("_", " ")] = [key]

    n_panels = len(keys_of_panels)
    figure = new_figure(3.8 * n_panels, 3.4)
    panels = figure.subplots(1, n_panels, squeeze=False)[0]
    for axes, (label, keys) in zip(panels, keys_of_panels.items(), strict=True):
        for key, colour in zip(keys, COLOURS, strict=False):
            _draw_curve(axes, history[key], key, colour)
        axes.set(xlabel="epoch", ylabel=label)
        if len(keys) > 1:
            axes.legend(frameon=False)

    figure.suptitle(marked_if_simulated("Learning curve", simulated))
    save_figure(figure, path)


def _draw_curve(axes: Axes, curve: list[tuple[int, float]], label: str, colour: str) -> None:
    epochs, values = zip(*curve, strict=True)
    marker = "." if len(epochs) < _MARKED_POINTS else ""
    axes.plot(epochs, values, marker=marker, color=colour, label=label)

    lowest = min(values)
    if lowest > 0 and max(values) > _LINEAR_SPAN * lowest:
        axes.set_yscale("log")
