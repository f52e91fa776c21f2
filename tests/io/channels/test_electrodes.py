from pathlib import Path

import pandas as pd
import pytest

from ecgnets import EcgnetsWarning, analyse_st, label_beats
from ecgnets.io import read_recording


@pytest.fixture(scope="module")
def twelve():
    import pydicom

    recording = read_recording(Path(pydicom.__file__).parent / "data" / "test_files" / "waveform_ecg.dcm")
    return pd.DataFrame({lead.name: lead[::4] for lead in recording.leads})


def arms_exchanged(ecg):
    return ecg.assign(I=-ecg["I"], II=ecg["III"], III=ecg["II"], aVR=ecg["aVL"], aVL=ecg["aVR"])


@pytest.mark.parametrize("analyse", [label_beats, analyse_st])
@pytest.mark.parametrize("n_leads", [12, 6])
def test_the_analyses_warn_of_exchanged_arms_only(twelve, analyse, n_leads):
    analyse(twelve.iloc[:, :n_leads], 250)
    with pytest.warns(EcgnetsWarning, match="arm electrodes may be exchanged"):
        analyse(arms_exchanged(twelve).iloc[:, :n_leads], 250)


def test_chest_leads_alone_are_not_affected(twelve, recwarn):
    label_beats(arms_exchanged(twelve), 250, leads=["V2", "V5"])
    assert not recwarn


@pytest.mark.parametrize("factor", [-1, 3])
def test_a_breach_of_einthovens_law(twelve, factor):
    recording = read_recording(twelve.assign(III=factor * twelve["III"]), fs=250)
    with pytest.warns(EcgnetsWarning, match="Einthoven's law"):
        recording.check_electrodes(recording.leads)


def test_offsets_gaps_and_a_flat_lead_raise_no_alarm(twelve, recwarn):
    shifted = twelve.assign(I=twelve["I"] - 30)
    shifted.iloc[400:900] = float("nan")
    for ecg in (shifted, twelve.assign(I=0.3)):
        recording = read_recording(ecg, fs=250)
        recording.check_electrodes(recording.leads)
    assert not recwarn
