"""What the page shows of a span of labelled beats, as plain values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnets.beats.corrections.answers import ARTEFACT
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.review.groups import group_beats
from ecgnets.review.packing import Scale, beat_windows
from ecgnets.review.questions import Questions

# A group is drawn from so many of its beats, spread over the span, in the first so many leads.
_DRAWN_BEATS, _DRAWN_LEADS = 20, 2


def describe_span(
    beats: LabelledBeats,
    space: BeatSpace,
    questions: Questions,
    scales: Sequence[Scale],
    start: int,
    stop: int,
) -> dict[str, Any]:
    """Return the beats, groups, questions and stretches of the samples ``start:stop``."""
    first, last = np.searchsorted(beats.samples, [start, stop]).tolist()
    span, fs = slice(first, last), beats.fs
    groups = group_beats(space.of_beats(span), beats.labels[span])
    members = [first + np.flatnonzero(groups == group) for group in range(groups.max(initial=-1) + 1)]
    stretches = [(a / fs, b / fs, reason) for a, b, reason in beats.unusable]
    stretches += [(episode.start_s, episode.end_s, episode.rhythm) for episode in beats.episodes]
    return {
        "span": [start, stop],
        "samples": beats.samples[span].tolist(),
        "labels": "".join(beats.labels[span]),
        "confidence": np.round(100 * beats.confidence[span]).astype(int).tolist(),
        "intervalsMs": np.round(1000 * np.nan_to_num(beats.rr_s[span])).astype(int).tolist(),
        "inferred": [] if beats.source is None else np.flatnonzero(beats.source[span] == "inferred").tolist(),
        "groupOf": groups.tolist(),
        "groups": [_group(beats, space, indices, scales, first) for indices in members],
        "questions": [
            {"beat": beat - first, "standsFor": size}
            for beat, size in zip(questions.beats.tolist(), questions.stands_for.tolist(), strict=True)
            if first <= beat < last
        ],
        "stretches": [
            {"start": a, "end": b, "kind": kind}
            for a, b, kind in sorted(stretches)
            if a < stop / fs and b > start / fs
        ],
    }


def earlier_answers(beats: LabelledBeats, found: np.ndarray) -> list[dict[str, Any]]:
    """Return the user's own labels, so that a table saved from the page is whole. ``found`` are the model's beats."""
    own = np.zeros(len(beats), bool) if beats.source is None else beats.source == "user"
    rows = zip(
        beats.samples[own].tolist(),
        beats.labels[own].tolist(),
        np.isin(beats.samples[own], found),
        strict=True,
    )
    artefacts = [(sample, ARTEFACT, True) for sample, source in beats.artefacts.items() if source == "user"]
    return [
        {"samples": [sample], "label": label, "added": not was_found}
        for sample, label, was_found in (*rows, *artefacts)
    ]


def _group(
    beats: LabelledBeats, space: BeatSpace, members: np.ndarray, scales: Sequence[Scale], first: int
) -> dict[str, Any]:
    points, drawn = space.points[members], beats.samples[members[:: -(-len(members) // _DRAWN_BEATS)]]
    waves = []
    for lead, scale in zip(beats.leads[:_DRAWN_LEADS], scales, strict=False):
        windows = beat_windows(lead, drawn)
        waves.append(
            np.round((windows - np.median(windows, axis=1, keepdims=True)) / scale.step_mv)
            .astype(int)
            .tolist()
        )
    typical = members[((points - points.mean(0)) ** 2).sum(1).argmin()]
    return {
        "label": str(beats.labels[typical]),
        "count": len(members),
        "typical": int(typical) - first,
        "waves": waves,
    }
