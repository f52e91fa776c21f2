"""Reasons to distrust the labels of a recording, for the user to hear of. Each is a sentence or two."""

from collections.abc import Iterator

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.results import Labels
from ecgnets.signal.peaks import Heartbeats
from ecgnets.signal.quality import LONGEST_PAUSE_S

_FEWEST_BEATS = 5
_LOWEST_RATE_HZ = 99.5
_PLAUSIBLE_BPM = (25, 200)
# Motion artefacts can pass for beats. Minutes of unlike peaks that the model is unsure of give them away.
_JUDGED_BEATS = 121
_LEAST_LIKENESS = 0.88
_LEAST_CONFIDENCE = 0.8


def common_doubts(rr_s: np.ndarray, fs: float) -> Iterator[str]:
    """Yield the doubts that the intervals and the sampling rate raise, whatever the model."""
    if not len(rr_s):
        yield "no beats were found. Check the lead and the sampling rate."
        return
    if len(rr_s) < _FEWEST_BEATS:
        yield f"{len(rr_s)} beat(s) are too few to tell what is usual, so doubt their labels."
    if fs < _LOWEST_RATE_HZ:
        yield "a rate under 100 Hz blurs the QRS complex, so doubt the labels."
    intervals = rr_s[np.isfinite(rr_s)]
    slowest, fastest = _PLAUSIBLE_BPM
    if len(intervals) and not slowest <= (bpm := 60 / np.median(intervals)) <= fastest:
        limit = f"under {slowest}" if bpm < slowest else f"over {fastest}"
        yield f"most intervals are those of a rate {limit} a minute. Check the sampling rate."


def pause_doubts(beats: Labels) -> Iterator[str]:
    """Yield a doubt of each kind where a pause and a loose electrode look alike."""
    pauses = [event for event in beats.events if event.event == "pause"]
    ended_by_a_beat = np.isin([pause.end_s for pause in pauses], beats.time_s.round(3))
    doubtful = [
        pause
        for pause, ended in zip(pauses, ended_by_a_beat, strict=True)
        if pause.duration_s > LONGEST_PAUSE_S or not ended
    ]
    if doubtful:
        worst = max(doubtful, key=lambda pause: pause.duration_s)
        others = f", nor in {len(doubtful) - 1} shorter stretch(es)" if len(doubtful) > 1 else ""
        yield (
            f"no QRS shows for {worst.duration_s:.1f} s from {worst.start_s:.1f} s{others}: a pause, or else a "
            "loose electrode. It is listed as a pause: look at the signal."
        )
    flat = [
        (start / beats.fs, (stop - start) / beats.fs)
        for start, stop, reason in beats.unusable
        if reason == "flat" and len(beats) and beats.samples[0] < start and stop < beats.samples[-1]
    ]
    start_s, duration_s = max(flat, key=lambda stretch: stretch[1], default=(0, 0))
    if duration_s >= SHORTEST_PAUSE_S:
        yield (
            f"the signal is flat for {duration_s:.1f} s from {start_s:.1f} s: a loose electrode or a gap in the "
            "recording, or else a pause. It is listed as unusable, and not as a pause."
        )


def noise_doubts(beats: Heartbeats, confidence: np.ndarray) -> Iterator[str]:
    """Yield a doubt if the single-lead detector may have taken artefacts for beats."""
    unlike = running_median(beats.likeness, _JUDGED_BEATS) < _LEAST_LIKENESS
    noisy = unlike & (running_median(confidence, _JUDGED_BEATS) < _LEAST_CONFIDENCE)
    if noisy.sum() > _JUDGED_BEATS // 2:
        yield (
            f"{noisy.sum():,} beats, the first at {beats.samples[noisy][0] / beats.fs:.0f} s, lie in signal "
            "so noisy that many may be artefacts. Go by the confidence, or try another lead."
        )
