import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning, analyse_st
from ecgnets.errors import UsageError
from ecgnets.io import read_recording
from ecgnets.io.channels.likeness import Look, likeness_of
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.simulate import simulate_ecg

TIME = np.arange(2000) / 250
NOISE = np.random.default_rng(0).normal(size=(3, 2000))
PULSE = np.sin(7 * TIME) + 0.4 * np.sin(14 * TIME + 1)


@pytest.fixture
def read(tmp_path):
    def write_and_read(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
        return read_recording(tmp_path / "a.csv", fs=250, **options)

    return write_and_read


@pytest.mark.parametrize("name", ["03700181", "041s", "a103l", "mixedsignals"])
def test_real_leads_are_told_from_pressure_pulse_and_breathing(data_dir, name):
    for lead in read_recording(data_dir / "formats" / name).leads:
        assert likeness_of(lead).look is (
            Look.ECG if kind_of(lead.name, lead.stated_unit) is Kind.ECG else Look.WAVE
        )


def test_the_choice_is_explained(ecg, read):
    columns = {
        "A1": PULSE,
        "A2": np.arange(2000) % 16,
        "A3": ecg[:, 0],
        "A4": 5.0 * (TIME % 2 < 0.1) + NOISE[0] / 99,
    }
    with pytest.warns(
        EcgnetsWarning, match="A3 is taken.*A1 is a slow wave.*A2 is a counter.*A3 has sharp.*A4 is a trigger"
    ):
        assert read(columns, units="mV").lead().name == "A3"


@pytest.mark.parametrize(
    "columns", [{"value": PULSE}, {"a": NOISE[0], "b": NOISE[1]}, {"a": PULSE, "b": NOISE[1]}]
)
def test_with_no_ecg_the_channels_are_listed_and_can_be_named(read, columns):
    recording = read(columns, units="mV")
    with pytest.raises(EcgnetsError, match=rf"none of its channels \({', '.join(columns)}\).*--lead"):
        recording.ecg_leads()
    assert recording.lead(0) is recording.leads[0]


def test_a_name_like_a_leads_is_not_enough(ecg, read):
    columns = {
        "ecg": ecg[:, 0],
        "x": NOISE[0],
        "y": NOISE[1],
        "ECG R wave": 1 * (ecg[:, 0] > 0.5),
        "i": TIME * 250,
    }
    assert [lead.name for lead in read(columns, units="mV").ecg_leads()] == ["ecg"]


def test_a_noisy_lead_stays_with_the_clean_one_that_it_beats_with(ecg):
    signals = np.column_stack([ecg[:, 0], ecg[:, 0] + 0.35 * NOISE[0], 0.35 * NOISE[1]])
    with pytest.warns(EcgnetsWarning, match="ch2 has no clear beats"):
        assert [lead.name for lead in read_recording(signals, fs=250).ecg_leads()] == ["ch0", "ch1"]


def test_counts_need_a_gain_and_no_unit_is_advised(ecg, read):
    counts = {"MLII": np.round(ecg[:, 0] * 200).astype(int) + 1024}
    with pytest.raises(EcgnetsError, match=r"raw counts.*--gain") as raised:
        read(counts)
    assert "uV" not in str(raised.value)
    np.testing.assert_allclose(read(counts, gain=200).lead()[:], ecg[:, 0] + 5.12, atol=0.0026)


def test_a_gain_leaves_a_calibrated_file_alone(ecg, read):
    with pytest.warns(EcgnetsWarning, match="its own unit, mV, is used"):
        np.testing.assert_allclose(read({"II (mV)": ecg[:, 0]}, gain=200).lead()[:], ecg[:, 0])


@pytest.mark.parametrize(
    "options", [{"gain": 0}, {"gain": np.inf}, {"gain": "high"}, {"gain": 200, "units": "mV"}]
)
def test_an_impossible_gain_is_bad_usage(ecg, options):
    with pytest.raises(UsageError, match="must be"):
        read_recording(ecg, fs=250, **options)


def test_st_levels_of_an_uncalibrated_record_come_with_a_warning_until_its_gain_is_given(tmp_path):
    signal = simulate_ecg(20, 250).signal
    np.round(signal * 400).astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 1 250\na.dat 16 0 16 0 0 0 0 II\n")
    with pytest.warns(EcgnetsWarning, match="uncalibrated.*200 counts a mV.*--gain"):
        analyse_st(tmp_path / "a")
    analyse_st(tmp_path / "a", gain=400)
    np.testing.assert_allclose(read_recording(tmp_path / "a", gain=400).lead()[:], signal, atol=0.0013)
