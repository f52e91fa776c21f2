import pytest
import torch
from sklearn import metrics

from ecgnets.models import Model
from ecgnets.nn import NEBF
from ecgnets.training.scoring import classification_report, regression_report


def drawn(seed, *shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize("output", ["scores", "probabilities"])
def test_classification_agrees_with_scikit_learn(output):
    results = {
        split: (drawn(seed, 90, 3).softmax(1), drawn(seed + 9, 90, 3).cumsum(1).argmax(1))
        for seed, split in enumerate(["val", "test"])
    }
    model = Model(NEBF(1, 1, 3), (1,), None, output, {"classes": ["a", "b", "c"]})
    found = classification_report(results, model, simulated=True).metrics
    for split, (outputs, truth) in results.items():
        expected = metrics.precision_recall_fscore_support(truth, outputs.argmax(1))
        for key, values in zip(
            ["positive_predictivity", "sensitivity", "f1", "samples"], expected, strict=True
        ):
            assert [found[f"{split}/{key}/{name}"] for name in "abc"] == pytest.approx(values)
        loss = metrics.log_loss if output == "probabilities" else lambda *x: metrics.brier_score_loss(*x) / 2
        assert found[f"{split}/loss"] == pytest.approx(loss(truth.numpy(), outputs.numpy()))
    outputs, truth = results["val"]
    assert found["val/score"] == metrics.accuracy_score(truth, outputs.argmax(1)) != found["test/accuracy"]


def test_regression_agrees_with_scikit_learn():
    truth = drawn(0, 20, 2) * torch.tensor([1, 5])
    outputs = truth + drawn(1, 20, 2)
    found = regression_report({"val": (outputs, truth)}, simulated=True).metrics
    assert found["val/rmse"] ** 2 == pytest.approx(metrics.mean_squared_error(truth, outputs))
    assert found["val/mae"] == pytest.approx(metrics.mean_absolute_error(truth, outputs))
    assert found["val/score"] == pytest.approx(
        metrics.r2_score(truth, outputs, multioutput="variance_weighted")
    )
