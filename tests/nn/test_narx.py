import numpy as np
import pytest
import torch

from ecgnets.nn import NARX


def equation_14(narx, u, y, t):
    past = [-y[t - lag] if t >= lag else 0 for lag in range(1, narx.ny + 1)]
    inputs = [u[t - lag] if t >= lag else 0 for lag in range(narx.nu + 1)]
    w, w0, outer, outer0 = (parameter.detach().numpy() for parameter in narx.parameters())
    return (outer @ np.tanh(w @ np.array(past + inputs) + w0) + outer0).item()


@pytest.mark.parametrize(("ny", "nu"), [(1, 1), (3, 0), (0, 2)])
def test_prediction_and_simulation_follow_the_formula(ny, nu):
    torch.manual_seed(0)
    narx, (u, y) = NARX(ny, nu, 5).double(), torch.randn(2, 20).double()
    predicted = [equation_14(narx, u.numpy(), y.numpy(), t) for t in range(20)]
    np.testing.assert_allclose(narx(u, y).detach(), predicted, atol=1e-12)

    simulated = y[:2].tolist()
    for t in range(2, 20):
        simulated.append(equation_14(narx, u.numpy(), simulated, t))
    batch = narx.simulate(u.expand(3, -1), initial=y[:2].expand(3, -1))
    np.testing.assert_allclose(batch[1].detach(), simulated, atol=1e-12)


def test_gradients():
    torch.manual_seed(0)
    narx, (u, y) = NARX(2, 1, 3).double(), (torch.randn(2, 6).double().requires_grad_() for _ in "uy")
    assert torch.autograd.gradcheck(narx, (u, y))
    assert torch.autograd.gradcheck(narx.simulate, (u,))
