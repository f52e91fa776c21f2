"""Metrics of a finished model, and the table that ends a run."""

from dataclasses import dataclass, field

import numpy as np
import torch
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text
from torch import Tensor

from ecgnets.models import Model
from ecgnets.training.outcomes import Outcomes

# For each split, the model's outputs and the targets.
Results = dict[str, tuple[Tensor, Tensor]]

# The samples in a chunk, which on a CPU is small enough to stay in the cache.
_CPU_CHUNK = 4096
_DEVICE_CHUNK = 65536
# Keeps the cross-entropy finite where a probability is 0.
_LEAST_PROBABILITY = 1e-30
# A table is widened to keep its title on one line, up to so many characters.
_LONGEST_TITLE_LINE = 72


@dataclass
class Report:
    """Flat metrics for ``metrics.json``, what to print, and what ``ecgnets compare`` draws from."""

    metrics: dict[str, float]
    display: list[RenderableType] = field(default_factory=list)
    outcomes: list[Outcomes] = field(default_factory=list)


@torch.no_grad()
def predict(model: Model, inputs: Tensor) -> Tensor:
    """Run the model in chunks. The outputs are on the device of the inputs, wherever the model is."""
    device = next(model.parameters(), inputs).device
    chunk_size = _CPU_CHUNK if device.type == "cpu" else _DEVICE_CHUNK
    outputs = [model(chunk.to(device)).to(inputs.device) for chunk in inputs.split(chunk_size)]
    return torch.cat(outputs)


def predicted_classes(outputs: Tensor) -> Tensor:
    """Return each row's best class or, where all scores are 0, one past the last: the model rejected it."""
    return torch.where(outputs.any(1), outputs.argmax(1), outputs.shape[1])


def confusion_matrix(outputs: Tensor, targets: Tensor) -> Tensor:
    """Count samples by true class (rows) and predicted class (columns); the last column is ``unknown``."""
    n_classes = outputs.shape[1]
    n_columns = n_classes + 1
    cells = targets * n_columns + predicted_classes(outputs)
    counts = torch.bincount(cells, minlength=n_classes * n_columns)
    return counts.view(n_classes, n_columns)


def new_table(title: str, *columns: str) -> Table:
    """Return a table in the style of all runs: names on the left, numbers on the right."""
    min_width = min(len(title), _LONGEST_TITLE_LINE)
    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=min_width)
    for index, column in enumerate(columns):
        holds_names = index == 0
        table.add_column(Text(column), justify="left" if holds_names else "right", no_wrap=holds_names)
    return table


def percent(fraction: float | None) -> str:
    """Format a metric that may be undefined."""
    return "-" if fraction is None else f"{100 * fraction:.1f}%"


def marked_if_simulated(title: str, simulated: bool) -> str:
    """Return the title of a table or a figure, which must say so if it rests on simulated data."""
    return f"{title} (simulated data)" if simulated else title


def classification_report(results: Results, model: Model, simulated: bool) -> Report:
    """Return the accuracy, loss and per-class figures of each split, and a table of the last."""
    metrics: dict[str, float] = {}
    for split, (outputs, targets) in results.items():
        for name, value in _classification_metrics(outputs, targets, model).items():
            metrics[f"{split}/{name}"] = value
    if "val" in results:
        metrics["val/score"] = metrics["val/accuracy"]

    shown = list(results)[-1]
    accuracy = metrics[f"{shown}/accuracy"]
    title = marked_if_simulated(f"{shown} accuracy {accuracy:.2%}", simulated)
    table = new_table(title, "class", "samples", "sensitivity", "pos. pred.", "F1")
    for name in model.classes:
        cells = [str(metrics[f"{shown}/samples/{name}"])]
        for key in ("sensitivity", "positive_predictivity", "f1"):
            cells.append(percent(metrics.get(f"{shown}/{key}/{name}")))
        table.add_row(Text(name), *cells)
    return Report(metrics, [table])


