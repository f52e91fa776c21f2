import pytest
import torch

from ecgnets import EcgnetsError
from ecgnets.optim import AdaptiveStep


def walk(n_steps, lr, loss=lambda w: (w[0] ** 2 + 4 * w[1] ** 2) / 2, **options):
    w = torch.ones(2, dtype=torch.float64, requires_grad=True)
    optimizer = AdaptiveStep([w], lr=lr, **options)

    def closure():
        value = loss(w)
        value.backward()
        return value

    rows = []
    for _ in range(n_steps):
        value = optimizer.step(closure)
        rows.append([*w.tolist(), *optimizer.state[w]["step_size"].tolist(), value.item()])
    return rows


def test_a_sequence_worked_out_on_paper():
    # J = (a² + 4b²)/2 from (1, 1), where J = 2.5 and the gradient is (1, 4); η = 0.8.
    # 1. (0.2, -2.2) has J = 9.7: rejected, and both steps are halved.
    # 2. (0.6, -0.6) has J = 0.9 and gradient (0.6, -2.4): η_a × 1.2, and η_b × 0.8 for its change of sign.
    # 3. (0.6 - 0.48·0.6, -0.6 + 0.32·2.4) = (0.312, 0.168) has J = 0.10512; the signs do as before.
    expected = [[1, 1, 0.4, 0.4, 2.5], [0.6, -0.6, 0.48, 0.32, 0.9], [0.312, 0.168, 0.576, 0.256, 0.10512]]
    assert walk(3, lr=0.8) == [pytest.approx(row) for row in expected]


def test_the_printed_rule_follows_the_rejected_gradient():
    # J = (a² + 4b²)/2 + 100 beyond a < 0.5. η = 0.6 tries (0.4, -1.4), with gradient (0.4, -5.6). The printed
    # rule then tries (1, 1) - 0.3·(0.4, -5.6) = (0.88, 2.68), which is uphill; ours tries (0.7, -0.2).
    tried = []

    def loss(w):
        tried.append(w.tolist())
        return (w[0] ** 2 + 4 * w[1] ** 2) / 2 + 100 * (w[0] < 0.5)

    walk(2, 0.6, loss, rejected_gradient=True)
    assert tried[-1] == pytest.approx([0.88, 2.68])
    walk(2, 0.6, loss)
    assert tried[-1] == pytest.approx([0.7, -0.2])


@pytest.mark.parametrize("rejected_gradient", [False, True])
def test_a_nan_loss_is_a_rejection(rejected_gradient):
    rows = walk(3, 3.0, lambda w: w.sqrt().sum(), rejected_gradient=rejected_gradient)
    assert rows[0] == [1, 1, 1.5, 1.5, 2]
    assert rows[1][:2] == [0.25, 0.25]


def test_an_equal_loss_is_no_rise():
    # η = 2 on a²/2 jumps from 1 to -1.
    assert walk(1, 2.0, lambda w: w.square().sum() / 2)[0][:2] == [-1, -1]


def test_new_data_are_not_judged_by_the_old_loss():
    w = torch.ones(1, requires_grad=True)
    optimizer = AdaptiveStep([w], lr=0.1)

    def closure(offset):
        w.square().sum().backward()
        return w.square().sum() + offset

    optimizer.step(lambda: closure(0))
    optimizer.forget_loss()
    assert 100 < optimizer.step(lambda: closure(100)) < 100 + 0.8**2


def test_refusals():
    w = torch.ones(1, requires_grad=True)
    with pytest.raises(EcgnetsError, match="beta > 1"):
        AdaptiveStep([w], beta=0.5)
    with pytest.raises(EcgnetsError, match=r"step\(closure\)"):
        AdaptiveStep([w]).step()
