"""Find the beat that each answer means."""

from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgnets.beats.corrections.answers import ARTEFACT, Answer
from ecgnets.beats.ec57 import MATCH_S
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import MarkedStretch
from ecgnets.io.lead import Lead

# A row that is not marked as added makes a beat only where the signal has a complex.
# That lies at least this far from the other beats, and so is no wave of theirs.
_CLEARANCE_S = 0.25
# In every lead, it has more than this share of the steepest slope of so many beats around it.
_LEAST_STEEPNESS = 0.35
_COMPARED_BEATS = 8
# The steepest slope is sought this far to either side, as the change over so long.
_HALF_QRS_S = 0.06
_SLOPE_S = 0.016


@dataclass
class Matches:
    """Answers, with their beats.

    Attributes:
        said: the answer for each beat, by its sample.
        added: the samples of the beats that the user adds, in order.
        problems: a sentence on each answer that was not taken as it stands.
    """

    said: dict[int, Answer] = field(default_factory=dict)
    added: list[int] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def match_answers(
    beats: LabelledBeats, answers: Sequence[Answer], marked: Sequence[MarkedStretch] = ()
) -> Matches:
    """Find each answer's beat, or add one. Of two answers for one beat, the later holds."""
    matches = Matches()
    for answer in answers:
        beat = _beat_for(answer, beats, marked, matches)
        if beat is None:
            continue
        earlier = matches.said.get(beat)
        if earlier and earlier.label != answer.label:
            matches.problems.append(
                f"{earlier.where}: not applied, because {answer.where} calls the same beat {answer.label}. Delete one."
            )
        matches.said[beat] = answer
    # A later row may have taken an added beat back.
    matches.added = [sample for sample in matches.added if matches.said[sample].label != ARTEFACT]
    return matches


def _beat_for(
    answer: Answer, beats: LabelledBeats, marked: Sequence[MarkedStretch], matches: Matches
) -> int | None:
    """Return the sample of the beat that an answer means, if any. A new beat or a problem is noted in ``matches``."""
    sample = answer.sample
    if sample is None:
        sample = round((answer.time_s or 0) * beats.fs)

    if sample < beats.length:
        for known in (beats.samples, matches.added):
            beat = _nearest_within_reach(known, sample, beats.fs)
            if beat is not None:
                return beat

    is_added, problem = _judge_unmatched(beats, answer, sample, marked)
    if problem:
        matches.problems.append(f"{answer.where}: {problem}")
    if not is_added:
        return None
    insort(matches.added, sample)
    return sample


def _judge_unmatched(
    beats: LabelledBeats, answer: Answer, sample: int, marked: Sequence[MarkedStretch]
) -> tuple[bool, str]:
    """Return whether an answer that matches no beat adds one, and what to tell the user."""
    nothing_there = f"no beat was found within {1000 * MATCH_S:.0f} ms of sample {sample}"
    if sample >= beats.length:
        return False, (
            f"not applied, because sample {sample} lies past the recording's last, {beats.length - 1}. "
            "Check the record and the number."
        )
    if answer.added and answer.label != ARTEFACT:
        return True, ""
    marks_there = [mark.label for mark in marked if mark.start_s <= sample / beats.fs <= mark.end_s]
    beatless = [label for label in marks_there if label in ("noise", "pause")]
    if beatless:
        return False, f"not applied, because that beat lies in a stretch that is marked as {beatless[-1]}."
    if answer.label == ARTEFACT:
        return False, f"not applied, because {nothing_there}. Check the number."
    if _holds_complex(beats, sample):
        return True, (
            f"{nothing_there}, but the signal has a complex there, so one is added. "
            "If that is right, write yes in a column added."
        )
    return False, (
        f"not applied, because {nothing_there}. Check the number, or write yes in a column added to add a missed beat."
    )


def _nearest_within_reach(samples: np.ndarray | list[int], sample: int, fs: float) -> int | None:
    """Return the one of these sorted samples that a row with this sample means."""
    after = bisect_left(samples, sample)
    on_both_sides = samples[max(after - 1, 0) : after + 1]
    nearest = min(on_both_sides, key=lambda other: abs(other - sample), default=None)
    if nearest is None or abs(nearest - sample) > MATCH_S * fs:
        return None
    return int(nearest)


def _holds_complex(beats: LabelledBeats, sample: int) -> bool:
    """Whether the signal has something like a QRS complex at a sample, apart from the beats that were found."""
    after = int(np.searchsorted(beats.samples, sample))
    to_each_side = _COMPARED_BEATS // 2
    neighbours = beats.samples[max(after - to_each_side, 0) : after + to_each_side]
    is_too_close = np.abs(neighbours - sample) < _CLEARANCE_S * beats.fs
    if not len(neighbours) or is_too_close.any():
        return False

    for lead in beats.leads:
        usual = np.median([_steepness(lead, neighbour, beats.fs) for neighbour in neighbours.tolist()])
        if _steepness(lead, sample, beats.fs) <= _LEAST_STEEPNESS * usual:
            return False
    return True


def _steepness(lead: Lead, sample: int, fs: float) -> float:
    """Return the steepest change around a sample. Missing samples count as none."""
    half = round(_HALF_QRS_S * fs)
    lag = max(round(_SLOPE_S * fs), 1)
    signal = lead[max(sample - half, 0) : sample + half]
    changes = np.abs(signal[lag:] - signal[:-lag])
    return float(np.nan_to_num(changes).max(initial=0))
