"""Apply the stretches that a user marked. Of two that overlap, the later holds.

``noise`` takes the beats out and makes the stretch unusable. ``pause`` takes them out and leaves it usable. ``afib``
and ``aflutter`` set the rhythm. ``other`` unmarks: always the rhythm, and also the noise and pauses that it is about.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgnets.beats.corrections.answers import Answer
from ecgnets.beats.ec57 import MATCH_S
from ecgnets.beats.events import SHORTEST_PAUSE_S, find_pauses
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import MarkedStretch
from ecgnets.signal.peaks import peaks_despite_noise
from ecgnets.signal.quality import CLEARANCE_S, FLUTTER_REASON, Stretch, tidy_stretches, touches, without

# Why a gap is unusable, if the user says that it is no pause.
NO_PAUSE = "not_a_pause"
# These are judgements, which a user may overrule. Samples that are missing or flat hold no beats to find.
_JUDGED = ("noise", FLUTTER_REASON, NO_PAUSE)
# A stretch that also unmarks a rhythm is about a pause or a noise only if that fills this share of it.
_LEAST_SHARE = 0.5
# Nobody marks edges more finely than this. A shorter remnant of an unusable stretch goes with the rest.
_REMNANT_S = 0.5


@dataclass
class Layout:
    """Where the beats and the unusable stretches lie after the marks so far."""

    samples: np.ndarray
    unusable: list[Stretch]
    marked: list[MarkedStretch] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def lay_out(beats: LabelledBeats, answers: Sequence[Answer]) -> Layout:
    """Return the beats and the unusable stretches as these marked stretches leave them."""
    layout = Layout(beats.samples, beats.unusable)
    for answer in answers:
        if answer.sample is None:
            start_s = answer.time_s or 0
        else:
            start_s = answer.sample / beats.fs
        end_s = min(answer.end_s or 0, beats.duration_s)
        if end_s <= start_s:
            layout.problems.append(
                f"{answer.where}: not applied, because it must end after it begins, and begin within the recording's "
                f"{beats.duration_s:g} s. Check time_s and end_s."
            )
            continue
        problem = _mark(layout, answer.label, _stretch(start_s, end_s, beats.fs), beats)
        if problem:
            layout.problems.append(f"{answer.where}: {problem}")
        layout.marked.append(MarkedStretch(start_s, end_s, answer.label))
    return layout


def marked_rhythm(beats: LabelledBeats, marked: Sequence[MarkedStretch]) -> np.ndarray | None:
    """Return each beat's rhythm after the marks; None if neither they nor the model name any."""
    rhythms = [mark for mark in marked if mark.label in RHYTHMS]
    if not rhythms:
        return beats.rhythm
    rhythm = np.full(len(beats), "other", np.array(RHYTHMS).dtype)
    if beats.rhythm is not None:
        rhythm[:] = beats.rhythm
    for start_s, end_s, label in rhythms:
        rhythm[(start_s <= beats.time_s) & (beats.time_s <= end_s)] = label
    return rhythm


def _stretch(start_s: float, end_s: float, fs: float) -> Stretch:
    """Return a span of samples that has no reason yet."""
    return Stretch(round(start_s * fs), round(end_s * fs), reason="")


def _within(samples: np.ndarray, span: Stretch, margin: float = 0) -> np.ndarray:
    """Tell which samples lie in a span, at least ``margin`` from its ends."""
    return (span.start + margin <= samples) & (samples < span.stop - margin)


def _common_part(first: Stretch, second: Stretch) -> Stretch:
    """Return the overlap of two spans. If there is none, it stops before it starts."""
    return Stretch(max(first.start, second.start), min(first.stop, second.stop), reason="")


def _overlap(first: Stretch, second: Stretch) -> int:
    common = _common_part(first, second)
    return common.stop - common.start


def _mark(layout: Layout, label: str, span: Stretch, beats: LabelledBeats) -> str:
    """Change the layout as one mark asks. Return what to tell the user, if anything."""
    if label == "noise":
        _mark_noise(layout, span._replace(reason="noise"), beats.fs)
        return ""
    if label == "pause":
        return _mark_pause(layout, span, beats)
    if label == "other":
        return _unmark(layout, span, beats)
    # A rhythm moves no beats. `marked_rhythm` applies it later.
    if not _within(layout.samples, span).any():
        return "there is no beat in it to take that rhythm. If it is listed as noise, mark it other first."
    return ""


def _mark_noise(layout: Layout, noise: Stretch, fs: float) -> None:
    """Take the beats out. The noise replaces other judgements, but missing and flat signal keeps its own reason."""
    layout.samples = layout.samples[~_within(layout.samples, noise)]
    dead = [stretch for stretch in layout.unusable if stretch.reason not in _JUDGED]
    judged = [stretch for stretch in layout.unusable if stretch.reason in _JUDGED]
    parts = [*dead, *without(judged, [noise]), *without([noise], dead)]
    not_empty = [part for part in parts if part.stop > part.start]
    layout.unusable = tidy_stretches(not_empty, fs, bridge=False)


