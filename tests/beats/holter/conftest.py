import numpy as np
import pytest

from ecgnets.simulate import simulate_ecg


@pytest.fixture(scope="session")
def views():
    """Simulate one heart and several leads of it, each a blend of its signal and its slope with its own noise."""

    def simulate(duration_s, fs, leads=3, seed=1, **settings):
        ecg = simulate_ecg(duration_s, fs, seed=seed, **({"s_share": 0.08, "v_share": 0.08} | settings))
        slope, rng = np.gradient(ecg.signal) * fs / 100, np.random.default_rng(seed)
        angles = np.linspace(0, 0.6, leads)[:, None]
        signal = np.cos(angles) * ecg.signal + np.sin(angles) * slope
        return ecg, signal + rng.normal(0, 0.005, signal.shape)

    return simulate
