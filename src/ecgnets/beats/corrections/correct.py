"""Apply a user's answers to labelled beats: first the stretches, then the beats, and last what follows from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.beats.corrections.answers import ANSWERS, ARTEFACT, Answer
from ecgnets.beats.corrections.carry import UNANSWERED, Carried, carry_answers, carry_artefacts
from ecgnets.beats.corrections.matching import Matches, match_answers
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.corrections.stretches import NO_PAUSE, lay_out, marked_rhythm
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.holter.waveforms import class_averages, class_sums
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Applied
from ecgnets.signal.quality import Stretch, without

# An added beat makes this much of an unusable stretch usable, to either side.
_ADDED_BEAT_S = 0.25
_NOT_CARRIED = (
    "the network has no method beat_code to tell which beats are alike, so each correction applies to its own "
    "beat alone."
)


def correct_beats(
    beats: LabelledBeats, answers: Sequence[Answer], only_corrected: bool = False
) -> tuple[LabelledBeats, list[str]]:
    """Return the corrected beats, and a sentence on each answer that was not taken as it stands.

    With ``only_corrected``, no answer is carried to another beat.
    """
    of_stretches = [answer for answer in answers if answer.end_s is not None]
    of_beats = [answer for answer in answers if answer.end_s is None]

    layout = lay_out(beats, of_stretches)
    if layout.unusable != beats.unusable or not np.array_equal(layout.samples, beats.samples):
        beats = beats.at_peaks(layout.samples, layout.unusable)

    matches = match_answers(beats, of_beats, layout.marked)
    problems = layout.problems + matches.problems
    carries = beats.codes is not None and not only_corrected
    if matches.said and beats.codes is None and not only_corrected:
        problems.append(_NOT_CARRIED)

    artefacts = _artefacts(beats, matches, carries)
    if len(artefacts) or matches.added:
        # The beats beside an artefact or a missed beat were judged by wrong intervals.
        real = np.setdiff1d(beats.samples, artefacts)
        peaks = np.union1d(real, np.array(matches.added, np.int64))
        beats = beats.at_peaks(peaks, _unusable_without(matches.added, beats))
    beats = beats.with_rhythm(marked_rhythm(beats, layout.marked))

    given = _given(beats, matches.said)
    confirmed = {sample for sample, answer in matches.said.items() if answer.confirmed}
    carried = Carried(beats.probabilities, held={})
    if carries and (given != UNANSWERED).any():
        is_confirmed = np.isin(beats.samples, list(confirmed))
        carried = carry_answers(BeatSpace.of(beats), given, is_confirmed)

    held = {}
    for beat, reach in carried.held.items():
        sample = int(beats.samples[beat])
        held[sample] = reach
        problems.append(_asked_again(matches.said[sample], beats, beat, reach))

    corrected = replace(
        _relabelled(beats, given, carried.probabilities),
        artefacts={sample: "user" if sample in matches.said else "inferred" for sample in artefacts.tolist()},
        applied=Applied(
            stretches=layout.marked,
            added=set(matches.added),
            confirmed=confirmed,
            held=held,
            is_carried=carries,
        ),
    )
    return corrected, problems


def _artefacts(beats: LabelledBeats, matches: Matches, carries: bool) -> np.ndarray:
    """Return the samples of the beats that the user calls artefacts and, if answers are carried, of their like."""
    given = _given(beats, matches.said)
    is_artefact = given == ANSWERS.index(ARTEFACT)
    if carries and is_artefact.any():
        is_artefact = carry_artefacts(BeatSpace.of(beats), given)
    return beats.samples[is_artefact]


def _relabelled(beats: LabelledBeats, given: np.ndarray, probabilities: np.ndarray) -> LabelledBeats:
    """Give each beat the user's label, or else the likeliest after the answers, and say whose that is."""
    by_user = given != UNANSWERED
    indices = np.where(by_user, given, probabilities.argmax(axis=1))
    is_changed = indices != beats.probabilities.argmax(axis=1)
    inferred = is_changed & ~by_user
    return replace(
        beats,
        labels=np.array(CLASSES)[indices],
        confidence=np.select([by_user, inferred], [1, probabilities.max(axis=1)], beats.confidence),
        averages=class_averages(class_sums(beats.waveforms().windows, indices)),
        source=np.select([by_user, inferred], ["user", "inferred"], "model"),
    )


def _given(beats: LabelledBeats, said: dict[int, Answer]) -> np.ndarray:
    """Return each beat's answer as an index into `ANSWERS`, or `UNANSWERED`."""
    indices = {sample: ANSWERS.index(answer.label) for sample, answer in said.items()}
    return np.array([indices.get(sample, UNANSWERED) for sample in beats.samples.tolist()], int)


def _unusable_without(added: list[int], beats: LabelledBeats) -> list[Stretch]:
    """Return the unusable stretches, less the added beats. A gap that was no pause is whole once they fill it."""
    margin = round(_ADDED_BEAT_S * beats.fs)
    around_added = [Stretch(sample - margin, sample + margin, "") for sample in added]
    # What is left between two added beats that are a pause apart, give or take a sample at each end.
    shortest_gap = SHORTEST_PAUSE_S * beats.fs - 2 * margin - 2

    unusable = []
    for stretch in without(beats.unusable, around_added):
        shortest = shortest_gap if stretch.reason == NO_PAUSE else 0
        if stretch.stop - stretch.start > shortest:
            unusable.append(stretch)
    return unusable


def _asked_again(answer: Answer, beats: LabelledBeats, beat: int, reach: int) -> str:
    return (
        f"{answer.where}: is the beat at {beats.time_s[beat]:.2f} s really {answer.label}? The model calls it "
        f"{beats.labels[beat]} and no other answer bears it out, yet it would change {reach:,} like beats. It holds "
        "for its own beat alone. If it is right, repeat it in ecgnets review, or write yes in a column confirmed."
    )
