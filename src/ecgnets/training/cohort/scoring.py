"""Score an AIQP run by how its indices separate two groups. The residual alone would reward overfitting."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets._figures import COLOURS, new_figure, save_figure
from ecgnets.aiqp.orders import LEADS
from ecgnets.aiqp.study.statistics import area_under_roc, fit_logistic, log_indices
from ecgnets.training.cohort.data import Cohort
from ecgnets.training.data import SPLITS
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent


def separation_report(indices_uv: np.ndarray, cohort: Cohort, title: str) -> Report:
    """Give each split's AUC by lead, their mean as its ``score``, and the accuracy of all leads together."""
    splits = _by_patient(indices_uv, cohort)
    classify = (
        fit_logistic(log_indices(splits["train"][0]), splits["train"][1]) if "train" in splits else None
    )
    metrics: dict[str, float] = {}
    table = new_table(title, "split", "cases", "controls", "AUC X", "AUC Y", "AUC Z", "score", "accuracy")
    outcomes = []
    for split, (indices, is_case, patients) in splits.items():
        areas = [area_under_roc(lead, is_case) for lead in indices.T]
        metrics |= {f"{split}/auc/{lead}": area for lead, area in zip(LEADS, areas, strict=True)}
        metrics[f"{split}/score"] = float(np.mean(areas))
        metrics[f"{split}/mean_ratio"] = float(indices[is_case].mean() / indices[~is_case].mean())
        metrics[f"{split}/aiqp_uv"] = float(indices.mean())
        found = Outcomes(split, digest(cohort.fingerprint, is_case), patients)
        for lead, scores in zip(LEADS, indices.T, strict=True):
            found.add_ranking(f"auc/{lead}", scores, is_case)
        found.means["score"] = list(found.rankings)
        outcomes.append(found)
        if classify:
            is_right = (classify(log_indices(indices)) > 0) == is_case
            metrics[f"{split}/accuracy"] = float(is_right.mean())
            found.add_ratio("accuracy", is_right)
        cells = [f"{area:.3f}" for area in (*areas, np.mean(areas))]
        sizes = str(is_case.sum()), str((~is_case).sum())
        table.add_row(split, *sizes, *cells, percent(metrics.get(f"{split}/accuracy")))
    return Report(metrics, [table], outcomes)


def draw_separation(indices_uv: np.ndarray, cohort: Cohort, title: str, path: Path) -> None:
    """A dot for each patient's index, by lead and split."""
    splits = _by_patient(indices_uv, cohort)
    figure = new_figure(10, 4)
    for lead, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        for place, (indices, is_case, _) in enumerate(splits.values()):
            for side, members, name, colour in ((-1, ~is_case, "controls", 0), (1, is_case, "cases", 2)):
                across = place + 0.17 * side + np.linspace(-0.08, 0.08, members.sum())
                label = None if place else name
                axes.plot(
                    across, indices[members, lead], "o", color=COLOURS[colour], markersize=4, label=label
                )
        axes.set_xticks(range(len(splits)), list(splits))
        axes.set(title=LEADS[lead].upper(), ylabel="" if lead else "AIQP (µV)")
    axes.set_ylim(bottom=0)
    if splits:
        axes.legend(edgecolor="none")
    figure.suptitle(title)
    save_figure(figure, path)


def _by_patient(
    indices_uv: np.ndarray, cohort: Cohort
) -> dict[str, tuple[np.ndarray, np.ndarray, list[str]]]:
    """Average each patient's records. A split that lacks one of the groups has nothing to separate."""
    patients = np.array([subject.patient for subject in cohort.subjects])
    means = pd.DataFrame(indices_uv).groupby([cohort.splits, cohort.is_case, patients]).mean()
    found = {}
    for split in (split for split in SPLITS if split in cohort.splits):
        is_case = means.loc[split].index.get_level_values(0).to_numpy(bool)
        if is_case.any() and not is_case.all():
            names = means.loc[split].index.get_level_values(1).astype(str).tolist()
            found[split] = means.loc[split].to_numpy(), is_case, names
    return found
