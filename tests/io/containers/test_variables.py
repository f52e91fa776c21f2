import numpy as np
import pytest
from scipy.io import savemat

from ecgnets import EcgnetsError
from ecgnets.io import read_recording


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        (
            lambda x: {
                "data": np.c_[x * 9, x],
                "labels": ["RSP100C", "ECG100C"],
                "units": ["Volts", "mV"],
                "isi": 4,
                "isi_units": "ms",
            },
            "ECG100C",
        ),
        (
            lambda x: {
                "EEG": {
                    "data": [x * 9, x],
                    "srate": 250,
                    "unit": "mV",
                    "chanlocs": [{"labels": "Cz"}, {"labels": "EKG"}],
                }
            },
            "EKG",
        ),
        (
            lambda x: {
                "ecg": {"data": x, "fs": 250, "unit": "mV"},
                "ppg": {"data": np.tile(x, 2), "fs": 500, "unit": "V"},
            },
            "ecg",
        ),
        (lambda x: {"ecg_mV": x, "acc": np.c_[x, x, x], "fs_acc": 50, "fs": 250}, "ecg"),
        (lambda x: {"ecg": x, "fs_ecg": 250, "fs": 50, "units": "mV"}, "ecg"),
        (
            lambda x: {
                "signal": np.round(x * 1000) + 512,
                "header": {"freq": 250, "desc": "II", "units": "mV", "gain": 1000, "adczero": 512},
            },
            "II",
        ),
    ],
    ids=["BIOPAC", "EEGLAB", "a struct a signal", "a matrix of another", "a rate of its own", "counts"],
)
def test_rate_names_and_units_come_from_the_variables(ecg, tmp_path, variables, name):
    savemat(tmp_path / "a.mat", variables(ecg[:, 0]))
    (lead,) = read_recording(tmp_path / "a.mat").ecg_leads()
    assert (lead.name, lead.fs) == (name, 250)
    np.testing.assert_allclose(lead[:], ecg[:, 0], atol=1e-9)


def test_pickles_in_an_archive_are_passed_over(ecg, tmp_path):
    np.savez(tmp_path / "a.npz", ecg=ecg[:, 0], about={"fs": 1}, fs=250, unit="mV")
    assert read_recording(tmp_path / "a.npz").lead().fs == 250


def test_a_file_with_only_matrices_of_other_signals_is_refused(tmp_path):
    savemat(tmp_path / "motion.mat", {"accel": np.ones((600, 3)), "gyro": np.ones((600, 3)), "fs": 100})
    with pytest.raises(EcgnetsError, match="holds no signals"):
        read_recording(tmp_path / "motion.mat")
