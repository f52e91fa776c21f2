"""Compare two groups by their AIQP and late potentials, with the patient as the unit."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.aiqp.orders import LEADS, METHODS, Orders
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.aiqp.study.selection import CANDIDATES, fit_candidates
from ecgnets.aiqp.study.statistics import (
    area_under_roc,
    auc_interval,
    compare_groups,
    fit_logistic,
    log_indices,
    stratified_folds,
)
from ecgnets.errors import EcgnetsError, EcgnetsWarning

LATE_MEASURES = ("qrsd_ms", "rms40_uv", "las40_ms")
LATE, LATE_RULE = "late potentials", "two of three criteria"
FOLDS, LEAST_PATIENTS = 5, 3


@dataclass(frozen=True)
class Study:
    """The outcome for each patient. Nothing in a patient's row was chosen or fitted with that patient.

    Attributes:
        names: of the controls and the cases.
        measures: a column for each index, averaged over the patient's records.
        scores: a column for each classifier, positive where it calls the patient a case.
        orders: chosen on all patients, for use on new ones.
    """

    names: tuple[str, ...]
    is_case: np.ndarray
    measures: pd.DataFrame
    scores: pd.DataFrame
    orders: Orders

    def comparison(self) -> pd.DataFrame:
        """Return a row for each measure: the groups' means and SDs, the tests, and its own AUC."""
        rows = []
        for name, column in self.measures.items():
            values, row = column.to_numpy(), dict[str, Any](measure=name)
            for role, group, members in zip(
                ("control", "case"), self.names, (~self.is_case, self.is_case), strict=True
            ):
                row |= {role: group, f"{role}_patients": members.sum()}
                row |= {f"{role}_mean": values[members].mean(), f"{role}_sd": values[members].std(ddof=1)}
            row |= compare_groups(values[~self.is_case], values[self.is_case])
            rows.append(row | {"auc": area_under_roc(values, self.is_case)})
        return pd.DataFrame(rows)

    def performance(self) -> pd.DataFrame:
        """Return a row for each classifier."""
        rows = []
        for name, column in self.scores.items():
            scores = column.to_numpy()
            right, (low, high) = (scores > 0) == self.is_case, auc_interval(scores, self.is_case)
            rows.append(
                {
                    "classifier": name,
                    "auc": area_under_roc(scores, self.is_case),
                    "auc_low": low,
                    "auc_high": high,
                }
                | {"sensitivity": right[self.is_case].mean(), "specificity": right[~self.is_case].mean()}
                | {"accuracy": right.mean()}
            )
        return pd.DataFrame(rows)


def check_group_sizes(members: Sequence[Member], groups: Groups) -> None:
    """Refuse groups too small to test and to cross-validate."""
    groups.are_cases(members)
    for name in groups.names:
        if (size := len({member.patient for member in members if member.group == name})) < LEAST_PATIENTS:
            raise EcgnetsError(
                f"The group '{name}' has {size} usable patients, and a study needs at least {LEAST_PATIENTS} in "
                "each. Add records, or check the groups' names."
            )


def run_study(
    results: Sequence[AiqpResult],
    members: Sequence[Member],
    groups: Groups,
    settings: Settings,
    criterion: str = "fixed",
    progress: Callable[[float], None] = lambda share: None,
) -> Study:
    """Cross-validate by patient. Within each fold the training patients choose the orders by ``criterion``,
    and fit a logistic regression on each method's log indices, alone and with the late potentials.
    """
    check_group_sizes(members, groups)
    patients, owners = np.unique([member.patient for member in members], return_inverse=True)
    owns = owners == np.arange(len(patients))[:, None]
    by_patient = owns / owns.sum(1, keepdims=True)
    is_case = by_patient @ np.array(groups.are_cases(members)) > 0.5
    folds = stratified_folds(is_case, min(FOLDS, is_case.sum(), (~is_case).sum()), settings.seed)
    held_out = [folds == fold for fold in np.unique(folds)]

    def cross_validated(features_by_fold: Sequence[np.ndarray]) -> np.ndarray:
        scores = np.empty(len(patients))
        for test, features in zip(held_out, features_by_fold, strict=True):
            logs = log_indices(features)
            scores[test] = fit_logistic(logs[~test], is_case[~test])(logs[test])
        return scores

    measures: dict[str, np.ndarray] = {}
    scores, orders = {}, {}
    lates = [result.average.late for result in results if result.average.late]
    late = None
    if len(lates) == len(results):
        late = by_patient @ np.array([[getattr(one, name) for name in LATE_MEASURES] for one in lates])
        measures |= dict(zip(LATE_MEASURES, late.T, strict=True))
        scores[LATE_RULE] = by_patient @ np.array([one.criteria_met for one in lates]) - 1.5
        scores[LATE] = cross_validated([late] * len(held_out))
    methods = [m for m in METHODS if m != "pef" or all(result.average.beats for result in results)]
    if methods != list(METHODS):
        left_out = "PEF" + " and the late potentials" * (late is None)
        warnings.warn(
            f"Some records were already averaged, so the study leaves out {left_out}.", EcgnetsWarning, 2
        )

    done, total = count(), sum(len(CANDIDATES[method]) for method in methods)
    for method in methods:
        candidates = fit_candidates(
            method,
            results,
            by_patient,
            settings,
            search=criterion != "fixed",
            fitting=lambda: progress(next(done) / total),
        )
        by_fold = [candidates.indices_at(candidates.choose(criterion, ~test, is_case)) for test in held_out]
        own = np.array(by_fold)[folds, np.arange(len(patients))]
        measures |= {f"aiqp_{method}_{lead}_uv": values for lead, values in zip(LEADS, own.T, strict=True)}
        scores[method] = cross_validated(by_fold)
        if late is not None:
            scores[f"{method} + {LATE}"] = cross_validated([np.hstack([x, late]) for x in by_fold])
        orders[method] = candidates.orders_at(candidates.choose(criterion, np.ones_like(is_case), is_case))
    return Study(
        groups.names, is_case, pd.DataFrame(measures, patients), pd.DataFrame(scores, patients), orders
    )
