"""Apply a user's answers to labelled beats: first the stretches, then the beats, and last what follows from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.beats.corrections.answers import ANSWERS, ARTEFACT, Answer
from ecgnets.beats.corrections.carry import carry_answers, carry_artefacts
from ecgnets.beats.corrections.matching import match_answers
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
    found = beats.samples
    layout = lay_out(beats, [answer for answer in answers if answer.end_s is not None])
    if layout.unusable != beats.unusable or not np.array_equal(layout.samples, found):
        beats = beats.at_peaks(layout.samples, layout.unusable)
    matches = match_answers(beats, [answer for answer in answers if answer.end_s is None], layout.marked)
    problems = layout.problems + matches.problems
    carries = beats.codes is not None and not only_corrected
    if matches.said and not (carries or only_corrected):
        problems.append(_NOT_CARRIED)

    given = _given(beats, matches.said)
    removed = beats.samples[given == ANSWERS.index(ARTEFACT)]
    if len(removed) and carries:
        removed = beats.samples[carry_artefacts(BeatSpace.of(beats), given)]
    if len(removed) or matches.added:
        # The beats beside an artefact or a missed beat were judged by wrong intervals.
        peaks = np.union1d(np.setdiff1d(beats.samples, removed), np.array(matches.added, np.int64))
        beats = beats.at_peaks(peaks, _usable_around(matches.added, beats))
        given = _given(beats, matches.said)
    beats = beats.with_rhythm(marked_rhythm(beats, layout.marked))

    confirmed = {sample for sample, answer in matches.said.items() if answer.confirmed}
    by_user = given >= 0
    probabilities = beats.probabilities
    held: dict[int, int] = {}
    if carries and by_user.any():
        probabilities, held = carry_answers(
            BeatSpace.of(beats), given, np.isin(beats.samples, list(confirmed))
        )
    for beat, reach in held.items():
        problems.append(_asked_again(matches.said[int(beats.samples[beat])], beats, beat, reach))

    indices = np.where(by_user, given, probabilities.argmax(axis=1))
    inferred = (indices != beats.probabilities.argmax(axis=1)) & ~by_user
    corrected = replace(
        beats,
        labels=np.array(CLASSES)[indices],
        confidence=np.select([by_user, inferred], [1, probabilities.max(axis=1)], beats.confidence),
        averages=class_averages(class_sums(beats.waveforms().windows, indices)),
        source=np.select([by_user, inferred], ["user", "inferred"], "model"),
        artefacts={sample: "user" if sample in matches.said else "inferred" for sample in removed.tolist()},
        applied=Applied(
            stretches=layout.marked,
            added=set(matches.added),
            confirmed=confirmed,
            held={int(beats.samples[beat]): reach for beat, reach in held.items()},
            is_carried=carries,
        ),
    )
    return corrected, problems


def _given(beats: LabelledBeats, said: dict[int, Answer]) -> np.ndarray:
    """Each beat's answer as an index into `ANSWERS`, or -1."""
    indices = {sample: ANSWERS.index(answer.label) for sample, answer in said.items()}
    return np.array([indices.get(sample, -1) for sample in beats.samples.tolist()], int)


def _usable_around(added: list[int], beats: LabelledBeats) -> list[Stretch]:
    """The unusable stretches, less the added beats. A gap that was no pause is whole once they fill it."""
    margin = round(_ADDED_BEAT_S * beats.fs)
    usable = [Stretch(sample - margin, sample + margin, "") for sample in added]
    shortest_gap = SHORTEST_PAUSE_S * beats.fs - 2 * margin - 2
    return [
        stretch
        for stretch in without(beats.unusable, usable)
        if stretch.stop - stretch.start > (shortest_gap if stretch.reason == NO_PAUSE else 0)
    ]


def _asked_again(answer: Answer, beats: LabelledBeats, beat: int, reach: int) -> str:
    return (
        f"{answer.where}: is the beat at {beats.time_s[beat]:.2f} s really {answer.label}? The model calls it "
        f"{beats.labels[beat]} and no other answer bears it out, yet it would change {reach:,} like beats. It holds "
        "for its own beat alone. If it is right, repeat it in ecgnets review, or write yes in a column confirmed."
    )
