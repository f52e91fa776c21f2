"""The patients of a study: the means of their records, and their folds for cross-validation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.aiqp.study.statistics import fit_logistic, log_indices, stratified_folds

# There are fewer folds only if a group has fewer patients.
FOLDS = 5


class Patients:
    """The patients to whom a study's records belong.

    Attributes:
        names: in alphabetical order, which is that of every array over the patients.
        weights: ``(patients, records)``. Multiplying by it averages records into patients.
        is_case: for each patient.
        held_out: for each fold, which patients it tests.
    """

    def __init__(self, members: Sequence[Member], groups: Groups, seed: int) -> None:
        self.names, patient_of_record = np.unique([member.patient for member in members], return_inverse=True)
        has_record = patient_of_record == np.arange(len(self.names))[:, None]
        self.weights = has_record / has_record.sum(1, keepdims=True)
        # All of a patient's records are in one group, so this mean is 0 or 1.
        self.is_case = self.mean_of(groups.are_cases(members)) > 0.5

        n_folds = min(FOLDS, self.is_case.sum(), (~self.is_case).sum())
        self._folds = stratified_folds(self.is_case, n_folds, seed)
        self.held_out = [self._folds == fold for fold in np.unique(self._folds)]

    def mean_of(self, by_record: ArrayLike) -> np.ndarray:
        """Average a value, or a row of values, over each patient's records."""
        return self.weights @ np.asarray(by_record)

    def when_held_out(self, by_fold: Sequence[np.ndarray]) -> np.ndarray:
        """Take each patient's row from the fold that tests that patient."""
        return np.array(by_fold)[self._folds, np.arange(len(self.names))]

    def cross_validated(self, features_by_fold: Sequence[np.ndarray]) -> np.ndarray:
        """Score each patient by a logistic regression that was fitted to the log features of the other folds."""
        scores = np.empty(len(self.names))
        for is_tested, features in zip(self.held_out, features_by_fold, strict=True):
            logs = log_indices(features)
            classify = fit_logistic(logs[~is_tested], self.is_case[~is_tested])
            scores[is_tested] = classify(logs[is_tested])
        return scores
