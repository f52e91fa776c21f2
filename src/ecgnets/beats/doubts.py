"""Reasons to distrust the labels of a lead, for the user to hear of."""

from collections.abc import Iterator

import numpy as np

from ecgnets.signal.filters import running_median
from ecgnets.signal.peaks import Heartbeats

_FEWEST_BEATS = 5
_PLAUSIBLE_BPM = (25, 200)


def doubts(beats: Heartbeats, confidence: np.ndarray) -> Iterator[str]:
    """Yield a sentence or two for each reason."""
    if not len(confidence):
        yield "no beats were found. Check the lead and the sampling rate."
        return
    if len(confidence) < _FEWEST_BEATS:
        yield f"{len(confidence)} beat(s) are too few to tell what is usual, so doubt their labels."
    if beats.fs < 99.5:
        yield "a rate under 100 Hz blurs the QRS complex, so doubt the labels."
    intervals = beats.rr_s[np.isfinite(beats.rr_s)]
    if len(intervals) and not _PLAUSIBLE_BPM[0] <= (bpm := 60 / np.median(intervals)) <= _PLAUSIBLE_BPM[1]:
        yield f"the heart rate comes out as {bpm:.0f} a minute. Check the sampling rate."
    # Motion artefacts can pass for beats. Minutes of unlike peaks that the model is unsure of give them away.
    noisy = (running_median(beats.likeness, 121) < 0.88) & (running_median(confidence, 121) < 0.8)
    if noisy.sum() > 60:
        yield (
            f"{noisy.sum():,} beats, the first at {beats.samples[noisy][0] / beats.fs:.0f} s, lie in signal "
            "so noisy that many may be artefacts. Go by the confidence, or try another lead."
        )
