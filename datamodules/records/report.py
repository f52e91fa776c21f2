"""The metrics, table and figure of a model for whole ECGs."""

import warnings
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from rich.table import Table
from rich.text import Text

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.aiqp.study.statistics import roc_curve
from ecgnets.errors import EcgnetsWarning
from ecgnets.io.output import write_table
from ecgnets.models import Model
from ecgnets.records.classify import given_labels
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent

_MEASURES = ("sensitivity", "positive_predictivity", "f1")


class ScoredRecords(NamedTuple):
    """One split. ``truth`` and ``probabilities`` are ``(records, classes)``, in the model's order of classes."""

    names: list[str]
    patients: list[str]
    marks: list[str]
    truth: np.ndarray
    probabilities: np.ndarray


def records_report(
    splits: dict[str, ScoredRecords], model: Model, folder: Path, figures: bool, is_whole: bool
) -> Report:
    """Report on each split, and write each record's probabilities to ``records.csv``.

    ``is_whole`` is false for a trial on a few records, in which a missing label is no cause for a warning.
    """
    report = Report({})
    for split, scored in splits.items():
        outcomes = _outcomes(split, scored, model)
        report.outcomes.append(outcomes)
        report.metrics |= outcomes.metrics()
        for name, count in zip(model.classes, scored.truth.sum(0).tolist(), strict=True):
            report.metrics[f"{split}/records/{name}"] = count
        if f"{split}/auroc" in report.metrics:
            report.metrics[f"{split}/score"] = report.metrics[f"{split}/auroc"]

        unscored = [name for name in model.classes if f"auroc/{name}" not in outcomes.rankings]
        if unscored and is_whole:
            message = (
                f"In the {split} split, no record or every record has the label {', '.join(unscored)}, so "
                f"{split}/auroc leaves that out. Give the split more records."
            )
            warnings.warn(message, EcgnetsWarning, stacklevel=2)

    rows = [_rows(split, scored, model) for split, scored in splits.items()]
    write_table(pd.concat(rows), folder / "records.csv")

    shown = list(splits)[-1]
    report.display.append(_table(report.metrics, shown, len(splits[shown].names), model.classes))
    if figures and f"{shown}/auroc" in report.metrics:
        _draw_roc(splits[shown], report.metrics, shown, model.classes, folder / "figures" / "roc.png")
    return report


def _labels(masks: np.ndarray, model: Model) -> list[str]:
    """Return each record's labels as one text, from its mask of the model's classes."""
    return [";".join(compress(model.classes, mask)) for mask in masks]


def _outcomes(split: str, scored: ScoredRecords, model: Model) -> Outcomes:
    """Return each record's outcomes, from which the metrics come and by which two runs are compared."""
    identity = digest(scored.marks, _labels(scored.truth, model))
    outcomes = Outcomes(split, identity, scored.patients)
    given = given_labels(model, scored.probabilities)
    is_wholly_right = (given == scored.truth).all(1)
    outcomes.add_ratio("accuracy", is_wholly_right)

    for index, name in enumerate(model.classes):
        is_true = scored.truth[:, index]
        is_given = given[:, index]
        hits = is_true & is_given
        missed = is_true & ~is_given
        false = ~is_true & is_given
        outcomes.add_class(name, hits, missed, false)
        # An area under the ROC curve needs records both with the label and without.
        if is_true.any() and not is_true.all():
            outcomes.add_ranking(f"auroc/{name}", scored.probabilities[:, index], is_true)
    if outcomes.rankings:
        outcomes.means["auroc"] = list(outcomes.rankings)
    return outcomes


def _rows(split: str, scored: ScoredRecords, model: Model) -> pd.DataFrame:
    columns = {"split": split, "record": scored.names, "label": _labels(scored.truth, model)}
    table = pd.DataFrame(columns)
    table[[f"p_{name}" for name in model.classes]] = scored.probabilities.round(6)
    return table.sort_values("record")


def _table(metrics: dict[str, float], split: str, n_records: int, classes: list[str]) -> Table:
    def area(key: str) -> str:
        return f"{metrics[key]:.3f}" if key in metrics else "-"

    title = f"{split}: macro AUROC {area(f'{split}/auroc')} on {n_records:,} records (each: records.csv)"
    table = new_table(title, "class", "records", "AUROC", "sensitivity", "pos. pred.", "F1")
    for name in classes:
        count = metrics[f"{split}/records/{name}"]
        shares = [percent(metrics.get(f"{split}/{measure}/{name}")) for measure in _MEASURES]
        table.add_row(Text(name), f"{count:,}", area(f"{split}/auroc/{name}"), *shares)
    return table


def _draw_roc(
    scored: ScoredRecords, metrics: dict[str, float], split: str, classes: list[str], path: Path
) -> None:
    figure = new_figure(7, 5)
    axes = figure.subplots()
    axes.axline((0, 0), slope=1, color="0.8", linewidth=1)
    for index, name in enumerate(classes):
        area = metrics.get(f"{split}/auroc/{name}")
        if area is not None:
            curve = roc_curve(scored.probabilities[:, index], scored.truth[:, index])
            colour = COLOURS[index % len(COLOURS)]
            axes.plot(*curve, color=colour, label=f"{plain(name)}: {area:.3f}")

    axes.set(xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")
    figure.legend(loc="outside right center", frameon=False, title="AUROC")
    figure.suptitle(f"{split} macro AUROC {metrics[f'{split}/auroc']:.3f}")
    save_figure(figure, path)
