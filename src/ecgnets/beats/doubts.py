"""Reasons to distrust the labels of a recording, for the user to hear of. Each is a sentence or two."""

from collections.abc import Iterator

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.results import Labels
from ecgnets.signal.peaks import Heartbeats
from ecgnets.signal.quality import LONGEST_PAUSE_S

# Fewer beats show no usual one.
_FEWEST_BEATS = 5
# 100 Hz, less what a clock may be off by.
_LOWEST_RATE_HZ = 99.5
# A median heart rate outside these suggests a wrong sampling rate.
_SLOWEST_BPM = 25
_FASTEST_BPM = 200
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

    intervals_s = rr_s[np.isfinite(rr_s)]
    if not len(intervals_s):
        return
    usual_bpm = 60 / np.median(intervals_s)
    if not _SLOWEST_BPM <= usual_bpm <= _FASTEST_BPM:
        limit = f"under {_SLOWEST_BPM}" if usual_bpm < _SLOWEST_BPM else f"over {_FASTEST_BPM}"
        yield f"most intervals are those of a rate {limit} a minute. Check the sampling rate."


def pause_doubts(beats: Labels) -> Iterator[str]:
    """Yield a doubt of each kind where a pause and a loose electrode look alike."""
    yield from _long_pause_doubts(beats)
    yield from _flat_signal_doubts(beats)


def _long_pause_doubts(beats: Labels) -> Iterator[str]:
    """Doubt the pauses that are very long, or that no beat ends."""
    pauses = [event for event in beats.events if event.event == "pause"]
    ended_by_a_beat = np.isin([pause.end_s for pause in pauses], beats.time_s.round(3))
    doubtful = [
        pause
        for pause, is_ended in zip(pauses, ended_by_a_beat, strict=True)
        if pause.duration_s > LONGEST_PAUSE_S or not is_ended
    ]
    if not doubtful:
        return
    worst = max(doubtful, key=lambda pause: pause.duration_s)
    others = f", nor in {len(doubtful) - 1} shorter stretch(es)" if len(doubtful) > 1 else ""
    yield (
        f"no QRS shows for {worst.duration_s:.1f} s from {worst.start_s:.1f} s{others}: a pause, or else a "
        "loose electrode. It is listed as a pause: look at the signal."
    )


def _flat_signal_doubts(beats: Labels) -> Iterator[str]:
    """Doubt the longest flat stretch between two beats, if it is as long as a pause."""
    if not len(beats):
        return
    flat = [stretch for stretch in beats.unusable if stretch.reason == "flat"]
    between_beats = [each for each in flat if beats.samples[0] < each.start and each.stop < beats.samples[-1]]
    if not between_beats:
        return
    longest = max(between_beats, key=lambda stretch: stretch.stop - stretch.start)
    start_s = longest.start / beats.fs
    duration_s = (longest.stop - longest.start) / beats.fs
    if duration_s >= SHORTEST_PAUSE_S:
        yield (
            f"the signal is flat for {duration_s:.1f} s from {start_s:.1f} s: a loose electrode or a gap in the "
            "recording, or else a pause. It is listed as unusable, and not as a pause."
        )


def noise_doubts(beats: Heartbeats, confidence: np.ndarray) -> Iterator[str]:
    """Yield a doubt if the single-lead detector may have taken artefacts for beats."""
    unlike = running_median(beats.likeness, _JUDGED_BEATS) < _LEAST_LIKENESS
    unsure = running_median(confidence, _JUDGED_BEATS) < _LEAST_CONFIDENCE
    noisy = unlike & unsure
    if noisy.sum() > _JUDGED_BEATS // 2:
        first_s = beats.samples[noisy][0] / beats.fs
        yield (
            f"{noisy.sum():,} beats, the first at {first_s:.0f} s, lie in signal "
            "so noisy that many may be artefacts. Go by the confidence, or try another lead."
        )
