import json
from datetime import UTC, datetime, time

import numpy as np
import pandas as pd
import pytest

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.files import write_beats
from ecgnets.beats.results import Labels
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.quality import Stretch

FS = 1000


def labelled(intervals_ms, labels=None, rhythm=None, unusable=(), start=None):
    samples = np.cumsum([500, *intervals_ms])
    count = len(samples)
    return Labels(
        samples,
        np.array(list(labels or "N" * count)),
        np.ones(count),
        intervals_s(samples, FS, list(unusable)),
        FS,
        samples[-1] / FS + 0.5,
        list(CLASSES),
        list(unusable),
        {},
        np.empty(0),
        rhythm=np.array(rhythm or ["other"] * count),
        start=start,
    )


def test_hrv_is_sleepecgs():
    features = pytest.importorskip("sleepecg.feature_extraction")
    intervals_ms = np.random.default_rng(0).integers(400, 500, 300) * 2 + np.arange(300) % 2
    labels = np.where(np.arange(301) % 17 == 5, "V", "N")
    beats = labelled(intervals_ms, "".join(labels))
    normal_s = np.where((labels[1:] == "N") & (labels[:-1] == "N"), intervals_ms / 1000, np.nan)
    row = features._hrv_timedomain_features(normal_s, beats.time_s[1:], np.array([0]), 0, 999)[0]
    theirs = dict(zip(features._FEATURE_GROUPS["hrv-time"], row, strict=True))
    summary = beats.summary()
    assert summary["sdnn_ms"] == pytest.approx(1000 * theirs["SDNN"], abs=0.01)
    assert summary["rmssd_ms"] == pytest.approx(1000 * theirs["RMSSD"], abs=0.01)
    # sleepecg divides by all the differences, also those that are left out.
    assert summary["pnn50"] == pytest.approx(
        100 * theirs["NN50"] / np.isfinite(np.diff(normal_s)).sum(), abs=0.01
    )


def test_hrv_leaves_out_ectopy_fibrillation_pauses_and_noise(tmp_path):
    intervals_ms = [800, 820, 500, 1100, 800, 820, 2500, 900, 960, 1500, 700, 450, 990]
    rhythm = ["other"] * 12 + ["afib"] * 2
    beats = labelled(intervals_ms, "NNNSNNNNNNNNNN", rhythm, [Stretch(10_000, 11_000, "noise")])
    write_beats(beats, {}, lambda ending: tmp_path / f"a{ending}")
    ends_s, lengths_s = np.loadtxt(tmp_path / "a.beats.nn.txt").T
    assert lengths_s.tolist() == [0.8, 0.82, 0.8, 0.82, 0.9, 0.96, 0.7]
    assert ends_s[:3].tolist() == [1.3, 2.12, 4.52]
    summary = json.loads((tmp_path / "a.beats.json").read_text())
    assert (summary["rmssd_ms"], summary["pnn50"]) == (round(np.sqrt((400 + 400 + 3600) / 3), 2), 33.33)


def test_one_early_beat_or_a_gap_is_no_extreme_of_the_rate():
    intervals_ms = [1000] * 30 + [300, 1700] + [1000] * 30 + [30_000] + [1500] * 20 + [500] * 40
    summary = labelled(intervals_ms, unusable=[Stretch(63_000, 92_000, "missing")]).summary()
    assert (summary["min_heart_rate_bpm"], summary["max_heart_rate_bpm"]) == (40, 120)
    assert labelled([750] * 4).summary()["min_heart_rate_bpm"] == 80
    assert labelled([]).summary()["max_heart_rate_bpm"] is None


@pytest.mark.parametrize(
    ("start", "clocks", "beats_by_hour"),
    [
        (None, None, [3600, 1799]),
        (time(23, 40), ["23:40:00.000", "00:00:00.000", "01:00:00.000"], [1200, 3598, 601]),
        (
            datetime(2024, 2, 28, 23, 40, tzinfo=UTC),
            [f"2024-02-{moment}:00.000+00:00" for moment in ("28 23:40", "29 00:00", "29 01:00")],
            [1200, 3598, 601],
        ),
    ],
)
def test_hours_are_the_clocks(tmp_path, start, clocks, beats_by_hour):
    rhythm = ["other"] * 1000 + ["afib"] * 500 + ["other"] * 3899
    beats = labelled([1000] * 4000 + [3000] + [1000] * 1397, rhythm=rhythm, start=start)
    write_beats(beats, {}, lambda ending: tmp_path / f"a{ending}")
    hours, events = (pd.read_csv(tmp_path / f"a.beats.{name}.csv") for name in ("hours", "events"))
    assert hours["beats"].tolist() == beats_by_hour
    assert hours["events_pause"].tolist()[:2] == [0, 1]
    assert hours["afib_s"].tolist() == pytest.approx([199.7, 300.3, 0] if start else [500, 0])
    assert (hours["clock"].tolist() if "clock" in hours else None) == clocks
    assert ("clock" in events) == bool(start)
    if start:
        assert "00:46:40.500" in events["clock"][1]
