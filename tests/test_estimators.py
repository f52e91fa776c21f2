import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from ecgnets import EcgnetsError
from ecgnets.estimators import NEBFClassifier, NEBFRegressor, RBFClassifier, RBFRegressor


@pytest.mark.parametrize("kind", [NEBFClassifier, RBFClassifier, NEBFRegressor, RBFRegressor])
def test_scikit_learns_checks(kind):
    check_estimator(kind(max_iter=15), on_skip=None)


@pytest.mark.parametrize("kind", [NEBFClassifier, RBFClassifier])
def test_unscaled_wine(kind):
    assert cross_val_score(kind(random_state=0), *load_wine(return_X_y=True)).mean() > 0.93


def test_a_grid_search_over_a_pipeline_finds_the_units_that_a_curve_needs():
    x = np.random.default_rng(0).uniform(-3, 3, (200, 1))
    pipeline = make_pipeline(PCA(), NEBFRegressor(random_state=0, max_iter=20))
    search = GridSearchCV(pipeline, {"nebfregressor__n_units": [2, 10]}, cv=2)
    search.fit(x, 1000 + 50 * np.sin(2 * x[:, 0]))
    assert search.best_params_ == {"nebfregressor__n_units": 10}
    assert search.best_score_ > 0.99


@pytest.mark.parametrize(("init", "optimizer"), [("ols", "lm"), ("random", "adaptive")])
def test_other_initialisers_and_optimisers(init, optimizer):
    x, y = load_wine(return_X_y=True)
    assert (
        RBFClassifier(init=init, optimizer=optimizer, max_iter=10, random_state=0).fit(x, y).score(x, y)
        > 0.93
    )


def test_a_mistyped_parameter():
    with pytest.raises(EcgnetsError, match="Did you mean 'hybrid'"):
        NEBFClassifier(optimizer="hybird").fit([[0], [1]], [0, 1])
