import numpy as np
import pytest
import torch

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.init import fcm, fuzzy_c_means, init_fcm
from ecgnets.nn import NEBF, RBF

MEANS = torch.tensor([[0.0, 0], [10, 0], [0, 10]]).double()


def seeded():
    return torch.Generator().manual_seed(0)


@pytest.fixture
def blobs():
    labels = torch.arange(3).repeat_interleave(101)
    return MEANS[labels] + torch.randn(303, 2, generator=seeded()) * torch.tensor([0.3, 0.9]), labels


@pytest.mark.parametrize("m", [2.0, 1.4])
def test_follows_bezdeks_updates(blobs, m):
    x, centres = blobs[0].numpy(), np.array([[1.0, 1], [5, 1], [1, 5]])
    found = fuzzy_c_means(blobs[0], 3, m=m, max_iterations=4, initial=torch.tensor(centres))

    def weights(centres):
        distances = np.linalg.norm(x[:, None] - centres, axis=2)
        return (1 / ((distances[:, :, None] / distances[:, None]) ** (2 / (m - 1))).sum(2)) ** m

    for _ in range(4):
        centres = weights(centres).T @ x / weights(centres).sum(0)[:, None]
    w = weights(centres)[..., None]
    np.testing.assert_allclose(found.centres, centres, atol=1e-10)
    np.testing.assert_allclose(
        found.widths, np.sqrt((w * (x[:, None] - centres) ** 2).sum(0) / w.sum(0)), atol=1e-9
    )


def test_finds_the_blobs_and_their_widths(blobs):
    centres, widths = fuzzy_c_means(blobs[0], 3, generator=seeded())
    assert torch.cdist(MEANS, centres).amin(1).max() < 0.25
    np.testing.assert_allclose(widths, [[0.3, 0.9]] * 3, rtol=0.25)


def test_chunks_give_the_same_result(blobs, monkeypatch):
    whole = fuzzy_c_means(blobs[0], 3, generator=seeded())
    monkeypatch.setattr(fcm, "_MOST_KEPT_ELEMENTS", 0)
    torch.testing.assert_close(fuzzy_c_means(blobs[0], 3, chunk_size=17, generator=seeded()), whole)


def test_each_class_gets_its_share(blobs):
    centres, _ = fuzzy_c_means(blobs[0], 7, labels=blobs[1], generator=seeded())
    assert torch.cdist(centres, MEANS).argmin(1).tolist() == [0, 0, 0, 1, 1, 2, 2]


def test_samples_on_the_centres_and_a_constant_feature():
    x = torch.tensor([[0.0, 7], [1, 7], [5, 7]])
    centres, widths = fuzzy_c_means(x, 3, generator=seeded())
    torch.testing.assert_close(centres.sort(0).values, x)
    assert (widths > 0.01).all()


def test_collapse_is_reported_and_a_smaller_m_cures_it():
    x = torch.randn(600, 30, generator=seeded())
    with pytest.warns(EcgnetsWarning, match="collapsed.*Lower m"):
        fuzzy_c_means(x, 6, generator=seeded())
    assert torch.pdist(fuzzy_c_means(x, 6, m=1.05, generator=seeded()).centres).min() > 0.5


def test_refusals(blobs):
    with pytest.raises(EcgnetsError, match="400 centres on 303 samples"):
        fuzzy_c_means(blobs[0], 400)
    with pytest.raises(EcgnetsError, match="each of 3 classes"):
        fuzzy_c_means(blobs[0], 2, labels=blobs[1])
    with pytest.raises(EcgnetsError, match="above 1"):
        fuzzy_c_means(blobs[0], 2, m=1)


def test_a_spare_cluster_goes_to_the_larger_class(blobs):
    x, labels = blobs[0][60:202], blobs[1][60:202]
    centres = fuzzy_c_means(x, 3, labels=labels, generator=seeded()).centres
    assert (centres[:, 0] > 5).tolist() == [False, True, True]


@pytest.mark.parametrize("kind", [NEBF, RBF])
def test_the_default_initialiser_serves_512_features(kind):
    torch.manual_seed(0)
    y = torch.arange(1000) % 4
    x = 0.25 * torch.randn(4, 512)[y] + torch.randn(1000, 512)
    network = kind(512, 16, 4)
    init_fcm(network, x[:800])
    optimizer = torch.optim.Adam(network.parameters(), 0.01)
    for rows in torch.arange(800).repeat(20).split(100):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network(x[rows]), y[rows]).backward()
        optimizer.step()
    assert (network(x[800:]).argmax(1) == y[800:]).float().mean() >= 0.97


def test_repeated_samples_collapse_at_any_m_and_that_is_said():
    with pytest.warns(EcgnetsWarning, match="samples repeat"):
        init_fcm(NEBF(2, 4, 1), torch.eye(2).repeat(10, 1))
