import numpy as np
import pytest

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
