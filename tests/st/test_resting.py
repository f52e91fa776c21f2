"""Shapes that know the lead, secondary changes, and the view of a resting ECG. All signals are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from ecgnets import analyse_st, load_model
from ecgnets.cli import main
from ecgnets.simulate import simulate_ecg
from ecgnets.st import st_frames
from ecgnets.st.leads import STANDARD_LEADS, neighbouring

FS = 500

# The simulated leads are drawn one by one, and not from one heart vector.
pytestmark = pytest.mark.filterwarnings("ignore:.*break Einthoven's law")


def write(path, leads):
    table = {"time (s)": np.arange(len(next(iter(leads.values())))) / FS}
    pd.DataFrame(table | {f"{name} (mV)": signal for name, signal in leads.items()}).to_csv(path, index=False)
    return path


def shapes_of(path, **options):
    return analyse_st(path, **options).by_lead.set_index("lead")["shape"].to_dict()


def test_what_is_normal_depends_on_the_lead(tmp_path, drawn_ecg):
    upright, high = simulate_ecg(20, FS, s_share=0, v_share=0).signal, drawn_ecg(150, 20, slope_uv_per_ms=1.0)
    leads = {"II": upright, "aVR": -1.5 * upright, "V5": -1.5 * upright}
    found = shapes_of(write(tmp_path / "mirrored.csv", leads))
    assert found == {"II": "normal", "aVR": "normal", "V5": "downsloping_strain"}
    found = shapes_of(write(tmp_path / "high.csv", {"V2": high, "V6": high, "CC5": high}))
    assert found == {"V2": "normal", "V6": "elevation", "CC5": "elevation"}


@pytest.mark.parametrize(("level_uv", "shape"), [(-300, "horizontal_depression"), (600, "elevation")])
def test_a_clear_change_counts_in_every_lead(tmp_path, drawn_ecg, level_uv, shape):
    path = write(tmp_path / "all.csv", dict.fromkeys(STANDARD_LEADS, drawn_ecg(level_uv, 10)))
    assert shapes_of(path) == dict.fromkeys(STANDARD_LEADS, shape)


def test_the_notes_say_which_lead_is_unknown_and_which_model_knows_none(drawn_ecg):
    signal = drawn_ecg(0, 10)
    assert "ch0: not a known lead name" in analyse_st(signal, FS).summary()["notes"][0]
    assert "does not know the leads" in analyse_st(signal, FS, model="st").summary()["notes"][0]


@pytest.mark.parametrize(("name", "width"), [("st", 45), ("st_leads", 46)])
def test_each_shipped_model_takes_the_frames_that_it_names(drawn_ecg, name, width):
    model = load_model(name)
    frames = st_frames(drawn_ecg(-70), FS, model.metadata["preprocessing"]["st_frames"], lead="V5")[1]
    assert frames.shape[1:] == model.input_shape == (width,)
    assert model.classes[model(torch.from_numpy(frames[10:11])).argmax()] == "horizontal_depression"


def test_a_twelve_lead_strip_in_one_view(tmp_path, drawn_ecg, capsys):
    normal = simulate_ecg(10, FS, s_share=0, v_share=0).signal
    levels = dict.fromkeys(STANDARD_LEADS, 0) | {
        "II": 300,
        "III": 300,
        "aVF": 300,
        "V1": -200,
        "V5": -200,
        "V6": -150,
    }
    path = write(
        tmp_path / "rest.csv", {name: drawn_ecg(level, 10) for name, level in reversed(levels.items())}
    )
    assert main(["st", str(path), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "elevation in II, aVF, III" in printed
    assert "depression in V5, V6" in printed
    table = pd.read_csv(tmp_path / "out" / "rest.st.leads.csv", index_col="lead", keep_default_na=False)
    assert table["st_uv"].to_dict() == pytest.approx(levels, abs=8)
    assert table.loc[["aVF", "V6", "V1"], "agrees_with"].tolist() == ["II III", "V5", ""]
    assert len(json.loads((tmp_path / "out" / "rest.st.json").read_text())["agreement"]) == 2

    analysis = analyse_st(path)
    names = {text.get_text(): text.get_position() for text in analysis.plot().axes[0].texts}
    columns, rows = (sorted({names[name][axis] for name in levels}) for axis in (0, 1))
    places = {name: (2 - rows.index(names[name][1]), columns.index(names[name][0])) for name in levels}
    assert [places[name] for name in ("I", "III", "aVR", "V1", "V6")] == [
        (0, 0),
        (2, 0),
        (0, 1),
        (0, 2),
        (2, 3),
    ]
    analysis.save(tmp_path / "saved")
    for file in (tmp_path / "saved").iterdir():
        assert file.read_bytes() == (tmp_path / "out" / file.name).read_bytes()
    assert len(analyse_st(normal, FS).plot().axes) == 1


def test_neighbours():
    numbers = [STANDARD_LEADS.index(name) for name in ("I", "II", "aVR", "aVF", "V1", "V3", "V4")]
    assert [[STANDARD_LEADS[n] for n in group] for group in neighbouring(numbers)] == [
        ["II", "aVF"],
        ["V3", "V4"],
    ]


def test_a_wide_complex_that_comes_and_goes_makes_its_changes_secondary():
    t = np.arange(160 * FS) / FS
    signal = np.random.default_rng(0).normal(0, 0.003, len(t))
    for peak in np.arange(0.5, 159, 0.9):
        half, j = (0.08, -0.15) if peak > 60 else (0.04, 0)
        times = [-0.2, -0.17, -0.13, -half, -half / 3, half / 2, half, 0.2, 0.28, 0.36]
        signal += np.interp(t - peak, times, [0, 0.12, 0, 0, 1.3, -0.5, j, j, 0.3, 0])
    analysis = analyse_st(signal, FS)
    beats = analysis.beats[analysis.beats["st_uv"].notna()]
    assert set(beats["secondary"][beats["time_s"] < 50]) == {""}
    assert set(beats["secondary"][beats["time_s"] > 70]) == {"wide_qrs"}
    assert "bundle branch block" in analysis.notes[0]


def test_paced_beats_are_measured_and_secondary():
    ecg = simulate_ecg(30, 1000, s_share=0, v_share=0)
    ecg.signal[ecg.samples - 60] += 5
    analysis = analyse_st(ecg.signal, ecg.fs)
    assert analysis.by_lead["secondary"].tolist() == ["paced"]
    assert analysis.beats["st_uv"].notna().mean() > 0.8


@pytest.mark.parametrize(("fault", "reason"), [("flat", "flat"), ("noise", "noise")])
def test_one_bad_lead_leaves_the_other_alone(tmp_path, drawn_ecg, fault, reason):
    good, bad = drawn_ecg(-150, 90), drawn_ecg(-150, 90)
    bad[30 * FS : 60 * FS] = np.random.default_rng(1).normal(0, 0.05, 30 * FS) if fault == "noise" else 0
    analysis = analyse_st(write(tmp_path / "two.csv", {"II": good, "V5": bad}))
    during = analysis.beats[analysis.beats["time_s"].between(36, 54)].groupby("lead")["st_uv"]
    assert during.count().to_dict() == {"II": 20, "V5": 0}
    assert during.median()["II"] == pytest.approx(-150, abs=6)
    (stretch,) = analysis.unusable.itertuples()
    assert (stretch.lead, stretch.reason) == ("V5", reason)
    assert (stretch.start_s, stretch.end_s) == pytest.approx((30, 60), abs=4)
