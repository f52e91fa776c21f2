"""The tensor code before the weights, each part against a plain loop or a formula."""

import numpy as np
import pytest
import torch

from ecgnets.beats.holter.filters import BandPass
from ecgnets.beats.holter.losses import holter_loss, partial_cross_entropy
from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.neighbours import REACH, Neighbours
from ecgnets.beats.holter.paroxysms import describe_paroxysms


@pytest.mark.parametrize(("hz", "gain"), [(0.1, 0), (2, 1), (10, 1), (28, 1), (50, 0), (59, 0)])
def test_the_band_pass_scales_a_sine_and_does_not_shift_it(hz, gain):
    sine = torch.sin(2 * torch.pi * hz * torch.arange(40 * RATE) / RATE)[None]
    filtered = BandPass()(sine + 3)[0].flatten(1)
    torch.testing.assert_close(filtered[:, 500:4000], gain * sine[:, 500:4000], atol=0.03, rtol=0)


@pytest.mark.parametrize("sizes", [[1], [REACH], [130, 7, 60]])
def test_means_and_lags_keep_to_the_neighbours_in_a_stretch(sizes):
    stretches = torch.repeat_interleave(torch.arange(len(sizes)), torch.tensor(sizes))
    near = Neighbours(100 * torch.arange(len(stretches)), stretches, torch.float64)
    values, weights = torch.rand(2, len(near.peaks), 1, dtype=torch.float64, generator=torch.manual_seed(0))
    means, earlier = near.mean(values, weights), near.shifted(values, -2)
    for beat, stretch in enumerate(stretches):
        others = [i for i in range(len(stretches)) if abs(i - beat) <= REACH and stretches[i] == stretch]
        assert means[beat] == pytest.approx(np.average(values[others], weights=weights[others]))
        assert earlier[beat] == (values[beat - 2] if beat - 2 in others else 0)


def test_the_far_mean_reaches_minutes_away_and_not_into_another_stretch():
    stretches = torch.repeat_interleave(torch.arange(2), torch.tensor([700, 100]))
    near = Neighbours(torch.arange(800), stretches, torch.float64)
    values, weights = torch.ones(2, len(near.peaks), 1, dtype=torch.float64)
    values[:5], weights[5:] = 7, 1e-9
    means = near.far_mean(values, weights)[:800, 0]
    np.testing.assert_allclose(means, np.repeat([7, 1], [700, 100]), atol=0.01)


def edges_of(intervals_s):
    near = Neighbours(torch.arange(len(intervals_s)), None, torch.float64)
    seconds = torch.zeros(len(near.peaks), 1, dtype=torch.float64)
    seconds[: len(intervals_s), 0] = torch.tensor(intervals_s)
    return describe_paroxysms(seconds, (seconds > 0).double(), near)[: len(intervals_s)]


def test_the_middle_of_a_long_run_knows_how_abruptly_it_began_and_ended():
    paroxysm = edges_of([0.8] * 30 + [0.4] * 1000 + [1.0] * 30)
    np.testing.assert_allclose(paroxysm[500], np.log([2, 2, 2.5, 2.5]), atol=0.01)
    assert not paroxysm[:25].any()
    slope = np.linspace(0.8, 0.4, 200)
    assert edges_of([*slope, *[0.4] * 600, *slope[::-1]])[500].abs().max() < 0.05


def test_a_partial_label_costs_the_log_of_the_sum_of_its_classes():
    probabilities = torch.tensor([[0.5, 0.3, 0.2]] * 3)
    allowed = torch.tensor([[1, 0, 1], [0, 1, 0], [1, 1, 1]]).bool()
    losses = partial_cross_entropy(probabilities.log() + 4, allowed)
    np.testing.assert_allclose(losses, -np.log([0.7, 0.3, 1]), atol=1e-6)


def test_a_promised_class_is_asked_of_the_likeliest_beat_alone():
    logits = torch.tensor([[0.9, 0.1], [0.6, 0.4], [0.8, 0.2], [0.1, 0.9]]).log().requires_grad_()
    anything = torch.ones(4, 2, dtype=torch.bool)
    targets = {
        "classes": anything,
        "rhythms": anything,
        "weights": torch.ones(4),
        "stretches": torch.tensor([0, 0, 0, 1]),
        "present": torch.tensor([[False, True], [False, False]]),
    }
    holter_loss((logits, torch.zeros(4, 2)), targets).backward()
    assert (logits.grad[:, 1] < -1e-6).tolist() == [False, True, False, False]
