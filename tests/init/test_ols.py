import numpy as np
import pytest
import torch

from ecgnets.init import forward_ols, init_fcm, init_ols, init_random
from ecgnets.nn import NEBF, RBF


def gaussians(n_samples, width):
    t = torch.arange(n_samples).double()
    return torch.exp(-((t[:, None] - t) ** 2) / (2 * width**2))


def brute_force(candidates, targets, n_terms):
    def fit(columns):
        weights = np.linalg.lstsq(candidates[:, columns], targets)[0]
        return ((targets - candidates[:, columns] @ weights) ** 2).sum(), weights

    chosen, errors = [], [(targets**2).sum()]
    for _ in range(n_terms):
        chosen.append(min(set(range(candidates.shape[1])) - set(chosen), key=lambda c: fit([*chosen, c])[0]))
        errors.append(fit(chosen)[0])
    return chosen, -np.diff(errors) / errors[0], fit(chosen)[1]


@pytest.mark.parametrize("outputs", [(), (3,)])
def test_matches_brute_force_greedy_selection(outputs):
    torch.manual_seed(0)
    candidates, targets = gaussians(60, 4), torch.randn(60, *outputs).double().cumsum(0)
    indices, ratios, weights = brute_force(candidates.numpy(), targets.numpy(), 10)
    found = forward_ols(candidates, targets, 10)
    assert found.indices.tolist() == indices
    np.testing.assert_allclose(found.error_reduction_ratios, ratios, atol=1e-10)
    np.testing.assert_allclose(found.weights, weights, rtol=1e-7)


def test_nearly_collinear_terms_still_get_their_least_squares_weights():
    candidates, targets = gaussians(80, 10), torch.linspace(0, 25, 80).double().sin()
    found = forward_ols(candidates, targets, 30)
    chosen = candidates[:, found.indices].numpy()
    np.testing.assert_allclose(found.weights, np.linalg.lstsq(chosen, targets.numpy(), rcond=0)[0], rtol=1e-5)


def test_init_ols_scores_the_very_units_that_it_places():
    torch.manual_seed(0)
    x, network = torch.randn(50, 2).double(), RBF(2, 4, 1).double()
    y = x[:, 0].sin()
    explained = init_ols(network, x, y, width_scale=0.7).sum()
    (left,) = np.linalg.lstsq(network.hidden(x).detach().numpy(), y.numpy())[1]
    assert explained == pytest.approx(1 - left / y.square().sum())


@pytest.mark.parametrize("initialise", [init_fcm, init_random])
def test_width_scale_scales_the_widths(initialise):
    x, narrow, wide = (
        torch.randn(60, 2, generator=torch.Generator().manual_seed(0)),
        NEBF(2, 3, 1),
        NEBF(2, 3, 1),
    )
    for network, scale in ((narrow, 1), (wide, 3)):
        initialise(network, x, width_scale=scale, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(wide.widths, 3 * narrow.widths)


def test_stops_at_the_tolerance():
    found = forward_ols(torch.eye(4), torch.tensor([1.0, 10, 0.1, 3]), 4, tolerance=0.05)
    assert found.indices.tolist() == [1, 3]


def test_collinear_candidates_are_dropped():
    torch.manual_seed(0)
    candidates = torch.randn(30, 3).double() @ torch.randn(3, 12).double()
    assert len(forward_ols(candidates, torch.randn(30).double(), 8).indices) == 3


def test_a_padded_batch_gives_each_problem_its_own_result():
    torch.manual_seed(0)
    candidates, targets = torch.zeros(2, 40, 40).double(), torch.zeros(2, 40).double()
    for index, n in enumerate((40, 4)):
        candidates[index, :n, :n], targets[index, :n] = gaussians(n, 1), torch.randn(n)
    batch, alone = forward_ols(candidates, targets, 6), forward_ols(gaussians(4, 1), targets[1, :4], 4)
    assert batch.indices[1].tolist() == [*alone.indices.tolist(), -1, -1]
    torch.testing.assert_close(batch.weights[1], torch.cat([alone.weights, torch.zeros(2)]))


@pytest.mark.parametrize("layer", [RBF, NEBF])
@pytest.mark.parametrize("initialise", [init_fcm, init_ols, init_random])
def test_initialisers_put_units_among_the_data(layer, initialise):
    torch.manual_seed(0)
    labels = torch.arange(2).repeat(50)
    x = torch.randn(100, 2) + torch.tensor([[100.0, 100], [120, 100]])[labels]
    network = layer(2, 6, 2)
    initialise(network, x, labels)
    assert torch.cdist(network.centres, x).amin(1).max() < 1
    assert set((network.centres[:, 0] > 110).tolist()) == {True, False}
