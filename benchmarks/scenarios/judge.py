"""Compare what was found in a built recording with the truth."""

from typing import NamedTuple

import numpy as np

from benchmarks.scenarios.build import FS, Built
from ecgnets.beats.ec57 import match_beats
from ecgnets.beats.results import Labels
from ecgnets.signal.quality import runs_of, touches

# A gap this near to 2 s may be called a pause, or not.
_SURE_PAUSE_S = 2.1
_POSSIBLE_PAUSE_S = 1.9
# An event is found if events of its kind cover so much of it.
_LEAST_COVER = {"pause": 0.8, "ventricular": 0.7, "afib": 0.5, "aflutter": 0.5}
_KINDS = {"ventricular_run": "ventricular", "ventricular_flutter": "ventricular"}


class Verdict(NamedTuple):
    """Counts of beats, and whether an event was hidden or invented: a pause, a ventricular run or an episode.

    Beats in ventricular flutter count as found, and as V.
    """

    beats: int
    found: int
    right: int
    extra: int
    hidden: bool
    invented: bool


def judge(built: Built, said: Labels) -> Verdict:
    partners = match_beats(built.samples, said.samples, FS)
    paired = partners >= 0
    flutter = [stretch for stretch in said.unusable if stretch.reason == "ventricular_flutter"]
    in_flutter = touches(built.samples, built.samples + 1, flutter)
    in_flutter[partners[paired]] = False
    right = (built.labels[partners[paired]] == said.labels[paired]).sum() + (
        built.labels[in_flutter] == "V"
    ).sum()

    hidden = invented = False
    for kind, least in _LEAST_COVER.items():
        spans = [(e.start_s, e.end_s) for e in said.events if _KINDS.get(e.event, e.event) == kind]
        hidden |= any(_cover(true, spans) < least for true in _true_spans(built, kind, _SURE_PAUSE_S))
        invented |= any(_cover(span, _true_spans(built, kind, _POSSIBLE_PAUSE_S)) == 0 for span in spans)
    found = paired.sum() + in_flutter.sum()
    return Verdict(len(built.samples), int(found), int(right), int((~paired).sum()), hidden, invented)


def _true_spans(built: Built, kind: str, shortest_pause_s: float) -> list[tuple[float, float]]:
    time_s = built.samples / FS
    if kind == "pause":
        ends_s = np.append(time_s[1:], built.signal.shape[1] / FS)
        return [
            (start, end) for start, end in zip(time_s, ends_s, strict=True) if end - start >= shortest_pause_s
        ]
    members = {"ventricular": built.labels == "V", "afib": built.fibrillating}.get(kind, np.zeros(0, bool))
    return [(time_s[first], time_s[stop - 1]) for first, stop in runs_of(members) if stop - first >= 3]


def _cover(span: tuple[float, float], others: list[tuple[float, float]]) -> float:
    start, end = span
    return sum(max(min(end, stop) - max(start, first), 0) for first, stop in others) / (end - start)
