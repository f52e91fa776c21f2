"""Events from beats whose times and labels are written out, so that each answer can be counted by eye."""

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets.beats.doubts import pause_doubts
from ecgnets.beats.event_scoring import Side, matched_episodes, matched_runs
from ecgnets.beats.files import write_beats
from ecgnets.beats.holter.doubts import run_doubts
from ecgnets.beats.marks import rhythm_marks
from ecgnets.beats.results import Labels
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.signal.quality import Stretch

FS = 100


def beats_of(labels, intervals_s=0.8, unusable=(), tail_s=0.5, rhythm=None):
    samples = np.round(FS * np.cumsum(np.broadcast_to(intervals_s, len(labels)))).astype(int)
    ones = np.ones(len(labels))
    stretches = [Stretch(round(start * FS), round(stop * FS), why) for start, stop, why in unusable]
    labels = np.array(list(labels))
    duration_s = samples[-1] / FS + tail_s
    return Labels(
        samples, labels, ones, ones, FS, duration_s, sorted(set(labels)), stretches, {}, ones, rhythm=rhythm
    )


def named(beats):
    return [(event.event, event.beats) for event in beats.events]


@pytest.mark.parametrize(
    ("labels", "events"),
    [
        ("NNVNNNSNN", []),
        ("NVVNSSN", [("ventricular_couplet", 2), ("supraventricular_couplet", 2)]),
        ("VVVNSSSSS", [("ventricular_run", 3), ("supraventricular_run", 5)]),
        ("NNNVNVNNN", []),
        ("NNNVNVNVNN", [("ventricular_bigeminy", 6)]),
        ("NVNVNVVN", [("ventricular_couplet", 2)]),
        ("NNVNNVNNVNNVN", [("ventricular_trigeminy", 12)]),
        (["normal", "PVC", "PVC", "PVC", "paced"], [("ventricular_run", 3)]),
    ],
)
def test_couplets_runs_and_patterns(labels, events):
    assert named(beats_of(labels)) == events


def test_a_run_goes_from_its_first_peak_to_its_last_at_its_own_rate():
    (run,) = beats_of("NNVVVVN", [1, 1, 0.5, 0.4, 0.4, 0.4, 1]).events
    assert run == (2.5, 3.7, 1.2, "ventricular_run", 4, 150)


def test_no_run_reaches_across_what_could_not_be_read():
    beats = beats_of("NVVVVN", [1, 1, 0.5, 1.5, 0.5, 1], [(2.7, 3.8, "noise")])
    assert named(beats) == [("ventricular_couplet", 2)] * 2


@pytest.mark.parametrize(
    ("unusable", "pauses"),
    [
        ([], [(3, 13)]),
        ([(3.25, 12.75, "no_beats")], [(3, 13)]),
        ([(3.25, 12.75, "noise")], []),
        ([(3.25, 12.75, "missing")], []),
        ([(7, 12, "noise")], [(3, 7)]),
        ([(3.2, 8, "ventricular_flutter")], [(8, 13)]),
    ],
)
def test_a_pause_lies_only_in_signal_that_would_show_a_beat(unusable, pauses):
    beats = beats_of("NNNNN", [1, 1, 1, 10, 1.99], unusable)
    assert [event[:2] for event in beats.events if event.event == "pause"] == pauses


def test_a_pause_may_run_to_the_end_but_none_comes_before_the_first_beat():
    beats = beats_of("NNN", [5, 1, 1], tail_s=4)
    assert [event[:4] for event in beats.events] == [(7, 11, 4, "pause")]


@pytest.mark.parametrize(
    ("gap_s", "unusable", "tail_s", "words"),
    [
        (3, [], 1, None),
        (9, [], 1, "listed as a pause"),
        (1, [], 3, "listed as a pause"),
        (5, [(2.3, 6.7, "flat")], 1, "flat"),
    ],
)
def test_where_a_pause_may_be_a_loose_electrode_both_are_said(gap_s, unusable, tail_s, words):
    doubts = list(pause_doubts(beats_of("NNNN", [1, 1, gap_s, 1], unusable, tail_s)))
    assert len(doubts) == bool(words)
    assert all(words in doubt and "loose electrode" in doubt and "a pause" in doubt for doubt in doubts)


@pytest.mark.parametrize(
    ("interval_s", "count", "expected"),
    [
        (1.5, 30, "bradycardia"),
        (1.5, 15, None),
        (1.2, 60, None),
        (0.5, 80, "tachycardia"),
        (0.5, 50, None),
        (0.6, 90, None),
    ],
)
def test_a_spell_is_beyond_its_rate_for_half_a_minute(interval_s, count, expected):
    beats = beats_of("N" * (count + 40), [0.8] * 20 + [interval_s] * count + [0.8] * 20)
    assert [event.event for event in beats.events] == [expected] * bool(expected)
    for event in beats.events:
        assert event.heart_rate_bpm == pytest.approx(60 / interval_s, rel=0.01)
        assert event.duration_s == pytest.approx(count * interval_s, abs=5 * interval_s)


