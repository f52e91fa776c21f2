import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.preprocessing import scale

from ecgnets.aiqp.study.selection import Candidates
from ecgnets.aiqp.study.statistics import (
    adjusted_difference,
    area_under_roc,
    auc_interval,
    compare_groups,
    fit_logistic,
    roc_curve,
)

IS_CASE = np.arange(45) % 3 == 0
NORMAL = stats.norm.ppf(np.linspace(0.02, 0.98, 25))


def test_roc_with_ties_matches_scikit_learn():
    scores = (np.random.default_rng(0).normal(size=45) + IS_CASE).round(1)
    assert area_under_roc(scores, IS_CASE) == pytest.approx(metrics.roc_auc_score(IS_CASE, scores))
    expected = metrics.roc_curve(IS_CASE, scores, drop_intermediate=False)[:2]
    np.testing.assert_allclose(roc_curve(scores, IS_CASE), expected)


def test_the_aucs_interval_has_the_width_that_theory_gives():
    # Between like groups of n, the AUC has the variance (2n + 1) / 12n².
    scores = np.tile(np.arange(100.0), 2)
    half = 1.96 * np.sqrt(201 / 12e4)
    assert auc_interval(scores, np.arange(200) < 100) == pytest.approx((0.5 - half, 0.5 + half), abs=0.008)


@pytest.mark.parametrize("true_auc", [0.6, 0.9, 0.97])
def test_the_aucs_interval_covers_the_truth_in_small_groups_that_often_do_not_overlap(true_auc):
    is_case = np.arange(11) < 5
    samples = np.random.default_rng(0).normal(size=(300, 11)) + is_case * np.sqrt(2) * stats.norm.ppf(
        true_auc
    )
    low, high = np.transpose([auc_interval(scores, is_case) for scores in samples])
    assert np.mean((low <= true_auc) & (true_auc <= high)) > 0.93


def test_the_adjusted_test_is_that_of_a_regression_with_the_group_in_it():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(45, 2)) + 2 * IS_CASE[:, None]
    index = noise @ [1, 0.5] + rng.normal(0, 0.3, 45)
    with_group = np.column_stack([noise, IS_CASE])
    full, reduced = (LinearRegression().fit(x, index) for x in (with_group, noise))
    f = 41 * ((1 - reduced.score(noise, index)) / (1 - full.score(with_group, index)) - 1)
    excess, p = adjusted_difference(index, IS_CASE, noise)
    assert (excess, p) == pytest.approx((full.coef_[-1], stats.f.sf(f, 1, 41)))
    assert compare_groups(index[~IS_CASE], index[IS_CASE])["p_lin"] < 0.001 < 0.05 < p
    assert np.isnan(adjusted_difference(index, IS_CASE, with_group)).all()


def test_logistic_regression_matches_scikit_learn():
    features = np.random.default_rng(0).normal(5, [1, 10, 100], (45, 3)) + IS_CASE[:, None]
    peer = LogisticRegression(class_weight="balanced", tol=1e-10).fit(scale(features), IS_CASE)
    np.testing.assert_allclose(
        fit_logistic(features, IS_CASE)(features), peer.decision_function(scale(features)), atol=1e-5
    )


@pytest.mark.parametrize(
    ("cases", "name", "test"),
    [
        (NORMAL + 0.5, "Student", stats.ttest_ind),
        (4 * NORMAL + 1, "Welch", lambda a, b: stats.ttest_ind(a, b, equal_var=False)),
        (np.exp(2 * NORMAL), "Mann-Whitney", stats.mannwhitneyu),
    ],
)
def test_lins_procedure_chooses_the_test(cases, name, test):
    found = compare_groups(NORMAL, cases)
    assert (found["lin_test"], found["p_lin"]) == (name, test(NORMAL, cases).pvalue)


@pytest.mark.parametrize(("criterion", "expected"), [("gomis", [1, 0, 0]), ("aic", [0, 0, 1])])
def test_orders_are_chosen_on_training_patients_alone(criterion, expected):
    is_case, training = np.array([False, True, False, True]), np.array([True, True, False, False])
    indices, aics = np.ones((2, 4, 3)), np.ones((2, 4, 3))
    indices[1, 1, 0], aics[1, 0, 2] = 2, 0
    indices[1, 3, 1], aics[1, 3, 1] = 100, -100
    candidates = Candidates([((1,),) * 3, ((2,),) * 3], indices, aics)
    assert candidates.choose(criterion, training, is_case).tolist() == expected
