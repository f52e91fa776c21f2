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
        start_s = (answer.time_s or 0) if answer.sample is None else answer.sample / beats.fs
        end_s = min(answer.end_s or 0, beats.duration_s)
        if end_s <= start_s:
            layout.problems.append(
                f"{answer.where}: not applied, because it must end after it begins, and begin within the recording's "
                f"{beats.duration_s:g} s. Check time_s and end_s."
            )
            continue
        span = Stretch(round(start_s * beats.fs), round(end_s * beats.fs), "noise")
        problem = ""
        if answer.label == "noise":
            _mark_noise(layout, span, beats.fs)
        elif answer.label == "pause":
            problem = _mark_pause(layout, span, beats)
        elif answer.label == "other":
            problem = _unmark(layout, span, beats)
        elif not _within(layout.samples, span).any():
            problem = (
                "there is no beat in it to take that rhythm. If it is listed as noise, mark it other first."
            )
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


def _within(samples: np.ndarray, span: Stretch, margin: float = 0) -> np.ndarray:
    return (span.start + margin <= samples) & (samples < span.stop - margin)


def _mark_noise(layout: Layout, span: Stretch, fs: float) -> None:
    layout.samples = layout.samples[~_within(layout.samples, span)]
    dead = [stretch for stretch in layout.unusable if stretch.reason not in _JUDGED]
    judged = [stretch for stretch in layout.unusable if stretch.reason in _JUDGED]
    parts = [*dead, *without(judged, [span]), *without([span], dead)]
    layout.unusable = tidy_stretches((part for part in parts if part.stop > part.start), fs, bridge=False)


def _mark_pause(layout: Layout, span: Stretch, beats: LabelledBeats) -> str:
    # The span may have been drawn from QRS to QRS.
    layout.samples = layout.samples[~_within(layout.samples, span, MATCH_S * beats.fs)]
    _clear(layout, span, (*_JUDGED, "flat", "no_beats"), beats.fs)
    if not touches(np.array([span.start]), np.array([span.stop]), _pauses(layout, beats))[0]:
        return (
            f"it makes no pause, which takes {SHORTEST_PAUSE_S:g} s of recorded signal after a beat. Any beats in it "
            "are taken out all the same: check its times."
        )
    return ""


def _unmark(layout: Layout, span: Stretch, beats: LabelledBeats) -> str:
    rhythm = marked_rhythm(beats, layout.marked)
    is_about_rhythm = rhythm is not None and (rhythm[_within(beats.samples, span)] != "other").any()
    least = _LEAST_SHARE * (span.stop - span.start) if is_about_rhythm else CLEARANCE_S * beats.fs

    def meant(stretches: list[Stretch]) -> list[Stretch]:
        return [x for x in stretches if min(x.stop, span.stop) - max(x.start, span.start) >= least]

    pauses = meant(_pauses(layout, beats))
    noises = meant([stretch for stretch in layout.unusable if stretch.reason in _JUDGED])
    if not (is_about_rhythm or pauses or noises):
        return "it changes nothing, since no fibrillation, flutter, noise or pause is listed there."
    for pause in pauses:
        _hide(layout, pause._replace(reason=NO_PAUSE), beats.fs)
    real_pauses = _pauses(layout, beats)
    for noise in noises:
        _find_beats(layout, Stretch(max(noise.start, span.start), min(noise.stop, span.stop), ""), beats)
    # Where no beat was found either, the gap must not pass for a pause.
    gaps = [gap for gap in _pauses(layout, beats) if gap not in real_pauses]
    for gap in gaps:
        _hide(layout, gap._replace(reason="noise"), beats.fs)
    if gaps:
        seconds = sum(gap.stop - gap.start for gap in gaps) / beats.fs
        return f"no beats could be found in {seconds:.1f} s of it, which stay noise. Add the beats, or mark a pause."
    return ""


def _pauses(layout: Layout, beats: LabelledBeats) -> list[Stretch]:
    found = find_pauses(layout.samples, layout.unusable, beats.fs, beats.length)
    return [Stretch(round(pause.start_s * beats.fs), round(pause.end_s * beats.fs), "") for pause in found]


def _hide(layout: Layout, gap: Stretch, fs: float) -> None:
    """Make a gap between beats unusable."""
    clearance = round(CLEARANCE_S * fs)
    inside = Stretch(gap.start + clearance, gap.stop - clearance, gap.reason)
    layout.unusable = tidy_stretches([*layout.unusable, inside], fs, bridge=False)


def _clear(layout: Layout, span: Stretch, reasons: Sequence[str], fs: float) -> None:
    kept = []
    for stretch in layout.unusable:
        if stretch.reason in reasons and stretch.start < span.stop and stretch.stop > span.start:
            kept += [part for part in without([stretch], [span]) if part.stop - part.start > _REMNANT_S * fs]
        else:
            kept.append(stretch)
    layout.unusable = kept


def _find_beats(layout: Layout, span: Stretch, beats: LabelledBeats) -> None:
    """Make a span usable, with the peaks of the lead in which they are most alike."""
    _clear(layout, span, _JUDGED, beats.fs)
    # The detector keeps no peak at the very edge of noise, so those are looked for too.
    reach = round((_REMNANT_S + CLEARANCE_S) * beats.fs)
    searches = (
        peaks_despite_noise(lead, beats.fs, span.start - reach, span.stop + reach) for lead in beats.leads
    )
    peaks, _ = max(searches, key=lambda found: found[1].sum())
    known = np.concatenate([[-np.inf], layout.samples, [np.inf]])
    after = np.searchsorted(known, peaks)
    is_new = np.minimum(peaks - known[after - 1], known[after] - peaks) > CLEARANCE_S * beats.fs
    layout.samples = np.union1d(layout.samples, peaks[is_new & ~touches(peaks, peaks + 1, layout.unusable)])
