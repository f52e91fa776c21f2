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


@dataclass
class Report:
    """Flat metrics for ``metrics.json``, what to print, and what ``ecgnets compare`` draws from."""

    metrics: dict[str, float]
    display: list[RenderableType] = field(default_factory=list)
    outcomes: list[Outcomes] = field(default_factory=list)


@torch.no_grad()
def predict(model: Model, inputs: Tensor) -> Tensor:
    """Run the model in chunks, which on a CPU are small enough to stay in the cache.

    The outputs are on the device of the inputs, wherever the model is.
    """
    device = next(model.parameters(), inputs).device
    chunks = inputs.split(4096 if device.type == "cpu" else 65536)
    return torch.cat([model(chunk.to(device)).to(inputs.device) for chunk in chunks])


def predicted_classes(outputs: Tensor) -> Tensor:
    """Return each row's best class or, where all scores are 0, one past the last: the model rejected it."""
    return torch.where(outputs.any(1), outputs.argmax(1), outputs.shape[1])


def confusion_matrix(outputs: Tensor, targets: Tensor) -> Tensor:
    """Count samples by true class (rows) and predicted class (columns); the last column is ``unknown``."""
    n_classes = outputs.shape[1]
    cells = targets * (n_classes + 1) + predicted_classes(outputs)
    return torch.bincount(cells, minlength=n_classes * (n_classes + 1)).view(n_classes, -1)


def new_table(title: str, *columns: str) -> Table:
    """Return a table in the style of all runs: names on the left, numbers on the right."""
    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=min(len(title), 72))
    for index, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if index else "left", no_wrap=not index)
    return table


def percent(fraction: float | None) -> str:
    """Format a metric that may be undefined."""
    return "-" if fraction is None else f"{100 * fraction:.1f}%"


def classification_report(results: Results, model: Model, simulated: bool) -> Report:
    """Accuracy, loss and per-class figures. Ratios with nothing to count are left out."""
    metrics: dict[str, float] = {}
    for split, (outputs, targets) in results.items():
        counts = confusion_matrix(outputs, targets)
        metrics[f"{split}/accuracy"] = int(counts.trace()) / len(targets)
        if rejected := int(counts[:, -1].sum()):
            metrics[f"{split}/unknown"] = rejected / len(targets)
        truth = torch.nn.functional.one_hot(targets, outputs.shape[1]).double()
        if model.output == "probabilities":
            losses = -(truth * outputs.double().clamp_min(1e-30).log()).sum(1)
        else:
            losses = (outputs - truth).square().sum(1) / 2
        metrics[f"{split}/loss"] = float(losses.mean())
        for index, name in enumerate(model.classes):
            hits = int(counts[index, index])
            real = int(counts[index].sum())
            called = int(counts[:, index].sum())
            metrics[f"{split}/samples/{name}"] = real
            ratios = {
                "sensitivity": (hits, real),
                "error": (real - hits, real),
                "positive_predictivity": (hits, called),
                "f1": (2 * hits, real + called),
            }
            metrics |= {
                f"{split}/{key}/{name}": part / whole for key, (part, whole) in ratios.items() if whole
            }
    if "val" in results:
        metrics["val/score"] = metrics["val/accuracy"]

    shown = list(results)[-1]
    title = f"{shown} accuracy {metrics[f'{shown}/accuracy']:.2%}{' (simulated data)' * simulated}"
    table = new_table(title, "class", "samples", "sensitivity", "pos. pred.", "F1")
    for name in model.classes:
        cells = (
            metrics.get(f"{shown}/{key}/{name}") for key in ("sensitivity", "positive_predictivity", "f1")
        )
        table.add_row(Text(name), str(metrics[f"{shown}/samples/{name}"]), *map(percent, cells))
    return Report(metrics, [table])


def add_sample_metrics(outcomes: Outcomes, outputs: Tensor, targets: Tensor, classes: list[str]) -> None:
    """Add what the two reports give, but for the loss, which differs in kind from run to run."""
    if classes:
        add_class_metrics(outcomes, predicted_classes(outputs).numpy(), targets.numpy(), classes)
        return
    errors = (outputs.double() - targets).numpy()
    squared_errors = np.square(errors).mean(1)
    squared_spreads = (targets.double() - targets.double().mean(0)).square().mean(1).numpy()
    outcomes.add_ratio("rmse", squared_errors)
    outcomes.add_ratio("mae", np.abs(errors).mean(1))
    outcomes.add_ratio("r2", squared_spreads - squared_errors, squared_spreads)


def add_class_metrics(
    outcomes: Outcomes, predicted: np.ndarray, true: np.ndarray, classes: list[str]
) -> None:
    """Add the accuracy and each class's figures, given two indices for each row."""
    outcomes.add_ratio("accuracy", predicted == true)
    for index, name in enumerate(classes):
        is_said = predicted == index
        is_true = true == index
        outcomes.add_class(name, is_said & is_true, ~is_said & is_true, is_said & ~is_true)


def regression_report(results: Results, simulated: bool) -> Report:
    """RMSE and MAE in the target's unit, and R²."""
    metrics: dict[str, float] = {}
    table = new_table(f"regression{' (simulated data)' * simulated}", "split", "samples", "RMSE", "MAE", "R²")
    for split, (outputs, targets) in results.items():
        errors = outputs.double() - targets
        found = {"rmse": float(errors.square().mean().sqrt()), "mae": float(errors.abs().mean())}
        if variance := float(targets.double().var(0, correction=0).mean()):
            found["r2"] = 1 - found["rmse"] ** 2 / variance
        metrics |= {f"{split}/{key}": value for key, value in found.items()}
        table.add_row(split, str(len(targets)), *(f"{value:.4g}" for value in found.values()))
    if "val/r2" in metrics:
        metrics["val/score"] = metrics["val/r2"]
    return Report(metrics, [table])