def _classification_metrics(outputs: Tensor, targets: Tensor, model: Model) -> dict[str, float]:
    """Return the metrics of one split. Ratios with nothing to count are left out."""
    counts = confusion_matrix(outputs, targets)
    metrics = {"accuracy": int(counts.trace()) / len(targets)}
    n_rejected = int(counts[:, -1].sum())
    if n_rejected:
        metrics["unknown"] = n_rejected / len(targets)
    metrics["loss"] = _mean_loss(outputs, targets, are_probabilities=model.output == "probabilities")

    for index, name in enumerate(model.classes):
        n_hits = int(counts[index, index])
        n_true = int(counts[index].sum())
        n_predicted = int(counts[:, index].sum())
        metrics[f"samples/{name}"] = n_true
        if n_true:
            metrics[f"sensitivity/{name}"] = n_hits / n_true
            metrics[f"error/{name}"] = (n_true - n_hits) / n_true
        if n_predicted:
            metrics[f"positive_predictivity/{name}"] = n_hits / n_predicted
        if n_true or n_predicted:
            metrics[f"f1/{name}"] = 2 * n_hits / (n_true + n_predicted)
    return metrics


def _mean_loss(outputs: Tensor, targets: Tensor, are_probabilities: bool) -> float:
    """Return the cross-entropy of probabilities, or half the squared error of scores."""
    truth = torch.nn.functional.one_hot(targets, outputs.shape[1]).double()
    if are_probabilities:
        log_probabilities = outputs.double().clamp_min(_LEAST_PROBABILITY).log()
        losses = -(truth * log_probabilities).sum(1)
    else:
        losses = (outputs - truth).square().sum(1) / 2
    return float(losses.mean())


def add_sample_metrics(outcomes: Outcomes, outputs: Tensor, targets: Tensor, classes: list[str]) -> None:
    """Add what the two reports give, but for the loss, which differs in kind from run to run."""
    if classes:
        add_class_metrics(outcomes, predicted_classes(outputs).numpy(), targets.numpy(), classes)
        return

    errors = (outputs.double() - targets).numpy()
    squared_errors = np.square(errors).mean(1)
    deviations = targets.double() - targets.double().mean(0)
    squared_spreads = deviations.square().mean(1).numpy()
    outcomes.add_ratio("rmse", squared_errors)
    outcomes.add_ratio("mae", np.abs(errors).mean(1))
    outcomes.add_ratio("r2", squared_spreads - squared_errors, squared_spreads)


def add_class_metrics(
    outcomes: Outcomes, predicted: np.ndarray, true: np.ndarray, classes: list[str]
) -> None:
    """Add the accuracy and each class's figures, given two indices for each row."""
    outcomes.add_ratio("accuracy", predicted == true)
    for index, name in enumerate(classes):
        is_predicted = predicted == index
        is_true = true == index
        outcomes.add_class(
            name, hits=is_predicted & is_true, missed=~is_predicted & is_true, false=is_predicted & ~is_true
        )


def regression_report(results: Results, simulated: bool) -> Report:
    """Return each split's RMSE and MAE, in the target's unit, and R² unless its targets are all equal."""
    metrics: dict[str, float] = {}
    title = marked_if_simulated("regression", simulated)
    table = new_table(title, "split", "samples", "RMSE", "MAE", "R²")
    for split, (outputs, targets) in results.items():
        errors = outputs.double() - targets
        rmse = float(errors.square().mean().sqrt())
        scores = {"rmse": rmse, "mae": float(errors.abs().mean())}
        variance = float(targets.double().var(0, correction=0).mean())
        if variance:
            scores["r2"] = 1 - rmse**2 / variance

        metrics |= {f"{split}/{name}": value for name, value in scores.items()}
        cells = [f"{value:.4g}" for value in scores.values()]
        table.add_row(split, str(len(targets)), *cells)

    if "val/r2" in metrics:
        metrics["val/score"] = metrics["val/r2"]
    return Report(metrics, [table])
