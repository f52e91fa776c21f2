import numpy as np
import pytest
import torch

from ecgnets.init import init_subnetworks
from ecgnets.nn import GrowingRBF


@pytest.fixture
def network():
    network = GrowingRBF(2, 2, radius=3.0).double()
    centres = torch.tensor([[0.0, 0], [0, 1], [2, 0]]).double()
    network.set_units(centres, torch.tensor([0.8, 1.5]), torch.tensor([0, 0, 1]))
    return network


def rows(*points):
    return torch.tensor(points, dtype=torch.float64)


def test_outputs_follow_the_formula_and_are_zero_beyond_the_radius(network):
    network.weights.data = rows(0.9, 1.1, 0.7)
    phi = np.exp(-(((np.array([1, 0.3]) - network.centres.numpy()) / [0.8, 1.5]) ** 2).sum(1) / 2)
    expected = np.array([0.9 * phi[0] + 1.1 * phi[1], 0.7 * phi[2]]) / phi.sum()
    np.testing.assert_allclose(
        network(rows([1, 0.3], [4.9, 0], [5.1, 0], [1e9, 0])).detach(),
        [expected, [0, 0.7], [0, 0], [0, 0]],
        atol=1e-7,
    )
    assert torch.autograd.gradcheck(network, rows([1, 0.3]).requires_grad_())


def test_a_sure_answer_changes_nothing(network):
    assert network.learn(rows([-1, 0], [3, 0])) == {"adapted": 0, "added": 0, "founded": 0}


def test_adapting_descends_the_papers_error(network):
    x, rate = rows([1.3, 0.2]), 1e-3
    centres, widths, weights = (
        t.detach().clone().requires_grad_()
        for t in (network.centres, network.log_widths.exp(), network.weights)
    )
    phi = (-((x - centres) / widths).square().sum(1) / 2).exp()
    ((1 - weights[2] * phi[2] / phi.sum()) ** 2 / 2).backward()
    assert network.learn(x, rate=rate)["adapted"] == 1
    changed = (network.centres, network.log_widths.exp(), network.weights)
    scales = (widths[2] ** 2, widths[2] ** 2, 1)
    for now, before, scale in zip(changed, (centres, widths, weights), scales, strict=True):
        torch.testing.assert_close(now[2] - before[2], -rate * scale * before.grad[2], rtol=1e-3, atol=1e-12)
        torch.testing.assert_close(now[:2], before[:2])


def test_novel_inputs_found_a_class_and_their_kin_join_it(network):
    counts = network.learn(rows([20, 0], [20.5, 0], [25, 0], [-40, 0]))
    assert counts == {"adapted": 0, "added": 1, "founded": 2}
    assert network(rows([0, 0], [2.5, 0], [21, 0], [26, 0], [-41, 0])).argmax(1).tolist() == [0, 1, 2, 2, 3]


def test_a_label_adds_a_unit_to_its_class(network):
    assert network.learn(rows([20, 0]), label=0)["added"] == 1
    assert network(rows([20, 0])).tolist() == [pytest.approx([1, 0])]


def test_a_grown_state_loads_into_a_fresh_layer(network):
    network.learn(rows([20, 0]))
    fresh, x = GrowingRBF(2, 2).double(), rows([1, 0], [20, 1], [90, 0])
    fresh.load_state_dict(network.state_dict())
    assert torch.equal(fresh(x), network(x))


def test_calibration_rejects_the_share_asked_for_and_outliers_get_no_unit():
    torch.manual_seed(0)
    labels = torch.arange(2).repeat(1000)
    x, fresh = torch.randn(2, 2000, 2) * (1 + labels[:, None]) + 30 * labels[:, None]
    x[0] = -50
    network = GrowingRBF(2, 2)
    init_subnetworks(network, x, labels, units_per_class=4)
    network.calibrate(x, labels, rejected=0.1)
    novel = ~network(fresh).any(1)
    assert [novel[labels == k].float().mean().item() for k in (0, 1)] == pytest.approx([0.1, 0.1], abs=0.03)
    assert not network(x[:1]).any()


def test_the_margin_widens_the_radii_and_a_rare_class_takes_the_tail_of_all():
    network = GrowingRBF(1, 2, margin=2).double()
    network.set_units(rows([0], [100]), torch.ones(()), torch.tensor([0, 1]))
    x = torch.cat([torch.linspace(0, 4, 40).double(), rows(101, 101)])[:, None]
    network.calibrate(x, (x[:, 0] > 50).long(), rejected=0)
    assert network.radii.tolist() == pytest.approx([8, 8])


def test_a_sub_networks_width_is_its_spread_times_the_scale():
    network = GrowingRBF(1, 1).double()
    init_subnetworks(network, rows([-2], [2]), torch.tensor([0, 0]), width_scale=1.5)
    assert network.log_widths.exp().flatten().tolist() == pytest.approx([3, 3])
