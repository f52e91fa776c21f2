"""A quick, seeded part of the grid in benchmarks/scenarios, and the real records that were once got wrong."""

import numpy as np
import pytest
import wfdb

from benchmarks.scenarios.build import FS, build
from benchmarks.scenarios.grid import scenarios
from benchmarks.scenarios.judge import judge
from ecgnets import label_beats

pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")

SCENARIOS = {f"{scenario.group}: {scenario.name}": scenario for scenario in scenarios()}
QUICK = [
    "rate: sinus at 35",
    "rate: sinus at 100",
    "variability: none at 57",
    "variability: 8% at 90",
    "change: gradually to 127",
    "change: abruptly to 180",
    "pause: 4 s without P waves",
    "pause: 9 s with P waves",
    "pause: 30 s with P waves",
    "pause: to the end, without P waves",
    "block: 2:1",
    "pattern: bigeminy of S",
    "pattern: trigeminy of V",
    "V run: 30 beats at 150",
    "V run: 600 beats at 150",
    "paroxysm: 20 s at 130",
    "paroxysm: 60 s at 180",
    "motion: 6 dB",
    "leads: 12: pause",
    "leads: 12: V run",
]


@pytest.mark.parametrize("name", QUICK)
def test_no_event_is_hidden_or_invented(data_dir, name):
    cases = [build(SCENARIOS[name], case) for case in range(2)]
    verdicts = [judge(built, label_beats(built.signal, FS)) for built in cases]
    beats, _, right, extra, hidden, invented = np.sum(verdicts, axis=0)
    assert (hidden, invented) == (0, 0)
    assert right > 0.9 * beats
    assert extra < 0.03 * beats


def test_the_judge_notices_a_hidden_and_an_invented_pause(data_dir):
    pause, sinus = (build(SCENARIOS[name], 0) for name in ("pause: 9 s with P waves", "rate: sinus at 70"))
    assert judge(pause, label_beats(sinus.signal, FS)).hidden
    assert judge(sinus, label_beats(pause.signal, FS)).invented


def test_every_long_pause_of_a_sick_sinus_node_is_listed(data_dir):
    marks = wfdb.rdann(str(data_dir / "mitdb/232"), "atr")
    beats_s = marks.sample[np.isin(marks.symbol, list("NRAj"))] / 360
    starts_s = beats_s[:-1][np.diff(beats_s) >= 4]
    events = label_beats(data_dir / "mitdb/232").events
    found_s = [event.start_s for event in events if event.event == "pause" and event.duration_s >= 3.9]
    assert len(starts_s) == 14
    assert np.abs(starts_s[:, None] - found_s).min(axis=1).max() < 0.1


def test_a_lead_that_shrinks_to_a_tenth_has_no_pause(data_dir):
    signal = wfdb.rdrecord(str(data_dir / "mitdb/101"), channels=[0], sampto=108_000).p_signal[:, 0]
    signal -= np.median(signal)
    whole = label_beats(signal, 360)
    signal[20_000:35_000] /= 10
    shrunk = label_beats(signal, 360)
    assert abs(len(shrunk) - len(whole)) <= 1
    assert "pause" not in [event.event for event in shrunk.events]
