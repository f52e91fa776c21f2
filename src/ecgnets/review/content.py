"""What the page shows of a span of labelled beats, as plain values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnets.beats.corrections.answers import ARTEFACT
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.pages.words import in_words
from ecgnets.review.groups import group_beats
from ecgnets.review.packing import Scale, beat_windows
from ecgnets.review.questions import Questions
from ecgnets.review.reach import Reach

# A group is drawn from so many of its beats, spread over the span.
_DRAWN_BEATS = 20
# It is drawn in the first so many leads.
_DRAWN_LEADS = 2
# The page shows these as stretches, as it does the unusable ones.
_SHOWN_EVENTS = ("afib", "aflutter", "pause")


def describe_span(
    beats: LabelledBeats,
    space: BeatSpace,
    questions: Questions,
    reach: Reach,
    scales: Sequence[Scale],
    start: int,
    stop: int,
) -> dict[str, Any]:
    """Return the beats, groups, questions and stretches of the samples ``start:stop``.

    The page counts beats from the first of the span.
    """
    first_beat, stop_beat = np.searchsorted(beats.samples, [start, stop]).tolist()
    span = slice(first_beat, stop_beat)

    group_of = group_beats(space.of_beats(span), beats.labels[span])
    groups = []
    for number in range(group_of.max(initial=-1) + 1):
        members = first_beat + np.flatnonzero(group_of == number)
        groups.append(_group(beats, space, members, scales, first_beat))

    confidence_percent = np.round(100 * beats.confidence[span]).astype(int)
    intervals_ms = np.round(1000 * np.nan_to_num(beats.rr_s[span])).astype(int)
    is_inferred = has_source(beats, "inferred")[span]
    return {
        "span": [start, stop],
        "samples": beats.samples[span].tolist(),
        "labels": "".join(beats.labels[span]),
        "confidence": confidence_percent.tolist(),
        "intervalsMs": intervals_ms.tolist(),
        "inferred": np.flatnonzero(is_inferred).tolist(),
        "groupOf": group_of.tolist(),
        "groups": groups,
        "reach": reach.counts.tolist(),
        "reachRowOf": reach.row_of[span].tolist(),
        "questions": _questions_among(questions, first_beat, stop_beat),
        "stretches": _stretches_in(beats, start / beats.fs, stop / beats.fs),
    }


def has_source(beats: LabelledBeats, source: str) -> np.ndarray:
    """Tell which labels are the ``user``'s, or ``inferred``. Without corrections none is."""
    if beats.source is None:
        return np.zeros(len(beats), bool)
    return beats.source == source


def earlier_answers(beats: LabelledBeats) -> list[dict[str, Any]]:
    """Return the user's own labels and stretches as the page's actions, so that a table saved from it is whole."""
    is_users = has_source(beats, "user")
    samples = beats.samples[is_users].tolist()
    labels = dict(zip(samples, beats.labels[is_users].tolist(), strict=True))
    for sample, source in beats.artefacts.items():
        if source == "user":
            labels[sample] = ARTEFACT

    applied = beats.applied
    of_stretches = [
        {"samples": [], "span": [start_s, end_s], "label": label}
        for start_s, end_s, label in applied.stretches
    ]
    of_beats = [
        {
            "samples": [sample],
            "label": label,
            "added": sample in applied.added,
            "confirmed": sample in applied.confirmed,
            "heldBack": applied.held.get(sample, 0),
        }
        for sample, label in labels.items()
    ]
    return [*of_stretches, *of_beats]


def _questions_among(questions: Questions, first_beat: int, stop_beat: int) -> list[dict[str, int]]:
    pairs = zip(questions.beats.tolist(), questions.stands_for.tolist(), strict=True)
    return [
        {"beat": beat - first_beat, "standsFor": n_beats}
        for beat, n_beats in pairs
        if first_beat <= beat < stop_beat
    ]


def _stretches_in(beats: LabelledBeats, from_s: float, until_s: float) -> list[dict[str, Any]]:
    """Return the unusable stretches and the `_SHOWN_EVENTS` that reach into these seconds, in order."""
    stretches = [(start / beats.fs, stop / beats.fs, reason) for start, stop, reason in beats.unusable]
    for event in beats.events:
        if event.event in _SHOWN_EVENTS:
            stretches.append((event.start_s, event.end_s, event.event))
    return [
        {"start": start_s, "end": end_s, "kind": kind, "words": in_words(kind)}
        for start_s, end_s, kind in sorted(stretches)
        if start_s < until_s and end_s > from_s
    ]


def _group(
    beats: LabelledBeats, space: BeatSpace, members: np.ndarray, scales: Sequence[Scale], first_beat: int
) -> dict[str, Any]:
    """Describe a group by its most central beat, and by the waves of some members in their leads' steps."""
    stride = math.ceil(len(members) / _DRAWN_BEATS)
    drawn_samples = beats.samples[members[::stride]]
    waves = []
    for lead, scale in zip(beats.leads[:_DRAWN_LEADS], scales, strict=False):
        windows = beat_windows(lead, drawn_samples)
        windows -= np.median(windows, axis=1, keepdims=True)
        steps = np.round(windows / scale.step_mv).astype(int)
        waves.append(steps.tolist())

    points = space.points[members]
    distances_to_centre = ((points - points.mean(0)) ** 2).sum(1)
    typical = members[distances_to_centre.argmin()]
    return {
        "label": str(beats.labels[typical]),
        "count": len(members),
        "typical": int(typical) - first_beat,
        "waves": waves,
    }
