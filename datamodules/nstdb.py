"""The recorded noise of the MIT-BIH Noise Stress Test Database."""

import numpy as np

from ecgnets.io import read_recording
from ecgnets.io.physionet import fetch_record


def recorded_noise(name: str, half: int) -> tuple[np.ndarray, float]:
    """Return both channels of one of nstdb's noises, and the rate. Half 0 is for training, and 1 for testing."""
    path = fetch_record("nstdb", name, ())
    leads = read_recording(path, needs_amplitude=False).leads
    halves = [np.array_split(lead[:], 2)[half] for lead in leads]
    return np.stack(halves), leads[0].fs
