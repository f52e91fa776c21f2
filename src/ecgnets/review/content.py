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

# A group is drawn from so many of its beats, spread over the span, in the first so many leads.
_DRAWN_BEATS = 20
_DRAWN_LEADS = 2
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
    """Return the beats, groups, questions and stretches of the samples ``start:stop``."""
    first, last = np.searchsorted(beats.samples, [start, stop]).tolist()
    span = slice(first, last)
    fs = beats.fs
    groups = group_beats(space.of_beats(span), beats.labels[span])
    members = [first + np.flatnonzero(groups == group) for group in range(groups.max(initial=-1) + 1)]
    stretches = [(a / fs, b / fs, reason) for a, b, reason in beats.unusable]
    stretches += [(x.start_s, x.end_s, x.event) for x in beats.events if x.event in _SHOWN_EVENTS]
    return {
        "span": [start, stop],
        "samples": beats.samples[span].tolist(),
        "labels": "".join(beats.labels[span]),
        "confidence": np.round(100 * beats.confidence[span]).astype(int).tolist(),
        "intervalsMs": np.round(1000 * np.nan_to_num(beats.rr_s[span])).astype(int).tolist(),
        "inferred": [] if beats.source is None else np.flatnonzero(beats.source[span] == "inferred").tolist(),
        "groupOf": groups.tolist(),
        "groups": [_group(beats, space, indices, scales, first) for indices in members],
        "reach": reach.counts.tolist(),
        "reachRowOf": reach.row_of[span].tolist(),
        "questions": [
            {"beat": beat - first, "standsFor": size}
            for beat, size in zip(questions.beats.tolist(), questions.stands_for.tolist(), strict=True)
            if first <= beat < last
        ],
        "stretches": [
            {"start": a, "end": b, "kind": kind, "words": in_words(kind)}
            for a, b, kind in sorted(stretches)
            if a < stop / fs and b > start / fs
        ],
    }


def earlier_answers(beats: LabelledBeats) -> list[dict[str, Any]]:
    """Return the user's own labels and stretches as the page's actions, so that a table saved from it is whole."""
    applied = beats.applied
    own = np.zeros(len(beats), bool) if beats.source is None else beats.source == "user"
    labels = dict(zip(beats.samples[own].tolist(), beats.labels[own].tolist(), strict=True))
    labels |= {sample: ARTEFACT for sample, source in beats.artefacts.items() if source == "user"}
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


def _group(
    beats: LabelledBeats, space: BeatSpace, members: np.ndarray, scales: Sequence[Scale], first: int
) -> dict[str, Any]:
    points = space.points[members]
    drawn = beats.samples[members[:: math.ceil(len(members) / _DRAWN_BEATS)]]
    waves = []
    for lead, scale in zip(beats.leads[:_DRAWN_LEADS], scales, strict=False):
        windows = beat_windows(lead, drawn)
        windows -= np.median(windows, axis=1, keepdims=True)
        waves.append(np.round(windows / scale.step_mv).astype(int).tolist())
    typical = members[((points - points.mean(0)) ** 2).sum(1).argmin()]
    return {
        "label": str(beats.labels[typical]),
        "count": len(members),
        "typical": int(typical) - first,
        "waves": waves,
    }
