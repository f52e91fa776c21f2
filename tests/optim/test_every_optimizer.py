import io

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from ecgnets.nn import NEBF
from ecgnets.optim import AdaptiveStep, HybridLearning, LevenbergMarquardt, Objective

every_optimizer = pytest.mark.parametrize("kind", [AdaptiveStep, HybridLearning, LevenbergMarquardt])


def problem(kind, dtype=torch.float64, **options):
    torch.manual_seed(0)
    x, network = torch.randn(101, 3, dtype=dtype), NEBF(3, 4, 2).to(dtype)
    objective = Objective(network, x, (x.prod(1) > 0).long(), weights=torch.rand(101, dtype=dtype), **options)
    return network, kind(network.parameters()), objective


def after(n_steps, network, optimizer, objective):
    for _ in range(n_steps):
        optimizer.step(objective)
    return parameters_to_vector(network.parameters())


@every_optimizer
def test_chunks_give_the_same_result(kind):
    torch.testing.assert_close(
        after(8, *problem(kind, chunk_size=13)), after(8, *problem(kind, chunk_size=None))
    )


@every_optimizer
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_state_dict_continues_exactly(kind, dtype):
    network, optimizer, _ = first = problem(kind, dtype)
    after(4, *first)
    file = io.BytesIO()
    torch.save((network.state_dict(), optimizer.state_dict()), file)
    file.seek(0)
    second = problem(kind, dtype)
    for part, state in zip(second, torch.load(file, weights_only=True), strict=False):
        part.load_state_dict(state)
    assert torch.equal(after(4, *second), after(4, *first))


@every_optimizer
def test_mixed_precision_leaves_the_result_alone(kind):
    with torch.autocast("cpu", torch.bfloat16):
        mixed = after(4, *problem(kind, torch.float32))
    assert torch.equal(mixed, after(4, *problem(kind, torch.float32)))


def test_the_objective_is_torchs_cross_entropy():
    torch.manual_seed(0)
    network, x, y = NEBF(3, 4, 3), torch.randn(50, 3), torch.randint(3, (50,))
    class_weights = torch.tensor([1.0, 5, 2])
    loss = Objective(network, x, y, loss="cross_entropy", weights=class_weights[y], chunk_size=7)()
    expected = torch.nn.functional.cross_entropy(network(x), y, class_weights)
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(network.centres.grad, torch.autograd.grad(expected, network.centres)[0])
