import numpy as np
import pytest


@pytest.fixture(scope="session")
def ecg():
    """Two clean leads in mV, 8 s at 250 Hz, in whole µV so that every format holds them exactly."""
    time = np.arange(2000) / 250
    beats = np.exp(-(((time % 0.8 - 0.4) / 0.015) ** 2))
    noise = np.random.default_rng(0).normal(0, 0.02, (2000, 2))
    signal = np.round(np.column_stack([1.2 * beats, -0.7 * beats]) + noise, 3)
    signal.flags.writeable = False
    return signal


@pytest.fixture
def write_wfdb(tmp_path):
    """Write a record at 250 Hz with the wfdb package, and return its path without an extension."""
    import wfdb

    def write(signal, name="rec", leads=("II", "V1"), fmt="16", gain=1000, units=None):
        n = len(leads)
        wfdb.wrsamp(
            name,
            250,
            list(units or ["mV"] * n),
            list(leads),
            p_signal=np.array(signal),
            fmt=[fmt] * n,
            adc_gain=[gain] * n,
            baseline=[3] * n,
            write_dir=str(tmp_path),
        )
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def samples():
    """Return a recording's ECG leads as the columns of one array."""
    return lambda recording: np.column_stack([lead[:] for lead in recording.ecg_leads()])


@pytest.fixture(scope="session")
def assert_reads_in_pieces():
    """Check a lead against the expected samples: whole, and in slices that start and end anywhere."""

    def check(lead, expected, atol=1e-9):
        assert len(lead) == len(expected)
        np.testing.assert_allclose(lead[:], expected, atol=atol)
        for start, stop in np.sort(np.random.default_rng(0).integers(0, len(lead) + 9, (12, 2))):
            np.testing.assert_allclose(lead[start:stop], expected[start:stop], atol=atol)

    return check
