import copy

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from ecgnets import EcgnetsError
from ecgnets.optim import BatchedLevenbergMarquardt

TIME = torch.linspace(0, 4, 32, dtype=torch.float64)


class Decays:
    """Fit a·exp(-b·t) to each row of the targets."""

    n_residuals = len(TIME)

    def __init__(self, targets):
        self.targets, self.rows_seen = targets, []

    def linearise(self, values, rows):
        self.rows_seen.append(len(rows))
        decay = (-values[:, 1:] * TIME).exp()
        jacobian = torch.stack([decay, -values[:, :1] * TIME * decay], 1)
        errors = values[:, :1] * decay - self.targets[rows]
        return jacobian @ jacobian.mT, (jacobian * errors[:, None]).sum(2), errors.square().sum(1) / 2

    def settle(self, values, rows):
        return values, (values[:, :1] * (-values[:, 1:] * TIME).exp() - self.targets[rows]).square().sum(
            1
        ) / 2


def start(count=6):
    generator = torch.Generator().manual_seed(0)
    truth = 0.2 + 3 * torch.rand(count, 2, generator=generator, dtype=torch.float64)
    noise = 0.02 * torch.randn(count, len(TIME), generator=generator, dtype=torch.float64)
    values = torch.ones_like(truth)
    optimizer = BatchedLevenbergMarquardt([values], tolerance=1e-12)
    return values, optimizer, Decays(truth[:, :1] * (-truth[:, 1:] * TIME).exp() + noise)


def run(optimizer, problems, steps):
    return torch.stack([optimizer.step(lambda: [problems]) for _ in range(steps)])


def test_each_problem_ends_where_scipy_does_and_then_costs_nothing():
    values, optimizer, problems = start()
    losses = run(optimizer, problems, 40)
    for found, loss, target in zip(values, losses[-1], problems.targets.numpy(), strict=True):
        expected = least_squares(
            lambda v, y=target: v[0] * np.exp(-v[1] * TIME.numpy()) - y, [1, 1], ftol=1e-14
        )
        np.testing.assert_allclose(found, expected.x, rtol=1e-5)
        assert float(loss) == pytest.approx(expected.cost)
    assert (losses.diff(dim=0) <= 1e-15).all()
    assert optimizer.converged().all()
    assert len(problems.rows_seen) < 40
    assert problems.rows_seen[-1] < problems.rows_seen[0]


def test_a_hopeless_problem_keeps_its_values_and_harms_no_other():
    (values, optimizer, problems), (expected, *untroubled) = start(), start()
    problems.targets[2] = torch.nan
    run(optimizer, problems, 10)
    run(*untroubled, 10)
    expected[2] = 1
    assert torch.equal(values, expected)


def test_the_state_dict_restores_damping_and_convergence():
    (values, optimizer, problems), (resumed_values, resumed, _) = start(), start()
    while not optimizer.converged().any():
        run(optimizer, problems, 1)
    resumed_values.copy_(values)
    resumed.load_state_dict(copy.deepcopy(optimizer.state_dict()))
    assert torch.equal(resumed.converged(), optimizer.converged())
    assert torch.equal(run(resumed, problems, 2), run(optimizer, problems, 2))
    torch.testing.assert_close(resumed.state_dict(), optimizer.state_dict(), rtol=0, atol=0)


def test_a_fit_ends_after_four_idle_steps_and_no_sooner():
    values = torch.ones(1, 2, dtype=torch.float64)
    optimizer, solved = BatchedLevenbergMarquardt([values]), Decays((-TIME).exp()[None])
    run(optimizer, solved, 3)
    assert not optimizer.converged()
    run(optimizer, solved, 1)
    assert optimizer.converged()


def test_misuse_gets_a_message():
    with pytest.raises(EcgnetsError, match="needs a closure"):
        start()[1].step()
    with pytest.raises(EcgnetsError, match="damping > 0"):
        BatchedLevenbergMarquardt([torch.ones(1, 1)], damping=0)
