"""Tensor code stays on its input's device.

On ``meta`` a stray CPU tensor raises, and so does reading a value, which on a GPU would make the host wait.
"""

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from ecgnets import _tensors
from ecgnets.beats.paper_features import PaperFeatures
from ecgnets.init import forward_ols, fuzzy_c_means, init_fcm, init_ols, init_random
from ecgnets.nn import MLP, NARX, NEBF, RBF
from ecgnets.optim import AdaptiveStep, HybridLearning, LevenbergMarquardt, Objective


def layer(kind):
    return lambda x: kind(3, 4, 2).to(x)(x)


def initialised(initialise):
    def compute(x):
        network = NEBF(3, 4, 2).to(x)
        initialise(network, x, (x[:, 0] > 0).long())
        return network.centres

    return compute


def trained(kind):
    def compute(x):
        network = NEBF(3, 4, 2).to(x)
        optimizer, objective = (
            kind(network.parameters()),
            Objective(network, x, (x[:, 0] > 0).long(), chunk_size=40),
        )
        for _ in range(2):
            optimizer.step(objective)
        return parameters_to_vector(network.parameters())

    return compute


CASES = {
    **{kind.__name__: layer(kind) for kind in (RBF, NEBF, MLP)},
    **{function.__name__: initialised(function) for function in (init_fcm, init_ols, init_random)},
    **{kind.__name__: trained(kind) for kind in (AdaptiveStep, HybridLearning, LevenbergMarquardt)},
    "NARX": lambda x: NARX(2, 1, 3).to(x).simulate(x),
    "PaperFeatures": lambda x: PaperFeatures(64, levels=3)(x.T),
    "fuzzy_c_means": lambda x: fuzzy_c_means(x, 3, m=1.5, max_iterations=11).widths,
    "forward_ols": lambda x: forward_ols(x, x.sum(1).sin(), 2).weights,
}


def run(name, device):
    torch.manual_seed(0)
    return CASES[name](torch.randn(64, 3, dtype=torch.float64).to(device))


@pytest.mark.parametrize("name", CASES)
def test_runs_on_the_meta_device(name):
    on_meta, on_cpu = run(name, "meta"), run(name, "cpu")
    assert on_meta.is_meta
    assert (on_meta.shape, on_meta.dtype) == (on_cpu.shape, on_cpu.dtype)


@pytest.mark.cuda
@pytest.mark.parametrize("name", CASES)
def test_a_gpu_agrees_with_the_cpu(name):
    torch.testing.assert_close(run(name, "cuda").cpu(), run(name, "cpu"), rtol=1e-5, atol=1e-6)


def test_solves_move_to_the_cpu_where_there_is_no_float64():
    class OnMps:
        device = torch.device("mps")

        def cpu(self):
            return torch.ones(2)

    assert _tensors.precise(OnMps()).dtype == torch.float64
