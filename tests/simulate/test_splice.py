import numpy as np
import pytest

from ecgnets import detect_r_peaks
from ecgnets.beats.ec57 import match_beats
from ecgnets.simulate import simulate_ecg
from ecgnets.simulate.noise import add_noise
from ecgnets.simulate.splice import splice_rhythm


def test_spliced_beats_lie_where_they_are_marked_and_ectopic_ones_come_early():
    source, rng = simulate_ecg(300, 128, seed=1), np.random.default_rng(0)
    ratios = {"N": [], "S": [], "V": []}
    for _ in range(12):
        ecg = splice_rhythm(source.signal, 128, source.samples, source.labels, 400, rng)
        assert (match_beats(detect_r_peaks(ecg.signal, 128), ecg.samples, 128) >= 0).mean() > 0.98
        rr = np.diff(ecg.samples)
        for label, ratio in zip(ecg.labels[1:], rr / np.median(rr[ecg.labels[1:] == "N"]), strict=True):
            ratios[label].append(ratio)
    assert max(np.median(ratios["S"]), np.median(ratios["V"])) < 0.85


def test_a_lead_without_sinus_rhythm_is_not_spliced():
    ecg = simulate_ecg(120, v_share=1, s_share=0)
    assert splice_rhythm(ecg.signal, ecg.fs, ecg.samples, ecg.labels, 100, np.random.default_rng(0)) is None


@pytest.mark.parametrize(("snr_db", "share"), [(6, 0.3), (12, 0.15)])
def test_noise_is_mixed_in_as_in_the_stress_test_database(snr_db, share):
    signal = np.zeros(800 * 100)
    signal[50::100] = 2.0
    noise = np.random.default_rng(0).normal(0, 7, 30_000)
    added = add_noise(signal, 100, np.flatnonzero(signal), noise, 100, snr_db) - signal
    noisy = np.isin(np.arange(800), [*range(300, 420), *range(540, 660), *range(780, 800)])
    deviations = added.reshape(800, 100).std(axis=1)
    assert deviations[noisy].mean() == pytest.approx(share * 2.0, rel=0.02)
    assert deviations[~noisy].max() < 1e-9