def test_a_long_pause_is_neither_bradycardia_nor_fibrillation():
    beats = beats_of("N" * 40, tail_s=100, rhythm=np.full(40, "afib"))
    assert [event.event for event in beats.events] == ["afib", "pause"]
    assert beats.episodes[0].end_s < 33


def test_silence_before_the_first_beat_is_no_pause_even_after_noise():
    assert named(beats_of("NNN", [10, 1, 1], [(1, 2, "noise")])) == []


def test_intervals_across_what_could_not_be_read_make_no_bradycardia():
    assert named(beats_of("N" * 30, 1.8)) == [("bradycardia", 30)]
    hidden = [(1.8 * beat + 0.25, 1.8 * beat + 1.55, "missing") for beat in range(1, 30)]
    assert named(beats_of("N" * 30, 1.8, hidden)) == []


@pytest.mark.parametrize(("interval_s", "note"), [(0.5, "(VT"), (0.6, "(IVR"), (0.9, "(IVR")])
def test_a_ventricular_run_is_marked_as_a_tachycardia_only_above_100_a_minute(interval_s, note):
    beats = beats_of("NVVVN", interval_s)
    assert [mark.note for mark in rhythm_marks(beats.events, FS, beats.length)] == [note, "(N"]


def test_the_files_have_the_events_and_wfdb_reads_their_marks(tmp_path):
    intervals_s = [1] * 5 + [0.4] * 4 + [1] * 5 + [6, 3, 1]
    rhythm = np.array(["other"] * 2 + ["afib"] * 10 + ["other"] * 5)
    beats = beats_of("NNNNNVVVVNNNNNNNN", intervals_s, [(12, 17, "ventricular_flutter")], rhythm=rhythm)
    write_beats(beats, {}, lambda ending: tmp_path / f"rec{ending}")

    table = pd.read_csv(tmp_path / "rec.beats.events.csv")
    assert list(table) == ["start_s", "end_s", "duration_s", "event", "beats", "heart_rate_bpm"]
    assert table["event"].tolist() == ["afib", "ventricular_run", "ventricular_flutter", "pause"]
    summary = beats.summary()
    assert (summary["longest_pause_s"], summary["longest_ventricular_run_beats"]) == (3, 4)
    assert (summary["events"]["pause"], summary["events"]["bradycardia"]) == (1, 0)

    marks = wfdb.rdann(str(tmp_path / "rec"), "beats")
    written = [note or symbol for symbol, note in zip(marks.symbol, marks.aux_note, strict=True)]
    assert " ".join(written) == "N N (AFIB N N N (VT V V V V (AFIB N N N (N N N (VFL [ ] (N N N N"
    assert marks.sample[np.isin(marks.symbol, ["[", "]"])].tolist() == [1200, 1700]


def side(labels, flutter_s=()):
    return Side(np.arange(len(labels)) * 0.5, np.array(list(labels)) == "V", np.reshape(flutter_s, (-1, 2)))


def test_a_run_is_matched_by_one_of_its_own_kind_or_longer():
    reference = side("NVVNNVVVNNVVVVVVNNVVVVVVN")
    found = side("VVVNNVVNNNVVVNVVNNNNNNNNN", flutter_s=[(9.5, 10)])
    counts = {kind: pair.tolist() for kind, pair in matched_runs(reference, found).items()}
    assert counts == {"couplet": [1, 0], "short run": [0, 1], "long run": [1, 1]}


def test_episodes_match_by_any_overlap_and_by_their_time():
    own, other = np.array([[0, 10], [20, 30], [50, 60]]), np.array([[8, 22], [25, 26]])
    assert matched_episodes(own, other).tolist() == [2, 1, 5, 25]


@pytest.mark.parametrize(
    ("gain", "width_s", "said"),
    [(-1, 0.012, "mirror image"), (1.5, 0.012, "nearly the normal QRS"), (1, 0.05, None)],
)
def test_a_run_of_v_that_looks_like_the_normal_beats_is_doubted(gain, width_s, said):
    def complex_of(width_s):
        return np.exp(-0.5 * (WINDOW_TIMES_S / width_s) ** 2)

    labels = np.array([*"N" * 20, *"V" * 10])
    averages = {"N": complex_of(0.012), "V": gain * complex_of(width_s)}
    ones = np.ones(len(labels))
    beats = Labels(100 * np.arange(30), labels, ones, ones, 100, 30, ["N", "V"], [], averages, WINDOW_TIMES_S)
    assert [said in doubt for doubt in run_doubts(beats)] == [True] * bool(said)
