import numpy as np
import pytest

from ecgnets.aiqp.qrs import average_qrs
from ecgnets.aiqp.settings import Settings
from ecgnets.io import read_recording
from ecgnets.simulate import simulate_frank


@pytest.fixture(scope="session")
def reference_qrs(data_dir):
    return np.loadtxt(data_dir / "reference" / "averaged_qrs.csv", delimiter=",", skiprows=1).T


@pytest.fixture(scope="session")
def simulated_cohort():
    """Six simulated patients; every other one has a burst."""
    signals = (simulate_frank(40, seed=seed, aiqp_uv=20 * (seed % 2)).signal for seed in range(6))
    return [average_qrs(read_recording(signal, fs=1000), Settings()) for signal in signals]
