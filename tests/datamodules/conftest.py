import numpy as np
import pytest
import wfdb

from ecgnets.simulate import simulate_ecg


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Five simulated patients with two leads each."""
    folder = tmp_path_factory.mktemp("ward")
    for seed in range(5):
        ecg = simulate_ecg(150, 128, seed=seed, s_share=0.1, v_share=0.1)
        leads = np.column_stack([ecg.signal, np.gradient(ecg.signal)])
        wfdb.wrsamp(f"p{seed}", 128, ["mV"] * 2, ["II", "V1"], leads, fmt=["16"] * 2, write_dir=str(folder))
        wfdb.wrann(f"p{seed}", "atr", ecg.samples, list(ecg.labels), write_dir=str(folder))
    return folder
