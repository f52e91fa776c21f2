import inspect

import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import Lead, Recording, read_recording


@pytest.fixture
def named(ecg):
    return lambda *names: read_recording(pd.DataFrame(ecg[:, [0] * len(names)], columns=names), fs=250)


@pytest.mark.parametrize(
    "name",
    [
        "II",
        "mlii",
        "EKG II",
        "ECG1",
        "Lead aVF",
        "V",
        "v4r",
        "vx",
        "D3",
        "CM5",
        "MLIII",
        "MCL1",
        "ЭКГ",
        "ECG LA-RA",
        "DII",
    ],
)
def test_ecg_leads_are_told_from_other_channels(named, name):
    others = [
        "ABP",
        "RESP",
        "Pleth",
        "EEG Fpz-Cz",
        "C3-A2",
        "Heart rate",
        "ECG quality",
        "acc_x",
        "Airflow",
        "value",
    ]
    assert [lead.name for lead in named(*others, name).ecg_leads()] == [name]


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (("V5", "II", "MLII"), "MLII"),
        (("I", "EKG II"), "EKG II"),
        (("V2", "V1"), "V2"),
        (("Resp", "signal"), "signal"),
    ],
)
def test_the_default_lead(named, names, chosen):
    assert named(*names).lead().name == chosen


@pytest.mark.parametrize(
    ("wanted", "index"),
    [
        ("mlii", 1),
        ("II", 1),
        ("v1", 2),
        ("ekg v1", 2),
        ("X", 3),
        (2, 2),
        ("0", 0),
        ("1", 1),
        (np.int64(3), 3),
    ],
)
def test_leads_by_name_or_index(named, wanted, index):
    recording = named("ECG 1", "MLII", "EKG V1", "vx")
    assert recording.lead(wanted) is recording.leads[index]


def test_leads_of_one_name_stay_apart(named):
    assert [lead.name for lead in named("ECG", "ECG").ecg_leads()] == ["ECG", "ECG#1"]


@pytest.mark.parametrize(
    ("wanted", "hint"), [("MLI1", "Did you mean 'MLII'"), (7, "from 0 to 1"), (-1, "from 0 to 1")]
)
def test_an_unknown_lead_gets_a_hint(named, wanted, hint):
    with pytest.raises(EcgnetsError, match=hint):
        named("MLII", "V5").lead(wanted)


def test_pressure_and_breathing_are_never_taken(named):
    recording = named("P (mmHg)", "Resp")
    with pytest.raises(EcgnetsError, match=r"none of its channels \(P, Resp\) is an ECG lead.*--lead"):
        recording.lead()
    with pytest.raises(EcgnetsError, match="P is in mmHg"):
        recording.lead("p")


def test_an_unfamiliar_name_is_taken_only_with_a_warning(named):
    with pytest.warns(EcgnetsWarning, match="Brust is taken for ECG"):
        assert named("Resp", "Brust").lead().name == "Brust"


def test_a_lead_slices_like_an_array(ecg):
    recording = read_recording(ecg, fs=250)
    lead = recording.lead()
    for where in (slice(-5, None), slice(10, 3), slice(1990, 9999), slice(3, 99, 7), slice(None, None, -1)):
        np.testing.assert_array_equal(lead[where], ecg[where, 0])
    np.testing.assert_array_equal(np.asarray(lead), ecg[:, 0])
    np.testing.assert_array_equal(read_recording(lead).lead()[:], ecg[:, 0])
    assert read_recording(recording) is recording


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nigth.csv", "no such file or WFDB record. Did you mean 'night.csv'"),
        ("night.csv", "the file is empty"),
        (".", "is a folder"),
        ("lone.dat", "neither text nor of a known format"),
        ("book.xlsx", "is not a whole Excel file"),
    ],
)
def test_paths_that_lead_to_no_recording(tmp_path, name, message):
    (tmp_path / "night.csv").touch()
    (tmp_path / "lone.dat").write_bytes(np.random.default_rng(0).bytes(999))
    (tmp_path / "book.xlsx").write_bytes(b"PK\3\4 and so on")
    with pytest.raises(EcgnetsError, match=message):
        read_recording(tmp_path / name)


@pytest.mark.parametrize("public", [Lead, Recording])
def test_every_argument_of_a_public_class_is_public_and_described(public):
    for name in inspect.signature(public).parameters:
        assert not name.startswith("_")
        assert f" {name}: " in public.__doc__


def test_a_recording_can_be_built_by_position():
    lead = Lead("II", 250.0, 3, lambda start, stop: np.arange(start, stop, dtype=float), "V")
    recording = Recording("made", None, [lead], ["a note"], False, [lead], "by hand")
    assert recording.lead()[1:].tolist() == [1000.0, 2000.0]
    assert (recording.comments, recording.needs_amplitude, recording.format) == (["a note"], False, "by hand")
