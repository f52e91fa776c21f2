"""Compare two groups as the papers do, and tell them apart."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit

SIGNIFICANCE = 0.05
# A cohort of a few dozen is easily separable by chance, and unpenalised weights would then run away.
_RIDGE = 1.0
_AUC_STEPS = 10_000


def area_under_roc(scores: np.ndarray, is_case: np.ndarray) -> float:
    """Return the chance that a case scores higher than a control. Ties count half."""
    n_cases = int(is_case.sum())
    n_controls = int((~is_case).sum())
    # Mann and Whitney's U, from the cases' ranks.
    pairs_won = stats.rankdata(scores)[is_case].sum() - n_cases * (n_cases + 1) / 2
    return float(pairs_won / (n_cases * n_controls))


def roc_curve(scores: np.ndarray, is_case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 - specificity and sensitivity as the threshold falls."""
    called = scores >= np.append(np.inf, np.unique(scores)[::-1])[:, None]
    return called[:, ~is_case].mean(1), called[:, is_case].mean(1)


def auc_interval(scores: np.ndarray, is_case: np.ndarray) -> tuple[float, float]:
    """Return a 95% interval of the AUC, with the scores held fixed.

    It holds every true AUC from which the observed one lies within 1.96 standard errors, each by Hanley and
    McNeil's variance at that true AUC (Newcombe's score method). Unlike a bootstrap's, it keeps its width when
    the groups do not overlap.
    """
    observed = area_under_roc(scores, is_case)
    n_pairs = is_case.sum() * (~is_case).sum()
    mean_size = len(is_case) / 2
    true = np.linspace(0, 1, _AUC_STEPS + 1)
    shared = (1 - true) / (2 - true) + true / (1 + true)
    variance = true * (1 - true) * (1 + (mean_size - 1) * shared) / n_pairs
    plausible = true[np.abs(true - observed) <= stats.norm.isf(SIGNIFICANCE / 2) * np.sqrt(variance)]
    return float(plausible[0]), float(plausible[-1])


def adjusted_difference(
    values: np.ndarray, is_case: np.ndarray, covariates: np.ndarray
) -> tuple[float, float]:
    """Return the cases' excess at equal ``(patients, covariates)``, and its p-value: an analysis of covariance.

    Both are NaN if the covariates leave nothing of the groups' difference to test.
    """
    design = np.column_stack([np.ones(len(values)), covariates])

    def unexplained(column: np.ndarray) -> np.ndarray:
        return column - design @ np.linalg.lstsq(design, column)[0]

    group = unexplained(is_case.astype(float))
    outcome = unexplained(values)
    freedom = len(values) - np.linalg.matrix_rank(design) - 1
    if freedom < 1 or np.allclose(group, 0) or np.allclose(outcome, 0):
        return np.nan, np.nan
    excess = group @ outcome / (group @ group)
    residuals = outcome - excess * group
    standard_error = np.sqrt(residuals @ residuals / freedom / (group @ group))
    return float(excess), float(2 * stats.t.sf(abs(excess) / standard_error, freedom))


def compare_groups(controls: np.ndarray, cases: np.ndarray) -> dict[str, Any]:
    """Return Gomis's test, a two-tailed Student's t, and the test that Lin's procedure chooses.

    Lin tests for normality (here Shapiro-Wilk) and equal variances (Levene). Groups that are not normal
    get Mann-Whitney, and unequal variances Welch's t.
    """
    with warnings.catch_warnings(action="ignore"):  # a constant group makes SciPy warn, and gives NaN
        student = stats.ttest_ind(controls, cases).pvalue
        if not min(stats.shapiro(group).pvalue for group in (controls, cases)) > SIGNIFICANCE:
            test = "Mann-Whitney"
            p = stats.mannwhitneyu(controls, cases).pvalue
        elif stats.levene(controls, cases, center="mean").pvalue > SIGNIFICANCE:
            test = "Student"
            p = student
        else:
            test = "Welch"
            p = stats.ttest_ind(controls, cases, equal_var=False).pvalue
    return {"p_student": float(student), "lin_test": test, "p_lin": float(p)}


def log_indices(indices: np.ndarray) -> np.ndarray:
    """Amplitudes are skewed. The offset, a tenth of a µV or ms, is for an LAS40 of zero."""
    return np.log(indices + 0.1)


def fit_logistic(features: np.ndarray, is_case: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Fit ridge logistic regression with both groups weighted alike. Its scores are positive for cases."""
    mean = features.mean(0)
    scale = np.where(np.ptp(features, axis=0) > 0, features.std(0), 1.0)

    def design(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([(rows - mean) / scale, np.ones(len(rows))])

    x = design(features)
    importance = np.where(is_case, 0.5 / is_case.mean(), 0.5 / (~is_case).mean())
    penalty = np.diag([_RIDGE] * features.shape[1] + [0.0])
    weights = np.zeros(x.shape[1])
    for _ in range(25):
        chance = expit(x @ weights)
        curvature = x.T * (importance * chance * (1 - chance)) @ x + penalty
        weights -= np.linalg.solve(curvature, x.T @ (importance * (chance - is_case)) + penalty @ weights)
    return lambda rows: design(rows) @ weights


def stratified_folds(is_case: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """Return each patient's fold, with both groups dealt out evenly."""
    shuffled = np.random.default_rng(seed).permutation(len(is_case))
    folds = np.empty(len(is_case), int)
    folds[shuffled[np.argsort(is_case[shuffled], kind="stable")]] = np.arange(len(is_case)) % n_folds
    return folds
