import numpy as np
import pytest
import torch
from torch.func import functional_call
from torch.utils._python_dispatch import TorchDispatchMode

from ecgnets import EcgnetsError
from ecgnets.nn import NEBF, RBF

LAYERS = {
    "rbf": lambda *sizes: RBF(*sizes),
    "normalised rbf": lambda *sizes: RBF(*sizes, normalised=True),
    "nebf": NEBF,
}


@pytest.fixture(params=LAYERS)
def make(request):
    def build(*sizes):
        torch.manual_seed(0)
        layer = LAYERS[request.param](*sizes)
        layer.log_widths.data += torch.rand_like(layer.log_widths) - 0.5
        return layer

    return build


def printed_formula(layer, x):
    centres, widths, weights = (
        t.detach().double().numpy() for t in (layer.centres, layer.widths, layer.readout.weight)
    )
    squares = (x.double().numpy()[:, None] - centres) ** 2
    if isinstance(layer, NEBF):
        phi = np.exp(-squares / widths**2).prod(2)
    else:
        phi = np.exp(-squares.sum(2) / (2 * widths[:, 0] ** 2))
    if layer.normalised:
        return phi @ weights.T / phi.sum(1, keepdims=True)
    return phi @ weights.T + layer.readout.bias.detach().numpy()


def test_outputs_follow_the_printed_formula(make):
    layer, x = make(5, 7, 3).double(), torch.randn(40, 5).double()
    np.testing.assert_allclose(layer(x).detach(), printed_formula(layer, x), atol=1e-12)


def test_float32_does_not_cancel_far_from_the_origin(make):
    layer, x = make(5, 7, 3), torch.randn(40, 5) + 1e4
    layer.centres.data += 1e4
    np.testing.assert_allclose(layer(x).detach(), printed_formula(layer, x), atol=1e-5)


def test_gradients_of_first_and_second_order(make):
    layer = make(3, 4, 2).double()
    names = [name for name, _ in layer.named_parameters()]

    def function(x, *values):
        return functional_call(layer, dict(zip(names, values, strict=True)), x)

    arguments = (torch.randn(6, 3).double().requires_grad_(), *layer.parameters())
    assert torch.autograd.gradcheck(function, arguments)
    assert torch.autograd.gradgradcheck(function, arguments)


@pytest.mark.parametrize("distance", [1e2, 1e8, 1e30])
def test_finite_far_from_every_centre(make, distance):
    layer = make(4, 6, 2)
    outputs = layer(torch.randn(10, 4) * distance)
    outputs.sum().backward()
    assert outputs.isfinite().all()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())


def test_far_away_the_nearest_unit_answers():
    layer = NEBF(1, 2, 1)
    layer.set_units(torch.tensor([[-1.0], [1.0]]), torch.tensor(0.5))
    torch.testing.assert_close(layer(torch.tensor([[-500.0], [500.0]])), layer.readout.weight.T)


def test_no_tensor_is_larger_than_samples_times_units(make):
    sizes = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            sizes.append(result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    layer = make(10, 30, 2)
    with Watch():
        layer(torch.randn(500, 10)).sum().backward()
    assert max(sizes) == 500 * 30


def test_leading_dimensions_and_use_inside_another_network(make):
    network = torch.nn.Sequential(torch.nn.Linear(6, 3), make(3, 4, 2))
    x = torch.randn(2, 5, 6)
    torch.testing.assert_close(network(x), network(x.flatten(0, 1)).view(2, 5, 2))
    network(x).square().sum().backward()
    assert network[0].weight.grad.abs().sum() > 0


def test_distances_stay_in_float32_under_autocast(make):
    layer, x = make(5, 7, 3), torch.randn(40, 5)
    with torch.autocast("cpu", torch.bfloat16):
        hidden = layer.hidden(x)
    assert torch.equal(hidden, layer.hidden(x))


def test_set_units_takes_standard_deviations(make):
    layer = make(1, 1, 1)
    layer.set_units(torch.tensor([[2.0]]), torch.tensor(3.0))
    assert layer.exponents(torch.tensor([[5.0]])).item() == pytest.approx(-0.5)


def test_a_round_unit_takes_the_mean_variance():
    layer = RBF(2, 1, 1)
    layer.set_units(torch.zeros(1, 2), torch.tensor([1.0, 7.0]))
    assert layer.widths.item() == pytest.approx(5)


def test_no_units_is_refused(make):
    with pytest.raises(EcgnetsError, match="at least 1"):
        make(3, 0, 1)


@pytest.mark.parametrize("distance", [1, 1e3])
@pytest.mark.parametrize("name", ["nebf", "normalised rbf"])
def test_many_rows_take_the_fused_path_to_the_same_values_and_derivatives(name, distance, kernels):
    torch.manual_seed(0)
    layer, x = LAYERS[name](3, 40, 2).double(), distance * torch.randn(7001, 3).double()
    assert ("Fused" in layer(x).grad_fn.name()) == bool(kernels)

    def by_the_formula(x):
        divisor = 1 if name == "nebf" else 2
        exponents = -((x[:, None] - layer.centres) ** 2 / (divisor * layer.widths**2)).sum(2)
        return exponents.softmax(1) @ layer.readout.weight.T

    def derivatives(forward):
        parameters = list(layer.parameters())
        first = torch.autograd.grad(forward(x).mul_(2).sin().mean(), parameters)
        again = torch.autograd.grad(forward(x).sin().mean(), parameters, create_graph=True)
        return forward(x), first, torch.autograd.grad(sum(g.square().sum() for g in again), parameters)

    torch.testing.assert_close(derivatives(layer), derivatives(by_the_formula))


def test_many_rows_still_serve_hooks_transforms_and_encoders():
    layer, x, seen = NEBF(3, 40, 2).double(), torch.randn(7001, 3).double(), []
    by_func = torch.func.grad(lambda values: functional_call(layer, values, x).sum())
    (expected,) = torch.autograd.grad(layer(x).sum(), layer.centres)
    torch.testing.assert_close(by_func(dict(layer.named_parameters()))["centres"], expected)
    with layer.readout.register_forward_hook(lambda *_: seen.append(True)):
        layer(x)
    assert seen
    layer(x.requires_grad_()).square().sum().backward()
    assert x.grad.abs().sum() > 0
