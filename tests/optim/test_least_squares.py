import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from ecgnets import EcgnetsError
from ecgnets.nn import NARX, NEBF, RBF
from ecgnets.optim import HybridLearning, LevenbergMarquardt, Objective
from ecgnets.optim.hybrid import solve_readout
from ecgnets.optim.levenberg_marquardt import damped_step, judge_step


class Decay(torch.nn.Module):
    def __init__(self, start):
        super().__init__()
        self.theta = torch.nn.Parameter(torch.tensor(start, dtype=torch.float64))

    def forward(self, t):
        return self.theta[0] * torch.exp(-self.theta[1] * t) + self.theta[2]


T = np.linspace(0, 4, 51)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.05, 51)


def test_lm_reaches_scipys_weighted_solution():
    weights = np.linspace(0.2, 3, 51)
    expected = least_squares(
        lambda p: np.sqrt(weights) * (p[0] * np.exp(-p[1] * T) + p[2] - Y), [1, 3, 0], method="lm", ftol=1e-14
    )
    model = Decay([1.0, 3.0, 0.0])
    objective = Objective(model, torch.tensor(T), torch.tensor(Y), weights=torch.tensor(weights))
    optimizer = LevenbergMarquardt(model.parameters())
    losses = [optimizer.step(objective).item() for _ in range(30)]
    np.testing.assert_allclose(model.theta.detach(), expected.x, rtol=1e-6)
    assert losses[-1] == pytest.approx(expected.cost / weights.sum())
    assert losses == sorted(losses, reverse=True)


def test_a_rejected_lm_step_restores_the_parameters():
    model = Decay([0.1, 8.0, 0.0])
    optimizer = LevenbergMarquardt(model.parameters(), damping=1e-9)
    optimizer.step(Objective(model, torch.tensor(T), torch.tensor(Y)))
    assert model.theta.tolist() == [0.1, 8.0, 0.0]
    assert optimizer.state[model.theta]["damping"].item() == pytest.approx(2e-9)


def test_a_singular_system_raises_the_damping():
    damping = torch.tensor(1e-12).double()
    step, predicted = damped_step(torch.full((2, 2), 2.0**60).double(), torch.ones(2).double(), damping)
    accepted, raised, _ = judge_step(torch.tensor(0.0), predicted, damping, torch.tensor(2.0))
    assert step.tolist() == [0, 0]
    assert not accepted
    assert raised == 2 * damping


def test_on_a_linear_problem_the_predicted_gain_is_exact():
    torch.manual_seed(0)
    jacobian, errors, damping = (
        torch.randn(9, 3).double(),
        torch.randn(9).double(),
        torch.tensor(5.0).double(),
    )
    step, predicted = damped_step(jacobian.T @ jacobian, jacobian.T @ errors, damping)
    assert predicted == pytest.approx((errors.square().sum() - (errors + jacobian @ step).square().sum()) / 2)


@pytest.mark.parametrize(("gain", "factor"), [(1, 1 / 3), (0.75, 0.875), (0.5, 1), (0.25, 1.125), (-1, 4)])
def test_the_damping_follows_nielsens_rule(gain, factor):
    accepted, damping, growth = judge_step(*torch.tensor([gain, 1, 6.0, 4]))
    assert (accepted, damping, growth) == (gain > 0, pytest.approx(6 * factor), 2 if gain > 0 else 8)


def test_the_read_out_is_the_weighted_least_squares_solution():
    torch.manual_seed(0)
    x, y, weights = torch.randn(60, 2).double(), torch.randn(60, 1).double(), torch.rand(60).double() ** 3
    network, roots = NEBF(2, 3, 1).double(), weights.sqrt()[:, None]
    solve_readout(Objective(network, x, y, weights=weights))
    expected = np.linalg.lstsq((network.hidden(x).detach() * roots).numpy(), (y * roots).numpy())[0]
    np.testing.assert_allclose(network.readout.weight.detach().T, expected, rtol=1e-4)


def test_lm_identifies_a_system_with_narx():
    torch.manual_seed(0)
    u, y = torch.rand(4, 40).double() * 2 - 1, torch.zeros(4, 40).double()
    for t in range(1, 40):
        y[:, t] = 0.5 * y[:, t - 1] + torch.tanh(u[:, t - 1])
    narx = NARX(1, 1, 3).double()
    optimizer, objective = LevenbergMarquardt(narx.parameters()), Objective(narx, (u, y), y)
    for _ in range(60):
        optimizer.step(objective)
    assert (narx.simulate(u) - y).abs().max() < 0.01


@pytest.mark.parametrize("layer", [RBF, NEBF])
def test_hybrid_learning_keeps_the_read_out_optimal_despite_a_dead_unit(layer):
    torch.manual_seed(0)
    x, network = torch.randn(80, 2).double(), layer(2, 5, 2).double()
    y = torch.stack([x[:, 0].sin(), x.prod(1)], 1)
    network.centres.data[0] = 1e3
    optimizer, objective = HybridLearning(network.parameters(), lr=0.1), Objective(network, x, y)
    losses = [optimizer.step(objective).item() for _ in range(15)]
    hidden = network.hidden(x).detach().numpy()
    design = hidden if network.normalised else np.column_stack([hidden, np.ones(80)])
    np.testing.assert_allclose(network(x).detach(), design @ np.linalg.lstsq(design, y.numpy())[0], atol=1e-3)
    assert losses[-1] < 0.8 * losses[0]


@pytest.mark.parametrize("optimizer", [HybridLearning, LevenbergMarquardt])
def test_cross_entropy_is_refused(optimizer):
    network = NEBF(2, 3, 2)
    objective = Objective(network, torch.zeros(4, 2), torch.tensor([0, 1, 0, 1]), loss="cross_entropy")
    with pytest.raises(EcgnetsError, match="squared error"):
        optimizer(network.parameters()).step(objective)
