import numpy as np
import pytest

from ecgnets import EcgnetsError
from ecgnets.simulate import simulate_ecg


def test_the_seed_fixes_the_recording_and_draws_the_patient():
    first, again, other = (simulate_ecg(10, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.signal, again.signal)
    assert np.corrcoef(first.signal, other.signal)[0, 1] < 0.5


def test_beats_lie_at_the_same_times_at_any_rate():
    slow, fast = simulate_ecg(30, 128), simulate_ecg(30, 512.617)
    np.testing.assert_allclose(slow.samples / slow.fs, fast.samples / fast.fs, atol=1 / 128)
    np.testing.assert_array_equal(slow.labels, fast.labels)


def test_positions_are_the_largest_deflections():
    ecg = simulate_ecg(60, noise_mv=0, wander_mv=0)
    windows = np.abs(ecg.signal[ecg.samples[:, None] + np.arange(-30, 31)])
    assert np.abs(windows.argmax(axis=1) - 30).max() <= 2


def test_ectopic_beats_are_early_and_only_v_has_a_full_pause():
    ecg = simulate_ecg(600, heart_rate_bpm=60)
    rr = np.diff(ecg.samples) / ecg.fs
    before, after, labels = rr[:-1], rr[1:], ecg.labels[1:-1]
    assert before[labels != "N"].max() < 0.85 < before[labels == "N"].min()
    assert (before + after)[labels == "V"].mean() == pytest.approx(2, abs=0.02)
    assert (before + after)[labels == "S"].mean() < 1.9


@pytest.mark.parametrize("bad", [{"fs": 0}, {"heart_rate_bpm": 1000}, {"s_share": 0.7, "v_share": 0.7}])
def test_impossible_settings_are_named(bad):
    with pytest.raises(EcgnetsError, match=next(iter(bad))):
        simulate_ecg(10, **bad)
