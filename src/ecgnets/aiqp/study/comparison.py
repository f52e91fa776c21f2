"""Compare two groups by their AIQP and late potentials, with the patient as the unit."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.aiqp.orders import LEADS, METHODS, Orders
from ecgnets.aiqp.qrs import AveragedQrs, rms
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.aiqp.study.patients import Patients
from ecgnets.aiqp.study.selection import CANDIDATES, fit_candidates
from ecgnets.aiqp.study.statistics import (
    SIGNIFICANCE,
    adjusted_difference,
    area_under_roc,
    auc_interval,
    compare_groups,
    log_indices,
)
from ecgnets.errors import EcgnetsError, EcgnetsWarning

LATE_MEASURES = ("qrsd_ms", "rms40_uv", "las40_ms")
# The classifier that is fitted to those measures.
LATE = "late potentials"
# The classifier that applies the clinical rule to them.
LATE_RULE = "two of three criteria"
# Its score is the number of criteria met less this, and so is positive from two on.
_CRITERIA_THRESHOLD = 1.5
# Each group needs so many patients.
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
        is_case: for each patient, in the order of the tables' rows.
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
            if column not in tests.index:
                continue
            test = tests.loc[column]
            if test.p_lin < SIGNIFICANCE:
                unit = "ms" if column.endswith("_ms") else "µV"
                yield (
                    f"The groups differ in {words} ({test.control_mean:.3g} against {test.case_mean:.3g} {unit}, "
                    f"p = {test.p_lin:.2g}), which alone can move the indices and the AUCs. Go by the adjusted p."
                )

    def _adjusted(self, measure: str) -> dict[str, float]:
        """The cases' index over the controls' at equal noise, QRS duration and size in that lead, and its test."""
        if not measure.startswith("aiqp_"):
            return {"adjusted_ratio": np.nan, "p_adjusted": np.nan}
        _, _, lead, _ = measure.split("_")
        confounders = self.measures.filter(list(CONFOUNDERS))
        confounders = confounders.assign(qrs_rms_uv=self.lead_sizes_uv[lead])

        values = log_indices(self.measures[measure].to_numpy())
        covariates = log_indices(confounders.to_numpy())
        excess, p = adjusted_difference(values, self.is_case, covariates)
        return {"adjusted_ratio": float(np.exp(excess)), "p_adjusted": p}


def check_group_sizes(members: Sequence[Member], groups: Groups) -> None:
    """Refuse groups too small to test and to cross-validate."""
    # This refuses a patient who is in both groups.
    groups.are_cases(members)
    for name in groups.names:
        size = len({member.patient for member in members if member.group == name})
        if size < LEAST_PATIENTS:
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
    """Measure and classify the patients, with cross-validation by patient.

    Within each fold the training patients choose the orders by ``criterion``: ``fixed``, ``gomis`` or ``aic``. They
    then fit a logistic regression on each method's log indices, alone and with the late potentials.
    """
    check_group_sizes(members, groups)
    patients = Patients(members, groups, settings.seed)
    averages = [result.average for result in results]
    lead_sizes_uv = np.array([rms(average.qrs_uv) for average in averages])
    measures = {
        "qrs_rms_uv": patients.mean_of(np.linalg.norm(lead_sizes_uv, axis=1)),
        "qrsd_ms": patients.mean_of([average.duration_ms for average in averages]),
    }

    scores = {}
    late_features = None
    lates = [average.late for average in averages if average.late]
    if len(lates) == len(results):
        late_features = patients.mean_of([[getattr(late, name) for name in LATE_MEASURES] for late in lates])
        measures = {"noise_uv": patients.mean_of([late.noise_uv for late in lates]), **measures}
        measures.update(zip(LATE_MEASURES, late_features.T, strict=True))
        scores[LATE_RULE] = patients.mean_of([late.criteria_met for late in lates]) - _CRITERIA_THRESHOLD
        scores[LATE] = patients.cross_validated([late_features] * len(patients.held_out))

    methods = _methods_for(averages, have_late_potentials=late_features is not None)
    fits_done = count()
    n_fits = sum(len(CANDIDATES[method]) for method in methods)

    def report_fit() -> None:
        progress(next(fits_done) / n_fits)

    orders = {}
    is_case = patients.is_case
    for method in methods:
        candidates = fit_candidates(
            method, results, patients.weights, settings, search=criterion != "fixed", fitting=report_fit
        )
        choices = [candidates.choose(criterion, ~is_held_out, is_case) for is_held_out in patients.held_out]
        indices_by_fold = [candidates.indices_at(choice) for choice in choices]

        for lead, indices in zip(LEADS, patients.when_held_out(indices_by_fold).T, strict=True):
            measures[f"aiqp_{method}_{lead}_uv"] = indices
        scores[method] = patients.cross_validated(indices_by_fold)
        if late_features is not None:
            with_late = [np.hstack([indices, late_features]) for indices in indices_by_fold]
            scores[f"{method} + {LATE}"] = patients.cross_validated(with_late)

        everyone = np.ones_like(is_case)
        orders[method] = candidates.orders_at(candidates.choose(criterion, everyone, is_case))

    return Study(
        names=groups.names,
        is_case=is_case,
        measures=pd.DataFrame(measures, patients.names),
        scores=pd.DataFrame(scores, patients.names),
        orders=orders,
        lead_sizes_uv=pd.DataFrame(patients.mean_of(lead_sizes_uv), patients.names, list(LEADS)),
    )


def _methods_for(averages: Sequence[AveragedQrs], have_late_potentials: bool) -> list[str]:
    """Return the methods that every record allows, and warn of what is left out."""
    if all(average.beats for average in averages):
        return list(METHODS)
    left_out = "PEF" if have_late_potentials else "PEF, the late potentials and the noise"
    message = f"Some records were already averaged, so the study leaves out {left_out}."
    warnings.warn(message, EcgnetsWarning, stacklevel=3)
    return [method for method in METHODS if method != "pef"]
