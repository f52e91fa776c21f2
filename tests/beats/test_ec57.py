import numpy as np
import pytest
from wfdb.processing import compare_annotations

from ecgnets.beats import ec57
from ecgnets.datamodules.beat_records import find_records
from ecgnets.io.annotations import Annotations

FS = 100


def reference(marks):
    samples, symbols = map(np.array, zip(*marks, strict=True))
    return ec57.read_reference(Annotations(samples, symbols, np.full(len(marks), ""), FS))


def count(marks, found):
    samples, labels = zip(*found, strict=True)
    return ec57.tally(reference(marks), np.array(samples), np.array([ec57.CLASSES.index(x) for x in labels]))


def test_a_tally_worked_out_by_hand():
    marks = [
        (100, "N"),
        (150, "+"),
        (200, "V"),
        (300, "F"),
        (400, "/"),
        (500, "A"),
        (600, "V"),
        (700, "Q"),
        (800, "F"),
    ]
    found = [(115, "V"), (200, "V"), (300, "V"), (400, "V"), (500, "S"), (616, "V"), (700, "S"), (800, "S")]
    counts = count(marks, found)
    # The beat at 616 is 160 ms late: one missed and one extra. F and Q called V are excused, as is Q called S.
    assert ec57.outcomes(counts, "QRS") == (7, 1, 1)
    assert ec57.outcomes(counts, "V") == (1, 1, 2)
    assert ec57.outcomes(counts, "S") == (1, 0, 1)
    assert ec57.measures(counts, "V") == pytest.approx(
        {"sensitivity": 1 / 2, "positive_predictivity": 1 / 3, "f1": 2 / 5}
    )


def test_flutter_is_left_out_even_if_it_never_ends():
    marks = [(100, "N"), (150, "["), (200, "!"), (250, "]"), (300, "N"), (350, "[")]
    counts = count(marks, [(100, "N"), (200, "V"), (300, "N"), (400, "V")])
    assert counts.sum() == counts[0, 0] == 2


def test_the_learning_period_ends_at_its_second():
    late = reference([(299 * FS, "N"), (300 * FS, "N")]).from_s(300)
    assert late.scored(late.samples).tolist() == [False, True]


def test_two_detections_cannot_share_a_beat():
    assert ec57.match_beats(np.array([100, 120]), np.array([88, 112, 121]), FS).tolist() == [0, -1, 1]


def test_matching_agrees_with_wfdb():
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.integers(50, 120, 2000))
    found = np.unique(
        [*(truth + rng.integers(-20, 21, 2000))[rng.random(2000) < 0.9], *rng.integers(0, truth[-1], 99)]
    )
    assert (ec57.match_beats(truth, found, FS) >= 0).sum() == compare_annotations(truth, found, 16).tp


def test_intervals_come_from_patients_and_not_from_beats():
    good, bad = np.zeros((2, 6, 6), int)
    good[2, 2] = bad[2, 0] = 10_000
    # The share of good records in a draw of 20 is binomial: 6 to 14 in 95% of draws.
    assert ec57.intervals(np.stack([good, bad] * 10), "V")["sensitivity"] == pytest.approx(
        (0.3, 0.7), abs=0.051
    )
    # With 400 the binomial is nearly normal: 1.96 standard deviations of 0.025.
    many = ec57.intervals(np.stack([good, bad] * 200), "V")["sensitivity"]
    assert many == pytest.approx((0.451, 0.549), abs=0.004)
    assert ec57.intervals(good[None], "V") == {}


@pytest.mark.usefixtures("data_dir")
def test_ds1_has_the_customary_counts():
    classes = np.concatenate([record.reference.classes for record in find_records(["DS1"])])
    assert np.bincount(classes).tolist() == [45866, 944, 3788, 415, 8]
