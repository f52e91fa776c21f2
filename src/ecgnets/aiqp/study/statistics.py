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
# The logistic regression takes so many of Newton's steps.
_NEWTON_STEPS = 25
# The ends of an AUC's interval are sought in so many steps from 0 to 1.
_AUC_STEPS = 10_000
# Added before a logarithm, in µV or ms, since LAS40 may be zero.
_LOG_OFFSET = 0.1


def area_under_roc(scores: np.ndarray, is_case: np.ndarray) -> float:
    """Return the chance that a case scores higher than a control. Ties count half."""
    n_cases = int(is_case.sum())
    n_controls = int((~is_case).sum())
    # Mann and Whitney's U, from the cases' ranks.
    pairs_won = stats.rankdata(scores)[is_case].sum() - n_cases * (n_cases + 1) / 2
    return float(pairs_won / (n_cases * n_controls))


def roc_curve(scores: np.ndarray, is_case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 1 - specificity and sensitivity as the threshold falls."""
    thresholds = np.append(np.inf, np.unique(scores)[::-1])
    is_called_case = scores >= thresholds[:, None]
    return is_called_case[:, ~is_case].mean(1), is_called_case[:, is_case].mean(1)


def auc_interval(scores: np.ndarray, is_case: np.ndarray) -> tuple[float, float]:
    """Return a 95% interval of the AUC, with the scores held fixed.

    It holds every true AUC from which the observed one lies within 1.96 standard errors, each by Hanley and
    McNeil's variance at that true AUC (Newcombe's score method). Unlike a bootstrap's, it keeps its width when
    the groups do not overlap.
    """
    observed = area_under_roc(scores, is_case)
    n_pairs = is_case.sum() * (~is_case).sum()
    mean_size = len(is_case) / 2

    aucs = np.linspace(0, 1, _AUC_STEPS + 1)
    # This term comes from the pairs that share a patient.
    shared = (1 - aucs) / (2 - aucs) + aucs / (1 + aucs)
    variances = aucs * (1 - aucs) * (1 + (mean_size - 1) * shared) / n_pairs
    margins = stats.norm.isf(SIGNIFICANCE / 2) * np.sqrt(variances)
    plausible = aucs[np.abs(aucs - observed) <= margins]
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

    # With the covariates regressed out of both, one slope is left to fit.
    group = unexplained(is_case.astype(float))
    outcome = unexplained(values)
    freedom = len(values) - np.linalg.matrix_rank(design) - 1
    if freedom < 1 or np.allclose(group, 0) or np.allclose(outcome, 0):
        return np.nan, np.nan

    excess = group @ outcome / (group @ group)
    residuals = outcome - excess * group
    standard_error = np.sqrt(residuals @ residuals / freedom / (group @ group))
    p = 2 * stats.t.sf(abs(excess) / standard_error, freedom)
    return float(excess), float(p)


def compare_groups(controls: np.ndarray, cases: np.ndarray) -> dict[str, Any]:
    """Return Gomis's test, a two-tailed Student's t, and the test that Lin's procedure chooses.

    Lin tests for normality (here Shapiro-Wilk) and equal variances (Levene). Groups that are not normal
    get Mann-Whitney, and unequal variances Welch's t.
    """
    with warnings.catch_warnings(action="ignore"):  # a constant group makes SciPy warn, and gives NaN
        student = stats.ttest_ind(controls, cases).pvalue
        normality = min(stats.shapiro(controls).pvalue, stats.shapiro(cases).pvalue)
        are_normal = normality > SIGNIFICANCE
        if not are_normal:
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
    """Return the logarithms of measures, whose own distributions are skewed."""
    return np.log(indices + _LOG_OFFSET)


def fit_logistic(features: np.ndarray, is_case: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Fit ridge logistic regression with both groups weighted alike. Its scores are positive for cases."""
    mean = features.mean(0)
    scale = np.where(np.ptp(features, axis=0) > 0, features.std(0), 1.0)

    def design(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([(rows - mean) / scale, np.ones(len(rows))])

    inputs = design(features)
    importance = np.where(is_case, 0.5 / is_case.mean(), 0.5 / (~is_case).mean())
    # The last weight is the bias, which is not penalised.
    penalty = np.diag([_RIDGE] * features.shape[1] + [0.0])

    weights = np.zeros(inputs.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = expit(inputs @ weights)
        gradient = inputs.T @ (importance * (chance - is_case)) + penalty @ weights
        variances = importance * chance * (1 - chance)
        curvature = (inputs.T * variances) @ inputs + penalty
        weights -= np.linalg.solve(curvature, gradient)
    return lambda rows: design(rows) @ weights


def stratified_folds(is_case: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """Return each patient's fold, with both groups dealt out evenly."""
    shuffled = np.random.default_rng(seed).permutation(len(is_case))
    controls_then_cases = shuffled[np.argsort(is_case[shuffled], kind="stable")]
    folds = np.empty(len(is_case), int)
    folds[controls_then_cases] = np.arange(len(is_case)) % n_folds
    return folds
