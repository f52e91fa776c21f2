"""The compiled loops and their twins in torch, each against a formula or NumPy."""

import copy
from contextlib import contextmanager

import numpy as np
import pytest
import torch

from ecgnets import _kernels
from ecgnets.aiqp.methods import one_step_errors
from ecgnets.nn import NEBF, fused
from ecgnets.optim.batched import aligned_step

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture(autouse=True)
def _at_any_size(monkeypatch):
    monkeypatch.setattr(fused, "_LEAST_ACTIVATION_BYTES", 1)
    torch.manual_seed(0)


@contextmanager
def threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def mixture(layer, x):
    return (-((x[:, None] - layer.centres) ** 2 / layer.widths**2).sum(2)).softmax(1) @ layer.readout.weight.T


def with_gradients(layer, outputs):
    return outputs, *torch.autograd.grad(outputs.sin().mean(), list(layer.parameters()))


def test_a_build_with_other_arguments_is_left_alone(monkeypatch):
    monkeypatch.setattr(_kernels, "_INTERFACE_VERSION", 0)
    assert _kernels.open_build("avx2") is None


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 3e-5), (torch.float64, 1e-12)])
@pytest.mark.parametrize(
    "sizes", [(1, 1, 1, 1), (47, 2, 7, 3), (49, 5, 17, 16), (1601, 25, 64, 5), (97, 9, 130, 35)], ids=str
)
def test_mixtures_of_sizes_that_fill_no_vector(sizes, dtype, tolerance):
    layer, x = NEBF(*sizes[1:]).to(dtype), torch.randn(sizes[1], sizes[0], dtype=dtype).T
    exact = copy.deepcopy(layer).double()
    found, expected = with_gradients(layer, layer(x)), with_gradients(exact, mixture(exact, x.double()))
    torch.testing.assert_close(found, expected, atol=tolerance, rtol=tolerance, check_dtype=False)
    with torch.no_grad():
        assert torch.equal(layer(x), found[0])


def test_a_missing_value_spoils_only_its_own_row_and_a_huge_one_none():
    layer, x = NEBF(3, 9, 2), torch.randn(100, 3)
    x[5, 1], x[50, 0], x[51, 2] = torch.nan, 1e30, -torch.inf
    assert (~layer(x).isfinite()).nonzero().tolist() == [[5, 0], [5, 1]]


def test_the_number_of_threads_changes_no_digit(kernels):
    if not kernels:
        pytest.skip("BLAS makes no such promise")
    layer, x, found = NEBF(4, 20, 3), torch.randn(5000, 4), []
    for count in (1, 3):
        with threads(count):
            found.append(with_gradients(layer, layer(x)))
    torch.testing.assert_close(*found, atol=0, rtol=0)


def test_a_batch_of_gradients():
    layer, x, upstream = NEBF(3, 9, 2).double(), torch.randn(60, 3).double(), torch.randn(4, 60, 2).double()
    found, expected = (
        torch.autograd.grad(outputs, list(layer.parameters()), upstream, is_grads_batched=True)
        for outputs in (layer(x), mixture(layer, x))
    )
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("size", [1, 7, 33])
def test_damped_steps_solve_their_systems(size):
    jacobian, gradient = torch.randn(5, 40, size).double(), torch.randn(5, size).double()
    curvature, damping = jacobian.mT @ jacobian, torch.logspace(-6, 2, 5).double()
    step, predicted = aligned_step(curvature, gradient, damping)
    expected = np.linalg.solve(curvature + damping[:, None, None] * torch.eye(size), -gradient[..., None])
    np.testing.assert_allclose(step, expected[..., 0], rtol=1e-9)
    fall = -(gradient * step).sum(1) - (jacobian @ step[..., None]).square().sum((1, 2)) / 2
    torch.testing.assert_close(predicted, fall)


def test_a_system_without_a_minimum_gives_no_step_to_take():
    curvature = torch.stack([torch.eye(3), -torch.eye(3)]).double()
    step, _ = aligned_step(curvature, torch.ones(2, 3).double(), torch.full((2,), 1e-3).double())
    torch.testing.assert_close(step[0], torch.full((3,), -1 / 1.001).double())
    assert not step[1].nan_to_num().any()


@pytest.mark.parametrize(
    ("n_inputs", "n_units", "n_samples"), [(1, 1, 8), (4, 3, 64), (7, 5, 104), (2, 2, 21)]
)
def test_narx_normal_equations_and_read_out(n_inputs, n_units, n_samples):
    table = torch.randn(1, n_inputs + 2, n_samples).double()
    table[:, -2] = 1
    table[:, :, :2] = 0
    inputs, ones, target = table[0, :-1], table[0, -2:-1], table[0, -1]
    problems, values = (
        one_step_errors.OneStepErrors(table, n_units, 2),
        torch.randn(2, n_units * (n_inputs + 2) + 1).double(),
    )
    values[1, 0] = 500  # a saturated unit

    def residuals(own):
        inner, readout = own.tensor_split([-n_units - 1])
        layer = torch.cat([(inner.view(n_units, -1) @ inputs).tanh(), ones])
        return torch.cat([readout @ layer - target, one_step_errors._READOUT_DECAY**0.5 * readout])

    found, (settled, loss) = (
        problems.linearise(values, torch.arange(2)),
        problems.settle(values, torch.arange(2)),
    )
    for row, own in enumerate(values):
        jacobian, errors = torch.autograd.functional.jacobian(residuals, own), residuals(own)
        expected = jacobian.T @ jacobian, jacobian.T @ errors, errors @ errors / 2
        torch.testing.assert_close([part[row] for part in found], expected)
        by_readout = jacobian[:, -n_units - 1 :]
        best = own + torch.cat([0 * own[: -n_units - 1], -by_readout.pinverse() @ errors])
        torch.testing.assert_close((settled[row], loss[row]), (best, residuals(best).square().sum() / 2))
