import numpy as np
import pytest
import wfdb

from ecgnets.beats.files import write_beats
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.voting import vote_on_rhythms
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythm_scoring import fibrillation_overlap, read_rhythms
from ecgnets.beats.rhythms import RhythmSpans
from ecgnets.io.annotations import read_annotations
from ecgnets.signal.quality import Stretch

OTHER, AFIB, FLUTTER = [0.98, 0.01, 0.01], [0.02, 0.9, 0.08], [0.02, 0.08, 0.9]


def name_rhythms(probabilities, broken=False):
    return np.array(RHYTHMS)[vote_on_rhythms(probabilities, np.broadcast_to(broken, len(probabilities)))]


def labels_with(rhythm, unusable=()):
    """A beat each second at 100 Hz, but for those in the unusable stretches."""
    samples = 50 + 100 * np.arange(len(rhythm))
    kept = np.array([not any(start <= sample < stop for start, stop, _ in unusable) for sample in samples])
    ones = np.ones(kept.sum())
    beats = samples[kept], np.full(kept.sum(), "N"), ones, ones
    return Labels(
        *beats, 100, len(rhythm), ["N"], list(unusable), {}, ones[:0], rhythm=np.array(rhythm)[kept]
    )


def test_a_few_beats_neither_make_an_episode_nor_break_one():
    names = name_rhythms(
        np.array([OTHER] * 40 + [AFIB] * 4 + [OTHER] * 40 + [AFIB] * 50 + [OTHER] * 3 + [AFIB] * 50)
    )
    assert set(names[:80]) == {"other"}
    assert set(names[86:]) == {"afib"}


def test_fibrillation_and_flutter_do_not_split_a_vote_that_they_win_together():
    assert set(name_rhythms(np.array([[0.4, 0.31, 0.29]] * 300))) == {"afib"}
    assert name_rhythms(np.array([AFIB] * 40 + [FLUTTER] * 40))[[20, 60]].tolist() == ["afib", "aflutter"]


@pytest.mark.parametrize(
    ("beats", "whole", "named"), [(40, True, True), (40, False, False), (300, True, False)]
)
def test_fibrillation_is_likelier_in_a_strip_alone(beats, whole, named):
    voted = vote_on_rhythms(np.array([[0.65, 0.35, 0]] * beats), np.zeros(beats, bool), whole)
    assert set(voted) == {RHYTHMS.index("afib" if named else "other")}


def test_flutter_is_named_only_when_it_is_sure_and_a_doubt_of_it_is_no_fibrillation():
    assert set(name_rhythms(np.array([[0.3, 0.02, 0.68]] * 300))) == {"other"}


@pytest.mark.parametrize(("after", "expected"), [(AFIB, "afib"), (OTHER, "other")])
def test_broken_intervals_take_a_rhythm_only_from_both_sides(after, expected):
    broken = np.repeat([False, True, False], 30)
    assert set(name_rhythms(np.array([AFIB] * 60 + [after] * 30), broken)[30:60]) == {expected}
    assert set(name_rhythms(np.array([AFIB] * 90), np.ones(90, bool))) == {"other"}


def test_the_burden_is_of_the_usable_time_and_an_unusable_stretch_ends_an_episode():
    beats = labels_with(["other"] * 20 + ["afib"] * 60 + ["other"] * 20, [Stretch(4000, 6000, "noise")])
    assert [episode[:2] for episode in beats.episodes] == [(20.3, 40), (60, 80.3)]
    assert [episode.beats for episode in beats.episodes] == [20, 20]
    summary = beats.summary()
    assert (summary["afib_episodes"], summary["afib_s"], summary["afib_burden"]) == (2, 40, 0.5)


def test_wfdb_reads_the_rhythm_marks(tmp_path):
    beats = labels_with(["other"] * 20 + ["afib"] * 30 + ["aflutter"] * 30 + ["other"] * 20)
    write_beats(beats, {}, lambda ending: tmp_path / f"rec{ending}")
    marks = wfdb.rdann(str(tmp_path / "rec"), "beats")
    changes = [
        (s, note)
        for s, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True)
        if symbol == "+"
    ]
    assert changes == [(2030, "(AFIB"), (5030, "(AFL"), (8030, "(N")]
    spans = read_rhythms(read_annotations(tmp_path / "rec", "beats"))
    np.testing.assert_array_equal(spans.at(beats.samples), beats.rhythm)


@pytest.mark.parametrize("seed", range(5))
def test_scoring_by_duration_agrees_with_counting_samples(seed):
    rng, samples = np.random.default_rng(seed), np.arange(100, 900)
    reference, found = (
        RhythmSpans(np.sort(rng.choice(1000, 8, replace=False)), rng.choice(["other", "afib", "aflutter"], 8))
        for _ in range(2)
    )
    truth, said = reference.at(samples), found.at(samples) == "afib"
    counted = [
        ((truth == "afib") & said).sum(),
        ((truth == "afib") & ~said).sum(),
        ((truth == "other") & said).sum(),
    ]
    assert fibrillation_overlap(reference, found, 100, 900).tolist() == counted
