from pathlib import Path

import numpy as np
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from tests.io import writers

TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.fixture(scope="module")
def pydicom_files():
    import pydicom

    return Path(pydicom.__file__).parent / "data" / "test_files"


def test_a_real_dicom_file_gives_twelve_leads_in_mv(pydicom_files, samples):
    import pydicom

    path = pydicom_files / "waveform_ecg.dcm"
    recording = read_recording(path)
    assert [(lead.name, lead.fs) for lead in recording.ecg_leads()] == [(name, 1000) for name in TWELVE]
    np.testing.assert_allclose(samples(recording), pydicom.dcmread(path).waveform_array(0) / 1000)


def test_a_dicom_image_is_no_recording(pydicom_files):
    with pytest.raises(EcgnetsError, match="DICOM file without waveforms"):
        read_recording(pydicom_files / "CT_small.dcm")


@pytest.mark.parametrize("write", [writers.muse, writers.aecg, writers.dicom, writers.ishne])
def test_derived_limb_leads_match_those_of_a_real_cart(pydicom_files, tmp_path, samples, write):
    real = read_recording(pydicom_files / "waveform_ecg.dcm")
    eight = {name: real.lead(name)[:2000] for name in TWELVE[:2] + TWELVE[6:]}
    recording = read_recording(write(tmp_path / "a", eight, 1000))
    assert [lead.name for lead in recording.leads] == TWELVE
    np.testing.assert_allclose(samples(recording), samples(real)[:2000], atol=0.003)


def test_leads_that_were_recorded_in_turn_keep_their_times(ecg, tmp_path):
    sets = writers.aecg_set({"I": ecg[:1000, 0]}, 250) + writers.aecg_set(
        {"V1": ecg[1000:, 1]}, 250, "20240131235959"
    )
    first, second = read_recording(writers.aecg(tmp_path / "a", {}, 250, sets)).leads
    nothing = np.full(1000, np.nan)
    np.testing.assert_allclose(first[:], np.r_[ecg[:1000, 0], nothing], atol=1e-9)
    np.testing.assert_allclose(second[:], np.r_[nothing, ecg[1000:, 1]], atol=1e-9)


def test_a_holter_file_with_a_lead_fault_and_no_end(ecg, tmp_path, assert_reads_in_pieces):
    signal = ecg.copy()
    signal[100:200, 1] = -32768 / 2000
    path = writers.ishne(tmp_path / "a", {"II": signal[:, 0], "V5": signal[:, 1]}, 250)
    path.write_bytes(path.read_bytes()[:-39])
    signal[100:200, 1] = np.nan
    with pytest.warns(EcgnetsWarning, match="cut short. The 1,990 samples"):
        assert_reads_in_pieces(read_recording(path).lead("V5"), signal[:1990, 1])
