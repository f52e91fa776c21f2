"""Apply a user's answers to labelled beats, and carry them to like beats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.beats.corrections.answers import ANSWERS, ARTEFACT, Answer
from ecgnets.beats.corrections.carry import carry_answers, carry_artefacts
from ecgnets.beats.corrections.matching import match_answers
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.waveforms import class_averages, class_sums
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.signal.quality import Stretch, without

# An added beat makes this much of an unusable stretch usable, to either side.
_ADDED_BEAT_S = 0.25
_NOT_CARRIED = (
    "the network has no method beat_code to tell which beats are alike, so each correction applies to its own "
    "beat alone."
)


def correct_beats(beats: LabelledBeats, answers: Sequence[Answer]) -> tuple[LabelledBeats, list[str]]:
    """Return the corrected beats, and a sentence on each answer that was not taken as it stands."""
    matches = match_answers(beats, answers)
    said = {int(beats.samples[index]): label for index, label in matches.found.items()} | matches.added
    given, removed = _given(beats, said), np.empty(0, np.int64)
    # Only a network that tells which beats are alike lets an answer reach beyond its own beat.
    carries = "beat_code" in beats._outputs
    if (is_artefact := given == ANSWERS.index(ARTEFACT)).any():
        removed = beats.samples[carry_artefacts(BeatSpace.of(beats), given) if carries else is_artefact]
    if len(removed) or matches.added:
        # The beats beside an artefact or a missed beat were judged by wrong intervals.
        assert beats._relabel is not None
        margin = round(_ADDED_BEAT_S * beats.fs)
        usable = [Stretch(sample - margin, sample + margin, "") for sample in sorted(matches.added)]
        unusable = [stretch for stretch in without(beats.unusable, usable) if stretch.stop > stretch.start]
        peaks = np.union1d(np.setdiff1d(beats.samples, removed), np.array(list(matches.added), np.int64))
        beats = replace(
            beats._relabel(peaks, unusable), doubts=beats.doubts, name=beats.name, start=beats.start
        )
        given = _given(beats, said)

    by_user, indices, confidence = (
        given >= 0,
        beats._outputs["probabilities"].argmax(1),
        beats.confidence.copy(),
    )
    inferred = np.zeros(len(beats), bool)
    if by_user.any():
        probabilities = (
            carry_answers(BeatSpace.of(beats), given) if carries else beats._outputs["probabilities"]
        )
        inferred = (probabilities.argmax(1) != indices) & ~by_user
        indices = np.where(by_user, given, probabilities.argmax(1))
        confidence[inferred], confidence[by_user] = probabilities.max(1)[inferred], 1
    corrected = replace(
        beats,
        labels=np.array(CLASSES)[indices],
        confidence=confidence,
        averages=class_averages(class_sums(beats.waveforms().windows, indices)),
        source=np.select([by_user, inferred], ["user", "inferred"], "model"),
        artefacts={sample: "user" if sample in said else "inferred" for sample in removed.tolist()},
    )
    return corrected, matches.problems + ([] if carries or not said else [_NOT_CARRIED])


def _given(beats: LabelledBeats, said: dict[int, str]) -> np.ndarray:
    """Each beat's answer as an index into `ANSWERS`, or -1."""
    indices = {sample: ANSWERS.index(label) for sample, label in said.items()}
    return np.array([indices.get(sample, -1) for sample in beats.samples.tolist()], int)
