import copy
from pathlib import Path

import numpy as np
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning, analyse_st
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


@pytest.fixture
def cart(pydicom_files):
    import pydicom

    return pydicom.dcmread(pydicom_files / "waveform_ecg.dcm")


@pytest.mark.parametrize(("padding", "within"), [(0, []), (-32768, [5000])])
def test_padding_lies_at_the_ends_unless_no_signal_has_its_value(cart, tmp_path, padding, within):
    group = cart.WaveformSequence[0]
    counts = np.frombuffer(group.WaveformData, "<i2").reshape(-1, 12).copy()
    counts[[0, 5000, *range(9000, 10000)]] = padding
    counts[8999] = 1
    group.WaveformData = counts.tobytes()
    group.add_new("WaveformPaddingValue", "OW", np.int16(padding).tobytes())
    cart.save_as(tmp_path / "a.dcm")
    missing = np.isnan(read_recording(tmp_path / "a.dcm").lead()[:]).nonzero()[0].tolist()
    assert missing == [0] * len(within) + within + list(range(9000, 10000))


def test_a_second_group_is_warned_of_and_can_be_chosen_unless_it_is_a_copy(cart, tmp_path):
    cart.WaveformSequence[1] = second = copy.deepcopy(cart.WaveformSequence[0])
    cart.save_as(tmp_path / "a.dcm")
    assert len(read_recording(tmp_path / "a.dcm").leads) == 12
    second.WaveformData = (2 * np.frombuffer(second.WaveformData, "<i2")).tobytes()
    cart.save_as(tmp_path / "a.dcm")
    with pytest.warns(EcgnetsWarning, match="second group of 12 lead.*from 12 to 23"):
        recording = read_recording(tmp_path / "a.dcm")
    assert len(recording.ecg_leads()) == 12
    np.testing.assert_allclose(recording.lead(13)[:], 2 * recording.lead("II")[:])


def test_the_inverted_avr_is_a_lead_but_not_avr(ecg, tmp_path):
    recording = read_recording(writers.aecg(tmp_path / "a", {"II": ecg[:, 0], "AVRneg": ecg[:, 1]}, 250))
    assert [lead.name for lead in recording.ecg_leads()] == ["II", "-aVR"]
    with pytest.raises(EcgnetsError, match="no lead 'aVR'"):
        recording.lead("aVR")


def test_leads_in_turn_get_the_st_levels_of_leads_together(pydicom_files, tmp_path):
    real = read_recording(pydicom_files / "waveform_ecg.dcm")
    turns = {0: TWELVE[:3], 5000: TWELVE[6:9], 7500: TWELVE[9:]}
    sets = "".join(
        writers.aecg_set(
            {name: real.lead(name)[first : first + 2500] for name in names},
            1000,
            f"202401311200{first / 1000:06.3f}",
        )
        for first, names in turns.items()
    )
    with pytest.warns(EcgnetsWarning, match="recorded in turn, so each ST level rests on one or two"):
        in_turn = analyse_st(writers.aecg(tmp_path / "a", {}, 1000, sets))
    levels, expected = (
        each.table().groupby("lead", observed=True)["st_uv"].median() for each in (in_turn, analyse_st(real))
    )
    assert len(levels) == 9
    np.testing.assert_allclose(levels, expected[levels.index], atol=30)
