"""Compare what was found in a built recording with the truth."""

from typing import NamedTuple

import numpy as np

from benchmarks.scenarios.build import FS, Built
from ecgnets.beats.ec57 import match_beats
from ecgnets.beats.results import Labels
from ecgnets.signal.quality import FLUTTER_REASON, runs_of, touches

# A start and an end in seconds.
Span = tuple[float, float]

# A pause is a gap of 2 s, and one very near to that may be called so or not. A gap of this length must be.
_SURE_PAUSE_S = 2.1
# A shorter gap must not be called a pause.
_POSSIBLE_PAUSE_S = 1.9
# The fewest beats of a true run or episode.
_SHORTEST_RUN = 3
# A true event is found if events of its kind cover this share of it.
_LEAST_COVER = {"pause": 0.8, "ventricular": 0.7, "afib": 0.5, "aflutter": 0.5}
# Either of these events stands for a true ventricular run.
_VENTRICULAR_EVENTS = ("ventricular_run", "ventricular_flutter")


class Verdict(NamedTuple):
    """How one recording went. An event is a pause, a ventricular run or an episode.

    Attributes:
        beats: the true beats.
        found: those that were found. Beats in ventricular flutter count as found, and as labelled V.
        right: those that were found and have their label.
        extra: the found beats that are not true.
        hidden: too little of some true event was reported.
        invented: some event was reported that overlaps no true one of its kind.
    """

    beats: int
    found: int
    right: int
    extra: int
    hidden: bool
    invented: bool


def judge(built: Built, result: Labels) -> Verdict:
    partners = match_beats(built.samples, result.samples, FS)
    is_paired = partners >= 0
    paired_true_beats = partners[is_paired]
    n_right = (built.labels[paired_true_beats] == result.labels[is_paired]).sum()

    flutter = [stretch for stretch in result.unusable if stretch.reason == FLUTTER_REASON]
    is_only_in_flutter = touches(built.samples, built.samples + 1, flutter)
    is_only_in_flutter[paired_true_beats] = False
    n_right_in_flutter = (built.labels[is_only_in_flutter] == "V").sum()

    return Verdict(
        beats=len(built.samples),
        found=int(is_paired.sum() + is_only_in_flutter.sum()),
        right=int(n_right + n_right_in_flutter),
        extra=int((~is_paired).sum()),
        hidden=any(_is_hidden(kind, built, result) for kind in _LEAST_COVER),
        invented=any(_is_invented(kind, built, result) for kind in _LEAST_COVER),
    )


def _is_hidden(kind: str, built: Built, result: Labels) -> bool:
    reported = _reported_spans(kind, result)
    sure = _true_spans(kind, built, _SURE_PAUSE_S)
    return any(_covered_share(span, reported) < _LEAST_COVER[kind] for span in sure)


def _is_invented(kind: str, built: Built, result: Labels) -> bool:
    possible = _true_spans(kind, built, _POSSIBLE_PAUSE_S)
    return any(_covered_share(span, possible) == 0 for span in _reported_spans(kind, result))


def _reported_spans(kind: str, result: Labels) -> list[Span]:
    names = _VENTRICULAR_EVENTS if kind == "ventricular" else (kind,)
    return [(event.start_s, event.end_s) for event in result.events if event.event in names]


def _true_spans(kind: str, built: Built, shortest_pause_s: float) -> list[Span]:
    if kind == "pause":
        return [(start_s, end_s) for start_s, end_s in _gaps(built) if end_s - start_s >= shortest_pause_s]
    if kind == "ventricular":
        return _runs(built, built.labels == "V")
    if kind == "afib":
        return _runs(built, built.fibrillating)
    # No scenario has atrial flutter.
    return []


def _gaps(built: Built) -> list[Span]:
    """Return the span from each beat to the next, or to the end of the recording."""
    times_s = built.samples / FS
    duration_s = built.signal.shape[1] / FS
    ends_s = np.append(times_s[1:], duration_s)
    return list(zip(times_s, ends_s, strict=True))


def _runs(built: Built, is_member: np.ndarray) -> list[Span]:
    """Return the span from the first to the last beat of each run of such beats."""
    times_s = built.samples / FS
    long_enough = [(first, stop) for first, stop in runs_of(is_member) if stop - first >= _SHORTEST_RUN]
    return [(times_s[first], times_s[stop - 1]) for first, stop in long_enough]


def _covered_share(span: Span, others: list[Span]) -> float:
    start_s, end_s = span
    covered_s = 0.0
    for other_start_s, other_end_s in others:
        overlap_s = min(end_s, other_end_s) - max(start_s, other_start_s)
        covered_s += max(overlap_s, 0)
    return covered_s / (end_s - start_s)