def _mark_pause(layout: Layout, span: Stretch, beats: LabelledBeats) -> str:
    """Take the beats out, and make the span usable as far as it was recorded."""
    # The span may have been drawn from QRS to QRS, and those two stay.
    is_inside = _within(layout.samples, span, margin=MATCH_S * beats.fs)
    layout.samples = layout.samples[~is_inside]
    _clear(layout, span, (*_JUDGED, "flat", "no_beats"), beats.fs)

    if not any(pause.start < span.stop and pause.stop > span.start for pause in _pauses(layout, beats)):
        return (
            f"it makes no pause, which takes {SHORTEST_PAUSE_S:g} s of recorded signal after a beat. Any beats in it "
            "are taken out all the same: check its times."
        )
    return ""


def _unmark(layout: Layout, span: Stretch, beats: LabelledBeats) -> str:
    """Undo the pauses and the noise that a stretch marked ``other`` is about."""
    rhythm = marked_rhythm(beats, layout.marked)
    is_about_rhythm = rhythm is not None and (rhythm[_within(beats.samples, span)] != "other").any()
    if is_about_rhythm:
        least_overlap = _LEAST_SHARE * (span.stop - span.start)
    else:
        least_overlap = CLEARANCE_S * beats.fs

    judged = [stretch for stretch in layout.unusable if stretch.reason in _JUDGED]
    noises = [stretch for stretch in judged if _overlap(stretch, span) >= least_overlap]
    pauses = [pause for pause in _pauses(layout, beats) if _overlap(pause, span) >= least_overlap]
    if not (is_about_rhythm or pauses or noises):
        return "it changes nothing, since no fibrillation, flutter, noise or pause is listed there."

    for pause in pauses:
        _hide(layout, pause, NO_PAUSE, beats.fs)
    return _unmark_noise(layout, [_common_part(noise, span) for noise in noises], beats)


def _unmark_noise(layout: Layout, spans: list[Stretch], beats: LabelledBeats) -> str:
    """Look for beats in spans that were taken for noise."""
    real_pauses = _pauses(layout, beats)
    for span in spans:
        _find_beats(layout, span, beats)

    # Where no beat was found either, the gap must not pass for a pause.
    gaps = [gap for gap in _pauses(layout, beats) if gap not in real_pauses]
    if not gaps:
        return ""
    for gap in gaps:
        _hide(layout, gap, "noise", beats.fs)
    seconds = sum(gap.stop - gap.start for gap in gaps) / beats.fs
    return (
        f"no beats could be found in {seconds:.1f} s of it, which stay noise. Add the beats, or mark a pause."
    )


def _pauses(layout: Layout, beats: LabelledBeats) -> list[Stretch]:
    """Return the pauses that the layout has as it stands."""
    pauses = find_pauses(layout.samples, layout.unusable, beats.fs, beats.length)
    return [_stretch(pause.start_s, pause.end_s, beats.fs) for pause in pauses]


def _hide(layout: Layout, gap: Stretch, reason: str, fs: float) -> None:
    """Make a gap between beats unusable."""
    clearance = round(CLEARANCE_S * fs)
    inside = Stretch(gap.start + clearance, gap.stop - clearance, reason)
    layout.unusable = tidy_stretches([*layout.unusable, inside], fs, bridge=False)


def _clear(layout: Layout, span: Stretch, reasons: Sequence[str], fs: float) -> None:
    """Cut a span out of the stretches that are unusable for one of these reasons."""
    kept = []
    for stretch in layout.unusable:
        is_cut = stretch.reason in reasons and stretch.start < span.stop and stretch.stop > span.start
        if not is_cut:
            kept.append(stretch)
            continue
        remnants = without([stretch], [span])
        kept += [remnant for remnant in remnants if remnant.stop - remnant.start > _REMNANT_S * fs]
    layout.unusable = kept


def _find_beats(layout: Layout, span: Stretch, beats: LabelledBeats) -> None:
    """Make a span usable, and add the beats that the single-lead detector finds in it."""
    _clear(layout, span, _JUDGED, beats.fs)
    # The network keeps no peak at the very edge of noise, so those are looked for too.
    reach = round((_REMNANT_S + CLEARANCE_S) * beats.fs)
    peaks = _peaks_of_best_lead(beats, span.start - reach, span.stop + reach)

    known = np.concatenate([[-np.inf], layout.samples, [np.inf]])
    after = np.searchsorted(known, peaks)
    to_nearest_beat = np.minimum(peaks - known[after - 1], known[after] - peaks)
    is_new = to_nearest_beat > CLEARANCE_S * beats.fs
    is_usable = ~touches(peaks, peaks + 1, layout.unusable)
    layout.samples = np.union1d(layout.samples, peaks[is_new & is_usable])


def _peaks_of_best_lead(beats: LabelledBeats, start: int, stop: int) -> np.ndarray:
    """Return the peaks between two samples, from the lead in which they are most alike."""
    searches = [peaks_despite_noise(lead, beats.fs, start, stop) for lead in beats.leads]
    return max(searches, key=lambda peaks: peaks.likeness.sum()).samples
