import json

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.corrections.correct import correct_beats
from ecgnets.beats.corrections.tables import read_answers
from ecgnets.cli import main
from ecgnets.signal.quality import Stretch
from ecgnets.simulate import simulate_ecg

FS = 250


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(120, FS, seed=1, heart_rate_bpm=60, s_share=0.1, v_share=0)


@pytest.fixture(scope="module")
def found(ecg):
    return label_beats(ecg.signal, FS)


def marked(beats, *rows):
    answers, unread = read_answers([pd.DataFrame(rows, columns=["time_s", "end_s", "label"])])
    beats, problems = correct_beats(beats, answers)
    return beats, unread + problems


def spans(beats, name):
    return [(event.start_s, event.end_s) for event in beats.events if event.event == name]


def test_every_output_follows_the_marks(ecg, tmp_path):
    pd.DataFrame({"time_s": np.arange(len(ecg.signal)) / FS, "II (mV)": ecg.signal}).to_csv(
        tmp_path / "rec.csv", index=False
    )
    before, after = ecg.samples[[90, 95]] / FS
    rows = f"time s;End (s);Label\n10;50;AF\n60;70,5;noise\n{before};{after};Pause\n".replace(".", ",")
    (tmp_path / "fixes.csv").write_text(rows)
    options = ["--corrections", str(tmp_path / "fixes.csv"), "--out", str(tmp_path)]
    assert main(["report", str(tmp_path / "rec.csv"), *options]) == 0

    beats, events, hours, st = (
        pd.read_csv(tmp_path / f"rec.{name}.csv") for name in ("beats", "beats.events", "beats.hours", "st")
    )
    in_fibrillation = beats[beats["time_s"].between(10, 50)]
    assert (set(in_fibrillation["rhythm"]), set(in_fibrillation["label"])) == ({"afib"}, {"N"})
    assert not any(table["time_s"].between(60, 70.5).any() for table in (beats, st))
    (pause,) = events.query("event == 'pause'").itertuples()
    assert (pause.start_s, pause.end_s) == pytest.approx((before, after), abs=0.03)
    assert hours.loc[0, ["afib_s", "unusable_s", "events_pause"]].tolist() == pytest.approx(
        [40, 10.5, 1], abs=1
    )
    assert "(AFIB" in wfdb.rdann(str(tmp_path / "rec"), "beats").aux_note
    ends_s = np.loadtxt(tmp_path / "rec.beats.nn.txt")[:, 0]
    assert not ((ends_s > 10) & (ends_s < 50)).any()
    assert json.loads((tmp_path / "rec.beats.json").read_text())["marked_stretches"] == 3
    assert "The user marked 3 stretch" in (tmp_path / "rec.report.html").read_text()


def test_other_takes_back_each_kind_of_mark(ecg, found):
    beats, problems = marked(found, (10, 50, "afib"), (60, 70, "noise"), (9, 51, "other"), (59, 71, "other"))
    assert (problems, beats.unusable, beats.episodes) == ([], [], [])
    np.testing.assert_allclose(beats.samples, ecg.samples, atol=4)
    np.testing.assert_array_equal(beats.labels, ecg.labels)


def test_beats_are_found_where_the_detector_saw_noise(ecg, found):
    hidden = (found.time_s > 30) & (found.time_s < 45)
    noisy = found.at_peaks(found.samples[~hidden], [Stretch(30 * FS + 1, 45 * FS - 1, "noise")])
    beats, _ = marked(noisy, (30.2, 44.9, "other"))
    assert beats.unusable == []
    np.testing.assert_allclose(beats.samples, ecg.samples, atol=4)


def test_unmarking_a_rhythm_leaves_its_pauses_and_an_unmarked_pause_is_no_interval(found):
    gap = tuple(found.time_s[[30, 34]])
    with_pause = [(10, 80, "afib"), (*gap, "pause")]
    beats, _ = marked(found, *with_pause, (10, 80, "other"))
    assert (spans(beats, "pause"), beats.episodes) == ([pytest.approx(gap, abs=0.01)], [])
    beats, _ = marked(found, *with_pause, (gap[0] - 0.5, gap[1] + 0.5, "other"))
    assert spans(beats, "pause") == []
    assert [stretch.reason for stretch in beats.unusable] == ["not_a_pause"]
    assert np.nanmax(beats.rr_s) < 2


def test_a_flat_stretch_can_be_a_pause(ecg):
    signal = ecg.signal.copy()
    signal[ecg.samples[50] + 110 : ecg.samples[58] - 60] = 0
    rows = pd.DataFrame({"time_s": [ecg.samples[50] / FS], "end_s": ecg.samples[58] / FS, "label": "pause"})
    with pytest.warns(EcgnetsWarning, match="It is listed as a pause"):
        beats = label_beats(signal, FS, corrections=rows)
    assert beats.unusable == []
    assert spans(beats, "pause") == [pytest.approx(ecg.samples[[50, 58]] / FS, abs=0.03)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((20, 10, "afib"), "must end after it begins"),
        ((500, 510, "noise"), "within the recording's 120 s"),
        ((10, None, "afib"), "Give its time_s and its end_s"),
        ((10, 20, "V"), "no label for a stretch"),
        ((10, "0:20", "afib"), "is no time"),
        ((10, 20, "other"), "changes nothing"),
        ((10, 10.1, "pause"), "makes no pause"),
    ],
)
def test_a_mark_that_does_nothing_is_named(found, row, message):
    beats, (problem,) = marked(found, row)
    assert message in problem
    np.testing.assert_array_equal(beats.labels, found.labels)
