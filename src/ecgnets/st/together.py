"""Measure and classify the beats of leads that were sampled together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecgnets.beats.results import Labels
from ecgnets.beats.runnable import Runnable
from ecgnets.io.lead import Lead
from ecgnets.signal.quality import Stretch, runs_of, tidy_stretches, touches, without
from ecgnets.st.choice import ChosenBeats, beats_to_measure
from ecgnets.st.episodes.trend import Outlines
from ecgnets.st.frames import NO_SHAPE, classify_frames, frame_kind, framed_pieces, whole_frames
from ecgnets.st.lead_result import SECONDARY, EpisodeSettings, LeadResult
from ecgnets.st.leads import UNKNOWN_LEAD, lead_number
from ecgnets.st.levels import Measured

# Bundle branch block begins at 120 ms, and our landmarks lie a few ms outside the marked ones. Below this
# rate every complex looks wide.
_WIDE_QRS_S = 0.128
_LEAST_RATE_FOR_WIDTH = 90
# So many chosen beats in a row that a lead cannot measure make a stretch of noise.
_NOISY_BEATS = 10
# A recording is a resting ECG up to the first length, or up to the second if it has so many standard leads.
_STRIP_S = 60
_RESTING_S = 300
_RESTING_LEADS = 8


def analyse_together(
    leads: Sequence[Lead],
    labels: Labels,
    settings: Sequence[EpisodeSettings],
    classifier: Runnable,
    grow: Callable[[np.ndarray], None] | None,
    report: Callable[[float], None],
    absences: Sequence[Stretch] = (),
) -> list[LeadResult]:
    """Return each lead's result. All the leads of a piece go through the network at once.

    ``absences`` lie before and after the turn of leads that were recorded in turn.
    """
    beats = beats_to_measure(labels, len(leads[0]))
    paced = labels.labels == "Q"
    if absences:
        # A turn of 2.5 s holds only one or two whole beats.
        rows = beats.rows[~touches(*beats.spans(beats.rows), list(absences))]
        beats = replace(beats, rows=rows, fewest_averaged=min(max(len(rows), 1), beats.fewest_averaged))
    secondary = np.where(paced, SECONDARY.index("paced"), 0).astype(np.int8)
    results = [
        _empty_result(lead, labels, beats, secondary, own) for lead, own in zip(leads, settings, strict=True)
    ]
    is_many = sum(result.number != UNKNOWN_LEAD for result in results) >= _RESTING_LEADS
    is_strip = labels.duration_s <= (_RESTING_S if is_many else _STRIP_S)
    sums = [dict[int, Any]() for _ in leads]
    xp = classifier.engine
    for piece, frames, dead in framed_pieces(leads, labels, beats, frame_kind(classifier.metadata), xp):
        if grow and (whole := whole_frames(frames)).any():
            grow(xp.to_numpy(frames[whole]))
        shapes, confidence = map(xp.to_numpy, classify_frames(frames, classifier.scores))
        if labels.fs >= _LEAST_RATE_FOR_WIDTH:
            is_wide = (piece.qrs_s >= _WIDE_QRS_S) & ~paced[piece.rows] & piece.usable.any(axis=0)
            secondary[piece.rows[is_wide]] = SECONDARY.index("wide_qrs")
        for index, result in enumerate(results):
            result.shapes[piece.rows], result.confidence[piece.rows] = shapes[index], confidence[index]
            result.unusable += dead[index]
            _take_in(result, piece.of_lead(index), sums[index], is_strip)
        report((piece.rows[-1] + 1) / len(labels))
    for result, own_sums in zip(results, sums, strict=True):
        result.averages = {shape: summed[:-1] / summed[-1] for shape, summed in own_sums.items()}
        result.unusable = _unusable(result, beats, labels.unusable)
    return results


def _empty_result(
    lead: Lead, labels: Labels, beats: ChosenBeats, secondary: np.ndarray, settings: EpisodeSettings
) -> LeadResult:
    return LeadResult(
        name=lead.name,
        number=lead_number(lead.name),
        fs=lead.fs,
        duration_s=labels.duration_s,
        classes=[],
        samples=labels.samples,
        rr_s=beats.rr_s,
        st_uv=np.full(len(labels), np.nan),
        shapes=np.full(len(labels), NO_SHAPE, np.int32),
        confidence=np.zeros(len(labels)),
        secondary=secondary,
        unusable=[],
        outlines=Outlines(labels.duration_s),
        settings=settings,
    )


def _take_in(result: LeadResult, beats: Measured, sums: dict[int, Any], is_strip: bool) -> None:
    """Add a piece to a lead's result, and to the sum and count of each shape's beats."""
    if not beats.usable.any():
        return
    rows = beats.rows[beats.usable]
    averages = beats.averages[beats.usable]
    result.st_uv[beats.rows], result.j = 1000 * beats.st_mv, float(beats.j[0])
    result.outlines.add(result.times_s[rows], averages)
    for shape in set(result.shapes[rows].tolist()):
        members = averages[result.shapes[rows] == shape]
        sums[shape] = sums.get(shape, 0) + np.append(members.sum(0), len(members))
    if is_strip:
        result.strip_beats = (
            averages if result.strip_beats is None else np.vstack([result.strip_beats, averages])
        )


def _unusable(result: LeadResult, beats: ChosenBeats, shared: list[Stretch]) -> list[Stretch]:
    """Join the stretches in which no lead has beats to those in which this one is dead or noisy."""
    own = tidy_stretches(result.unusable, result.fs)
    known = sorted(shared + [stretch for stretch in without(own, shared) if stretch.stop > stretch.start])
    runs = runs_of(~result.measured[beats.rows])
    peaks = beats.samples[beats.rows].tolist()
    noisy = [
        Stretch(peaks[start], peaks[stop - 1], "noise")
        for start, stop in runs.tolist()
        if stop - start >= _NOISY_BEATS
    ]
    # The beats at the edge of a dead stretch are lost to it, and not to noise.
    noisy = [stretch for stretch in without(noisy, known) if stretch.stop - stretch.start > 2 * result.fs]
    return tidy_stretches(known + noisy, result.fs)
