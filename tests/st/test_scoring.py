"""EC57's scoring of episodes, and the marks that it reads."""

import json

import numpy as np
import pytest
import wfdb

from ecgnets.cli import main
from ecgnets.datamodules.st_marked import patient_of
from ecgnets.io.annotations import Annotations
from ecgnets.st.episodes.ec57 import gross, tally
from ecgnets.st.episodes.marks import marked_episodes


def test_half_an_episode_or_its_extreme_is_a_match():
    marked = np.array([[100, 200, 190], [300, 400, 310], [500, 600, 590], [800, 900, 850]], float)
    found = np.array(
        [[100, 150, 120], [305, 315, 310], [400, 540, 410], [700, 720, 710], [800, 820, 810]], float
    )
    present = np.arange(1000) < 830
    # The last marked episode is mostly missing: it cannot be missed, but makes the last found one right.
    assert tally(marked, found, present).tolist() == [[2, 3], [3, 5], [120, 330], [120, 240]]
    assert tally(marked, found, present, skip_s=300)[:2].tolist() == [[1, 2], [2, 4]]


def test_intervals_draw_whole_patients():
    tallies = np.array([[[10, 10]] * 4, [[0, 10]] * 4])
    assert gross(tallies)["episode_sensitivity"] == (0.5, 0, 1)
    assert np.isnan(gross(tallies[:1])["episode_sensitivity"][1])
    assert gross(np.zeros((2, 4, 2), int)) == {}


def test_the_marks_of_both_databases():
    notes = {
        5: "AST1+150", 10: "ST1+)",  # began before the record
        20: "(st0+", 22: "ast0+200", 25: "st0+)", 26: "(T0-", 28: "T0-)",  # a European axis shift, and a T episode
        30: "(rtst0-51", 35: "artst0-120", 40: "rtst0+12)", 45: "sst0", 46: "LRST0+25",
        50: "(ST1-",  # goes on to the end
    }  # fmt: skip
    marks = Annotations(np.array(list(notes)), np.full(len(notes), "s"), np.array(list(notes.values())), 1.0)
    episodes = marked_episodes(marks, 60)
    np.testing.assert_array_equal(episodes[0], [[30, 40, 35, -120]])
    np.testing.assert_array_equal(episodes[1], [[0, 10, 5, 150], [50, 60, np.nan, np.nan]])


def test_records_of_one_patient():
    assert patient_of("s20271") == patient_of("s20274") != patient_of("s20281")
    assert patient_of("sele0104") == patient_of("s20291")
    assert patient_of("e0123") == patient_of("e0126") != patient_of("e0127")


@pytest.mark.parametrize("run", ["st_episodes", "st"])
def test_evaluate_scores_a_folder_of_ones_own(tmp_path, drawn_ecg, capsys, run):
    episode = drawn_ecg(lambda t: np.interp(t, [100, 120, 180, 200], [0, -200, -200, 0]), 400, fs=100)
    signals = np.column_stack([drawn_ecg(0, 400, fs=100), episode])
    for name, start_s in {"right": 105, "wrong": 300}.items():
        wfdb.wrsamp(name, 100, ["mV"] * 2, ["V4", "MLIII"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
        samples, notes = 100 * (start_s + np.array([0, 45, 90])), ["(ST1-", "AST1-200", "ST1-)"]
        wfdb.wrann(name, "atr", samples, ["s"] * 3, aux_note=notes, write_dir=str(tmp_path))
    command = ["evaluate", f"run={run}", "data=st_episodes", f"hydra.run.dir={tmp_path / 'out'}"]
    assert main([*command, f"data.folder={tmp_path}"]) == 0
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert (
        metrics["test/episode_sensitivity"] == metrics["test/any_lead/episode_positive_predictivity"] == 0.5
    )
    assert metrics["test/duration_sensitivity"] == pytest.approx(0.5, abs=0.03)
    assert (metrics["test/episode_sensitivity_low"], metrics["test/episode_sensitivity_high"]) == (0, 1)
    assert main([*command, f"data.folder={tmp_path / 'out'}"]) == 1
    assert "holds no WFDB record" in capsys.readouterr().err
