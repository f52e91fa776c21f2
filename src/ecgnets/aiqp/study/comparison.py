"""Compare two groups by their AIQP and late potentials, with the patient as the unit."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.aiqp.orders import LEADS, METHODS, Orders
from ecgnets.aiqp.qrs import rms
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.aiqp.study.selection import CANDIDATES, fit_candidates
from ecgnets.aiqp.study.statistics import (
    SIGNIFICANCE,
    adjusted_difference,
    area_under_roc,
    auc_interval,
    compare_groups,
    fit_logistic,
    log_indices,
    stratified_folds,
)
from ecgnets.errors import EcgnetsError, EcgnetsWarning

LATE_MEASURES = ("qrsd_ms", "rms40_uv", "las40_ms")
LATE = "late potentials"
LATE_RULE = "two of three criteria"
FOLDS = 5
LEAST_PATIENTS = 3
# In a smaller group, one patient moves the sensitivity or the specificity by more than ten points.
_SMALL_GROUP = 10
# What raises an index without any abnormal potential, by its column.
CONFOUNDERS = {"noise_uv": "noise", "qrs_rms_uv": "QRS size", "qrsd_ms": "QRS duration"}


@dataclass(frozen=True)
class Study:
    """The outcome for each patient. Nothing in a patient's row was chosen or fitted with that patient.

    Attributes:
        names: of the controls and the cases.
        measures: a column for each index and confounder, averaged over the patient's records.
        scores: a column for each classifier, positive where it calls the patient a case.
        orders: chosen on all patients, for use on new ones.
        lead_sizes_uv: the RMS of the QRS in each of X, Y and Z.
    """

    names: tuple[str, ...]
    is_case: np.ndarray
    measures: pd.DataFrame
    scores: pd.DataFrame
    orders: Orders
    lead_sizes_uv: pd.DataFrame

    def comparison(self) -> pd.DataFrame:
        """Return a row for each measure: the groups' means and SDs, the tests, and its own AUC."""
        sides = {"control": ~self.is_case, "case": self.is_case}
        rows = []
        for name, column in self.measures.items():
            values = column.to_numpy()
            row: dict[str, Any] = {"measure": name}
            for group, (role, members) in zip(self.names, sides.items(), strict=True):
                row[role] = group
                row[f"{role}_patients"] = members.sum()
                row[f"{role}_mean"] = values[members].mean()
                row[f"{role}_sd"] = values[members].std(ddof=1)
            row |= compare_groups(values[~self.is_case], values[self.is_case])
            row["auc"] = area_under_roc(values, self.is_case)
            rows.append(row | self._adjusted(str(name)))
        return pd.DataFrame(rows)

    def performance(self) -> pd.DataFrame:
        """Return a row for each classifier."""
        rows = []
        for name, column in self.scores.items():
            scores = column.to_numpy()
            is_right = (scores > 0) == self.is_case
            low, high = auc_interval(scores, self.is_case)
            rows.append(
                {
                    "classifier": name,
                    "auc": area_under_roc(scores, self.is_case),
                    "auc_low": low,
                    "auc_high": high,
                    "sensitivity": is_right[self.is_case].mean(),
                    "specificity": is_right[~self.is_case].mean(),
                    "accuracy": is_right.mean(),
                }
            )
        return pd.DataFrame(rows)

    def doubts(self) -> Iterator[str]:
        """Yield the reasons not to take a difference between the groups for abnormal potentials."""
        n_cases = self.is_case.sum()
        n_controls = len(self.is_case) - n_cases
        if min(n_controls, n_cases) < _SMALL_GROUP:
            yield (
                f"The groups are small ({n_controls} and {n_cases} patients). Among so many tests some will be "
                "significant by chance, and a high AUC may not hold for new patients. Go by the intervals."
            )
        tests = self.comparison().set_index("measure")
        for column, words in CONFOUNDERS.items():
            if column in tests.index and (test := tests.loc[column]).p_lin < SIGNIFICANCE:
                unit = "ms" if column.endswith("_ms") else "µV"
                yield (
                    f"The groups differ in {words} ({test.control_mean:.3g} against {test.case_mean:.3g} {unit}, "
                    f"p = {test.p_lin:.2g}), which alone can move the indices and the AUCs. Go by the adjusted p."
                )

    def _adjusted(self, measure: str) -> dict[str, float]:
        """The cases' index over the controls' at equal noise, QRS duration and size in that lead, and its test."""
        if not measure.startswith("aiqp_"):
            return {"adjusted_ratio": np.nan, "p_adjusted": np.nan}
        lead = measure.split("_")[2]
        covariates = self.measures.filter(list(CONFOUNDERS)).assign(qrs_rms_uv=self.lead_sizes_uv[lead])
        excess, p = adjusted_difference(
            log_indices(self.measures[measure].to_numpy()), self.is_case, log_indices(covariates.to_numpy())
        )
        return {"adjusted_ratio": float(np.exp(excess)), "p_adjusted": p}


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
    # Multiplying by this averages records into patients.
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

    averages = [result.average for result in results]
    lead_sizes_uv = np.array([rms(average.qrs_uv) for average in averages])
    durations_ms = [1000 * (average.offset - average.onset) / average.fs for average in averages]
    measures = {
        "qrs_rms_uv": by_patient @ np.linalg.norm(lead_sizes_uv, axis=1),
        "qrsd_ms": by_patient @ np.array(durations_ms),
    }
    scores = {}
    lates = [average.late for average in averages if average.late]
    late = None
    if len(lates) == len(results):
        late = by_patient @ np.array([[getattr(one, name) for name in LATE_MEASURES] for one in lates])
        noise = {"noise_uv": by_patient @ np.array([one.noise_uv for one in lates])}
        measures = noise | measures | dict(zip(LATE_MEASURES, late.T, strict=True))
        # Positive from two criteria on.
        scores[LATE_RULE] = by_patient @ np.array([one.criteria_met for one in lates]) - 1.5
        scores[LATE] = cross_validated([late] * len(held_out))
    methods = [m for m in METHODS if m != "pef" or all(average.beats for average in averages)]
    if methods != list(METHODS):
        left_out = "PEF" if late is not None else "PEF, the late potentials and the noise"
        warnings.warn(
            f"Some records were already averaged, so the study leaves out {left_out}.", EcgnetsWarning, 2
        )

    orders = {}
    fits_done = count()
    n_fits = sum(len(CANDIDATES[method]) for method in methods)
    for method in methods:
        candidates = fit_candidates(
            method,
            results,
            by_patient,
            settings,
            search=criterion != "fixed",
            fitting=lambda: progress(next(fits_done) / n_fits),
        )
        by_fold = [candidates.indices_at(candidates.choose(criterion, ~test, is_case)) for test in held_out]
        own = np.array(by_fold)[folds, np.arange(len(patients))]
        measures |= {f"aiqp_{method}_{lead}_uv": values for lead, values in zip(LEADS, own.T, strict=True)}
        scores[method] = cross_validated(by_fold)
        if late is not None:
            scores[f"{method} + {LATE}"] = cross_validated([np.hstack([x, late]) for x in by_fold])
        orders[method] = candidates.orders_at(candidates.choose(criterion, np.ones_like(is_case), is_case))
    return Study(
        groups.names,
        is_case,
        pd.DataFrame(measures, patients),
        pd.DataFrame(scores, patients),
        orders,
        pd.DataFrame(by_patient @ lead_sizes_uv, patients, list(LEADS)),
    )
