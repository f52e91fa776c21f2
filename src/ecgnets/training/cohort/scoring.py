"""Score an AIQP run by how its indices separate two groups. The residual alone would reward overfitting."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgnets._figures import COLOURS, new_figure, save_figure
from ecgnets.aiqp.orders import LEADS
from ecgnets.aiqp.study.statistics import area_under_roc, fit_logistic, log_indices
from ecgnets.training.cohort.data import Cohort
from ecgnets.training.data import SPLITS
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent

# In the figure, splits stand 1 apart. A split's controls are this far to its left, and its cases to its right.
_GROUP_OFFSET = 0.17
# A group's dots are spread this far to both sides.
_GROUP_SPREAD = 0.08


class _Split(NamedTuple):
    """The mean indices of a split's patients, ``(rows, leads)``. A patient in both groups has a row in each."""

    indices_uv: np.ndarray
    is_case: np.ndarray
    patients: list[str]


def separation_report(indices_uv: np.ndarray, cohort: Cohort, title: str) -> Report:
    """Give each split's AUC by lead, their mean as its ``score``, and the accuracy of all leads together.

    ``indices_uv`` is ``(subjects, leads)``. The accuracy is that of a logistic model of the training split.
    """
    splits = _by_patient(indices_uv, cohort)
    classify = None
    if "train" in splits:
        train = splits["train"]
        classify = fit_logistic(log_indices(train.indices_uv), train.is_case)

    table = new_table(title, "split", "cases", "controls", "AUC X", "AUC Y", "AUC Z", "score", "accuracy")
    report = Report({}, [table])
    for name, split in splits.items():
        metrics = _separation_metrics(split)
        outcomes = _ranking_outcomes(name, split, cohort)
        if classify:
            is_called_case = classify(log_indices(split.indices_uv)) > 0
            is_right = is_called_case == split.is_case
            metrics["accuracy"] = float(is_right.mean())
            outcomes.add_ratio("accuracy", is_right)

        report.metrics |= {f"{name}/{metric}": value for metric, value in metrics.items()}
        report.outcomes.append(outcomes)
        table.add_row(name, *_cells(split, metrics))
    return report


def _separation_metrics(split: _Split) -> dict[str, float]:
    """Return the AUC of each lead, their mean, the cases' mean index over the controls', and the mean index."""
    indices, is_case, _ = split
    areas = [area_under_roc(indices_of_lead, is_case) for indices_of_lead in indices.T]
    metrics = {f"auc/{lead}": area for lead, area in zip(LEADS, areas, strict=True)}
    metrics["score"] = float(np.mean(areas))
    metrics["mean_ratio"] = float(indices[is_case].mean() / indices[~is_case].mean())
    metrics["aiqp_uv"] = float(indices.mean())
    return metrics


def _ranking_outcomes(name: str, split: _Split, cohort: Cohort) -> Outcomes:
    """Return the rows from which ``ecgnets compare`` takes the areas and their mean again."""
    outcomes = Outcomes(name, digest(cohort.fingerprint, split.is_case), split.patients)
    for lead, indices_of_lead in zip(LEADS, split.indices_uv.T, strict=True):
        outcomes.add_ranking(f"auc/{lead}", indices_of_lead, split.is_case)
    outcomes.means["score"] = list(outcomes.rankings)
    return outcomes


def _cells(split: _Split, metrics: dict[str, float]) -> list[str]:
    """Return a split's row of the table, after its name."""
    n_cases = split.is_case.sum()
    n_controls = len(split.is_case) - n_cases
    areas = [format(metrics[f"auc/{lead}"], ".3f") for lead in LEADS]
    return [
        str(n_cases),
        str(n_controls),
        *areas,
        f"{metrics['score']:.3f}",
        percent(metrics.get("accuracy")),
    ]


def draw_separation(indices_uv: np.ndarray, cohort: Cohort, title: str, path: Path) -> None:
    """Draw a dot for each patient's index, by lead and split."""
    splits = _by_patient(indices_uv, cohort)
    figure = new_figure(10, 4)
    panels = figure.subplots(1, len(LEADS), sharey=True)
    for lead, axes in enumerate(panels):
        for place, split in enumerate(splits.values()):
            _draw_groups(axes, place, split.indices_uv[:, lead], split.is_case)
        axes.set_xticks(range(len(splits)), list(splits))
        axes.set_title(LEADS[lead].upper())

    panels[0].set_ylabel("AIQP (µV)")
    panels[-1].set_ylim(bottom=0)
    if splits:
        panels[-1].legend(edgecolor="none")
    figure.suptitle(title)
    save_figure(figure, path)


def _draw_groups(axes: Axes, place: int, indices_uv: np.ndarray, is_case: np.ndarray) -> None:
    """Draw the controls and the cases of one lead and split, side by side."""
    groups = (
        ("controls", indices_uv[~is_case], place - _GROUP_OFFSET, COLOURS[0]),
        ("cases", indices_uv[is_case], place + _GROUP_OFFSET, COLOURS[2]),
    )
    for name, heights, centre, colour in groups:
        across = centre + np.linspace(-_GROUP_SPREAD, _GROUP_SPREAD, len(heights))
        label = name if place == 0 else None  # once in the legend
        axes.plot(across, heights, "o", color=colour, markersize=4, label=label)


def _by_patient(indices_uv: np.ndarray, cohort: Cohort) -> dict[str, _Split]:
    """Average each patient's records. A split that lacks one of the groups has nothing to separate."""
    patients = np.array([subject.patient for subject in cohort.subjects])
    means = pd.DataFrame(indices_uv).groupby([cohort.splits, cohort.is_case, patients]).mean()

    splits = {}
    for name in SPLITS:
        if name not in cohort.splits:
            continue
        rows = means.loc[name]  # indexed by group and then by patient
        is_case = rows.index.get_level_values(0).to_numpy(bool)
        if is_case.any() and not is_case.all():
            names = rows.index.get_level_values(1).astype(str).tolist()
            splits[name] = _Split(rows.to_numpy(), is_case, names)
    return splits
