"""Find the beat that each answer means."""

from bisect import bisect_left, insort
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgnets.beats.corrections.answers import ARTEFACT, Answer
from ecgnets.beats.ec57 import MATCH_S
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import MarkedStretch

# A row that is not marked as added makes a beat only where the signal has a complex: far enough from the
# other beats to be no wave of theirs, and with this share of their steepest slope in every lead.
_CLEARANCE_S = 0.25
_LEAST_STEEPNESS = 0.35
_HALF_QRS_S = 0.06
_SLOPE_S = 0.016
_COMPARED_BEATS = 8


@dataclass
class Matches:
    """The answer for each beat by its sample, and the samples of those that the user adds, in order."""

    said: dict[int, Answer] = field(default_factory=dict)
    added: list[int] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def match_answers(
    beats: LabelledBeats, answers: Sequence[Answer], marked: Sequence[MarkedStretch] = ()
) -> Matches:
    """Of two answers for one beat the later holds. Whatever is not taken as it stands is among the problems."""
    matches = Matches()
    for answer in answers:
        sample = round((answer.time_s or 0) * beats.fs) if answer.sample is None else answer.sample
        beat = _near(beats.samples, sample, beats.fs)
        if beat is None:
            beat = _near(matches.added, sample, beats.fs)
        if beat is None or sample >= beats.length:
            is_added, problem = _judge_unmatched(beats, answer, sample, marked)
            if problem:
                matches.problems.append(f"{answer.where}: {problem}")
            if not is_added:
                continue
            beat = sample
            insort(matches.added, beat)
        if (other := matches.said.get(beat)) and other.label != answer.label:
            matches.problems.append(
                f"{other.where}: not applied, because {answer.where} calls the same beat {answer.label}. Delete one."
            )
        matches.said[beat] = answer
    matches.added = [sample for sample in matches.added if matches.said[sample].label != ARTEFACT]
    return matches


def _judge_unmatched(
    beats: LabelledBeats, answer: Answer, sample: int, marked: Sequence[MarkedStretch]
) -> tuple[bool, str]:
    """Whether an answer that matches no beat adds one, and what to tell the user."""
    nothing_there = f"no beat was found within {1000 * MATCH_S:.0f} ms of sample {sample}"
    if sample >= beats.length:
        return False, (
            f"not applied, because sample {sample} lies past the recording's last, {beats.length - 1}. "
            "Check the record and the number."
        )
    if answer.added and answer.label != ARTEFACT:
        return True, ""
    labels = [mark.label for mark in marked if mark.start_s <= sample / beats.fs <= mark.end_s]
    if beatless := [label for label in labels if label in ("noise", "pause")]:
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


def _near(samples: np.ndarray | list[int], sample: int, fs: float) -> int | None:
    """The one of these sorted samples that a row with this sample means."""
    after = bisect_left(samples, sample)
    nearest = min(samples[max(after - 1, 0) : after + 1], key=lambda other: abs(other - sample), default=None)
    return int(nearest) if nearest is not None and abs(nearest - sample) <= MATCH_S * fs else None


def _holds_complex(beats: LabelledBeats, sample: int) -> bool:
    fs = beats.fs
    after = int(np.searchsorted(beats.samples, sample))
    others = beats.samples[max(after - _COMPARED_BEATS // 2, 0) : after + _COMPARED_BEATS // 2]
    if not len(others) or (np.abs(others - sample) < _CLEARANCE_S * fs).any():
        return False
    half = round(_HALF_QRS_S * fs)
    lag = max(round(_SLOPE_S * fs), 1)

    def steepness(signal: np.ndarray) -> float:
        return float(np.nan_to_num(np.abs(signal[lag:] - signal[:-lag])).max(initial=0))

    for lead in beats.leads:
        own, *theirs = (steepness(lead[max(at - half, 0) : at + half]) for at in (sample, *others.tolist()))
        if own <= _LEAST_STEEPNESS * np.median(theirs):
            return False
    return True
