"""Measure and classify the beats of leads that were sampled together."""

from collections.abc import Callable, Sequence
from dataclasses import replace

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

# Teaches rows of frames to the classifier.
Lesson = Callable[[np.ndarray], None]
# For each shape, the sum of its beats' averages, followed by their number.
_ShapeSums = dict[int, np.ndarray]

# Bundle branch block begins at 120 ms, and our landmarks lie a few ms outside the marked ones.
_WIDE_QRS_S = 0.128
# Below this sampling rate in Hz, every complex looks wide.
_LEAST_RATE_FOR_WIDTH = 90
# So many chosen beats in a row that a lead cannot measure make a stretch of noise.
_NOISY_BEATS = 10
# The beats at the edge of a dead stretch are lost to it, and not to noise. So noise must last longer than this.
_SHORTEST_NOISE_S = 2
# Any recording up to this length is a resting ECG.
_STRIP_S = 60
# So is one up to this length, if it has `_RESTING_LEADS` standard leads.
_RESTING_S = 300
_RESTING_LEADS = 8


def analyse_together(
    leads: Sequence[Lead],
    labels: Labels,
    settings: Sequence[EpisodeSettings],
    classifier: Runnable,
    grow: Lesson | None,
    report: Callable[[float], None],
    absences: Sequence[Stretch] = (),
) -> list[LeadResult]:
    """Return each lead's result. All the leads of a piece go through the network at once.

    ``absences`` lie before and after the turn of leads that were recorded in turn.
    """
    beats = beats_to_measure(labels, len(leads[0]))
    if absences:
        beats = _within_turn(beats, absences)

    # All the leads share this array, in which the wide beats are marked as they are measured.
    is_paced = labels.labels == "Q"
    secondary = np.where(is_paced, SECONDARY.index("paced"), 0).astype(np.int8)
    results = [
        _empty_result(lead, labels, beats, secondary, lead_settings)
        for lead, lead_settings in zip(leads, settings, strict=True)
    ]
    is_strip = _is_strip(results, labels.duration_s)
    sums_by_lead: list[_ShapeSums] = [{} for _ in leads]

    xp = classifier.engine
    kind = frame_kind(classifier.metadata)
    for piece, frames, dead in framed_pieces(leads, labels, beats, kind, xp):
        if grow:
            is_whole = whole_frames(frames)
            if is_whole.any():
                grow(xp.to_numpy(frames[is_whole]))
        shapes, confidence = map(xp.to_numpy, classify_frames(frames, classifier.scores))

        if labels.fs >= _LEAST_RATE_FOR_WIDTH:
            is_wide = (piece.qrs_s >= _WIDE_QRS_S) & ~is_paced[piece.rows] & piece.usable.any(axis=0)
            secondary[piece.rows[is_wide]] = SECONDARY.index("wide_qrs")

        for index, result in enumerate(results):
            result.shapes[piece.rows] = shapes[index]
            result.confidence[piece.rows] = confidence[index]
            result.unusable += dead[index]
            _take_in(result, piece.of_lead(index), sums_by_lead[index], is_strip)
        report((piece.rows[-1] + 1) / len(labels))

    for result, sums in zip(results, sums_by_lead, strict=True):
        result.averages = {shape: summed[:-1] / summed[-1] for shape, summed in sums.items()}
        result.unusable = _unusable(result, beats, labels.unusable)
    return results


def _within_turn(beats: ChosenBeats, absences: Sequence[Stretch]) -> ChosenBeats:
    """Keep the beats that lie whole in the leads' turn, and ask for no more in an average than there are."""
    starts, stops = beats.spans(beats.rows)
    rows = beats.rows[~touches(starts, stops, list(absences))]
    # A turn of 2.5 s holds only one or two whole beats.
    fewest_averaged = min(max(len(rows), 1), beats.fewest_averaged)
    return replace(beats, rows=rows, fewest_averaged=fewest_averaged)


def _is_strip(leads: list[LeadResult], duration_s: float) -> bool:
    """Whether the leads are short enough for a resting ECG, whose beats are all kept."""
    standard = [lead for lead in leads if lead.number != UNKNOWN_LEAD]
    longest_s = _RESTING_S if len(standard) >= _RESTING_LEADS else _STRIP_S
    return duration_s <= longest_s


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


def _take_in(result: LeadResult, beats: Measured, sums: _ShapeSums, is_strip: bool) -> None:
    """Add a piece to a lead's result, and to the sum and count of each shape's beats."""
    if not beats.usable.any():
        return
    result.st_uv[beats.rows] = 1000 * beats.st_mv
    result.j = float(beats.j[0])

    rows = beats.rows[beats.usable]
    averages = beats.averages[beats.usable]
    result.outlines.add(result.times_s[rows], averages)

    shapes = result.shapes[rows]
    for shape in set(shapes.tolist()):
        members = averages[shapes == shape]
        sum_and_count = np.append(members.sum(0), len(members))
        sums[shape] = sums.get(shape, 0) + sum_and_count

    if not is_strip:
        return
    if result.strip_beats is None:
        result.strip_beats = averages
    else:
        result.strip_beats = np.vstack([result.strip_beats, averages])


def _unusable(result: LeadResult, beats: ChosenBeats, shared: list[Stretch]) -> list[Stretch]:
    """Join the stretches in which no lead has beats to those in which this one is dead or noisy."""
    dead = tidy_stretches(result.unusable, result.fs)
    dead = [stretch for stretch in without(dead, shared) if stretch.stop > stretch.start]
    known = sorted(shared + dead)

    shortest = _SHORTEST_NOISE_S * result.fs
    noisy = without(_unmeasured_stretches(result, beats), known)
    noisy = [stretch for stretch in noisy if stretch.stop - stretch.start > shortest]
    return tidy_stretches(known + noisy, result.fs)


def _unmeasured_stretches(result: LeadResult, beats: ChosenBeats) -> list[Stretch]:
    """Return, as noise, the long runs of chosen beats that have no level in this lead."""
    peaks = beats.samples[beats.rows].tolist()
    is_unmeasured = ~result.measured[beats.rows]
    return [
        Stretch(peaks[start], peaks[stop - 1], "noise")
        for start, stop in runs_of(is_unmeasured).tolist()
        if stop - start >= _NOISY_BEATS
    ]
