import numpy as np
import pytest
from scipy.signal import firwin

from ecgnets.signal.spikes import remove_spikes
from ecgnets.simulate import simulate_ecg


@pytest.mark.parametrize("fs", [250, 500, 2000])
@pytest.mark.parametrize("height_mv", [-5, 2])
def test_spikes_are_found_and_the_signal_under_them_comes_back(fs, height_mv):
    ecg = simulate_ecg(20, fs, s_share=0, v_share=0, noise_mv=0.003)
    places, paced = ecg.samples[1:] - round(0.28 * fs), ecg.signal.copy()
    paced[places] += height_mv
    np.testing.assert_allclose(remove_spikes(paced, fs), places, atol=1)
    np.testing.assert_allclose(paced, ecg.signal, atol=0.05)


@pytest.mark.parametrize("fs", [128, 250, 1000])
def test_complexes_and_steps_are_no_spikes(fs):
    signal = simulate_ecg(60, fs, seed=3).signal
    signal[20 * fs + 7 :] += 3
    before = signal.copy()
    assert len(remove_spikes(signal, fs)) == 0
    np.testing.assert_array_equal(signal, before)


@pytest.mark.parametrize("fs", [250, 500])
def test_spikes_that_ring_behind_a_monitors_filter_are_found(fs):
    ecg = simulate_ecg(20, fs, s_share=0, v_share=0, noise_mv=0.003)
    places = ecg.samples[1:] - round(0.28 * fs)
    impulses = np.zeros(len(ecg.signal))
    impulses[places] = 1
    ringing = np.convolve(impulses, firwin(fs // 5 + 1, 52, window=("kaiser", 3), fs=fs), "same")
    paced = ecg.signal + 1.5 * ringing / ringing.max()
    np.testing.assert_allclose(remove_spikes(paced, fs), places, atol=1)
    assert np.abs(paced - ecg.signal).max() < 0.3


def test_hum_and_a_recording_that_is_mostly_silent_have_no_spikes():
    signal = simulate_ecg(60, 250, seed=3).signal
    assert len(remove_spikes(signal + 0.5 * np.sin(2 * np.pi * np.arange(15_000) / 5), 250)) == 0
    assert len(remove_spikes(np.concatenate([np.zeros(30_000), signal]), 250)) == 0
