import copy

import pytest
import torch
from torch import nn

from ecgnets import EcgnetsError
from ecgnets.init import init_fcm, init_ols, init_random
from ecgnets.nn import NEBF, RBF
from ecgnets.optim import HybridLearning, Objective

X = torch.randn(1100, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
Y = (X[:, 0] + X[:, 3] > 0).long()


@pytest.mark.parametrize("head", [NEBF, RBF])
@pytest.mark.parametrize("initialise", [init_fcm, init_ols, init_random])
def test_units_are_placed_on_the_encoders_outputs(head, initialise):
    network = nn.Sequential(nn.Linear(4, 3), nn.Dropout(), head(3, 5, 2)).double()
    alone, encoder = copy.deepcopy(network[2]), copy.deepcopy(network[0].state_dict())
    initialise(network, X, Y, generator=torch.Generator().manual_seed(0))
    initialise(alone, network[0](X).detach(), Y, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(network[2].state_dict(), alone.state_dict())
    torch.testing.assert_close(network[0].state_dict(), encoder)
    assert network[1].training


def test_hybrid_learning_solves_the_read_out_and_moves_the_encoder():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(4, 2), NEBF(2, 4, 2)).double()
    init_fcm(network, X, width_scale=2)
    optimizer, objective = HybridLearning(network.parameters(), lr=0.1), Objective(network, X, Y)
    losses = [optimizer.step(objective) for _ in range(40)]
    best = torch.linalg.lstsq(network[1].hidden(network[0](X)), nn.functional.one_hot(Y).double()).solution
    torch.testing.assert_close(network[1].readout.weight, best.T, rtol=0, atol=1e-4)
    assert losses[-1] < losses[0] / 2
    assert (network(X).argmax(1) == Y).double().mean() > 0.97


def test_what_has_no_head_or_changes_its_output_is_refused():
    with pytest.raises(EcgnetsError, match="no RBF or NEBF"):
        init_fcm(nn.Linear(4, 2), X)
    network = nn.Sequential(NEBF(4, 3, 2), nn.Tanh())
    with pytest.raises(EcgnetsError, match="changes the output"):
        HybridLearning(network.parameters()).step(Objective(network, X, Y))
