"""The rule that tells a pause from noise, on activity that is written out: 1 for a QRS, four cells a second."""

import numpy as np
import pytest

from ecgnets.beats.holter.pauses import judge_gaps
from ecgnets.signal.quality import REASONS, Stretch, as_spans, as_stretches

FS = 100
BEATS = FS * np.array([*range(1, 21), *range(30, 40)]) + 12
START, STOP = BEATS[19:21]


def judged(in_the_gap, said=None):
    """``in_the_gap`` is each lead's activity, as one value or one for each cell; ``said`` is the detector's reason."""
    activity = np.full((len(in_the_gap), 160), 0.02)
    for lead, values in zip(activity, in_the_gap, strict=True):
        lead[80:120] = values
    activity[:, BEATS // 25] = 1
    unusable = {why: as_spans([Stretch(START + 50, STOP - 50, why)] * (why == said)) for why in REASONS}
    found = as_stretches(judge_gaps(activity, BEATS, unusable, 4000, FS))
    return [(start / FS, stop / FS, why) for start, stop, why in found]


@pytest.mark.parametrize(
    ("levels", "said", "reasons"),
    [
        ([0.1], None, []),
        ([0.1, 0.2], "noise", []),
        ([0.5], None, []),
        ([0.5], "noise", ["noise"]),
        ([0.1, 2], None, []),
        ([0.1, 2], "noise", ["noise"]),
        ([0, 2], None, ["noise"]),
        ([0.9], None, ["noise"]),
        ([0.15], "ventricular_flutter", ["ventricular_flutter"]),
        ([0.01], "ventricular_flutter", []),
        ([0], "flat", ["flat"]),
        ([[0.01] * 20 + [0] * 20], "flat", []),
        ([0], "missing", ["missing"]),
    ],
)
def test_a_gap_is_a_pause_where_a_complex_would_have_shown(levels, said, reasons):
    assert [why for *_, why in judged(levels, said)] == reasons


@pytest.mark.parametrize("said", [None, "noise"])
def test_silence_and_then_artefacts_are_a_pause_and_then_noise(said):
    ((start_s, stop_s, why),) = judged([[0.05] * 20 + [3] * 20], said)
    assert (start_s, why) == (25, "noise")
    assert stop_s > 29.5
