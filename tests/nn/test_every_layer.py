"""What torch's own layers do, and 16 bits."""

import copy

import pytest
import torch

from ecgnets import EcgnetsError
from ecgnets.init import init_fcm, init_ols, init_random, init_subnetworks
from ecgnets.models.architectures import describe, register_architecture
from ecgnets.nn import MLP, NARX, NEBF, RBF, GrowingRBF
from ecgnets.nn.batched import BatchedMLP, BatchedRBF

# All take (rows, 5, 10).
SIZES = {
    RBF: (10, 8, 4),
    NEBF: (10, 8, 4),
    MLP: (10, 8, 4),
    GrowingRBF: (10, 4, 8, 150.0),
    BatchedMLP: (5, 10, 8),
    BatchedRBF: (5, 10, 8),
    NARX: (2, 1, 8),
}
HALVES = [torch.float16, torch.bfloat16]


def built(kind, **options):
    torch.manual_seed(0)
    return kind(*SIZES[kind], **options)


def run(layer, x):
    return layer(x, x) if isinstance(layer, NARX) else layer(x)


@pytest.mark.parametrize("kind", SIZES)
def test_built_on_meta_and_reset_it_equals_one_built_in_place(kind):
    layer = built(kind, device="meta", dtype=torch.float64)
    assert all(tensor.is_meta for tensor in layer.state_dict().values())
    assert {parameter.dtype for parameter in layer.parameters()} == {torch.float64}
    layer.to_empty(device="cpu")
    torch.manual_seed(0)
    layer.reset_parameters()
    torch.testing.assert_close(layer.state_dict(), built(kind, dtype=torch.float64).state_dict())


def test_device_and_dtype_are_no_part_of_an_architecture():
    @register_architecture("placed_nebf")
    class Own(NEBF):
        pass

    for kind in (NEBF, Own):
        description = describe(kind(3, 4, 2, device="cpu", dtype=torch.float64))
        assert set(description) == {"type", "in_features", "n_units", "out_features"}


@pytest.mark.parametrize("shape", [(7, 5, 1), (7, 5, 11), ()])
@pytest.mark.parametrize("kind", [kind for kind in SIZES if kind is not NARX])
def test_the_wrong_width_is_refused(kind, shape):
    with pytest.raises(EcgnetsError, match="takes 10 features") as caught:
        built(kind)(torch.zeros(shape))
    assert isinstance(caught.value, RuntimeError)


@pytest.mark.parametrize("deviation", [1, 30, 300])
@pytest.mark.parametrize("dtype", HALVES)
@pytest.mark.parametrize("kind", SIZES)
def test_16_bits_give_the_answers_of_float64_on_the_same_numbers(kind, dtype, deviation):
    layer = built(kind, dtype=dtype)
    if hasattr(layer, "centres"):
        layer.centres.data *= deviation
        layer.log_widths.data += torch.tensor(deviation).log()
    else:
        deviation = 1
    x = (deviation * torch.randn(50, 5, 10)).to(dtype)
    outputs = run(layer, x)
    assert outputs.dtype == dtype
    expected = run(copy.deepcopy(layer).double(), x.double())
    torch.testing.assert_close(outputs.double(), expected, rtol=0, atol=4 * torch.finfo(dtype).eps)
    outputs.mean().backward()
    assert all(each.grad.isfinite().all() for each in layer.parameters() if each.requires_grad)


def test_narrow_units_do_not_overflow_in_float16():
    layer = NEBF(1, 2, 1, dtype=torch.float16)
    centres = torch.tensor([[0.0], [0.01]]).half()
    layer.set_units(centres, torch.tensor(1e-4).half())
    torch.testing.assert_close(layer(centres), layer.readout.weight.T)


@pytest.mark.parametrize("kind", SIZES)
def test_under_autocast_only_the_perceptrons_round(kind):
    layer = built(kind)
    x = torch.randn(50, 5, 10).bfloat16()
    with torch.autocast("cpu", torch.bfloat16):
        outputs = run(layer, x)
    tolerance = 0.02 if kind in (MLP, NARX) else 1e-6
    torch.testing.assert_close(outputs.float(), run(layer, x.float()), rtol=0, atol=tolerance)


@pytest.mark.parametrize("dtype", HALVES)
@pytest.mark.parametrize("initialise", [init_fcm, init_ols, init_random, init_subnetworks])
def test_initialisers_and_growth_in_16_bits(initialise, dtype):
    torch.manual_seed(0)
    y = torch.arange(200) % 2
    x = (300 * torch.randn(200, 3) + 3000 * y[:, None]).to(dtype)
    layer = GrowingRBF(3, 2, dtype=dtype) if initialise is init_subnetworks else NEBF(3, 8, 2, dtype=dtype)
    initialise(layer, x, y)
    assert layer.centres.dtype == dtype
    assert layer.log_widths.isfinite().all()
    winners = layer.centres[layer.hidden(x).argmax(1)]
    assert torch.equal(winners.mean(1) > 1500, y == 1)
    if initialise is init_subnetworks:
        layer.calibrate(x, y)
        assert layer.learn(torch.full((1, 3), -9000, dtype=dtype))["founded"] == 1
