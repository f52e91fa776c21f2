"""Find the beat that each answer means."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgnets.beats.corrections.answers import ARTEFACT, Answer
from ecgnets.beats.ec57 import MATCH_S
from ecgnets.beats.labelled import LabelledBeats

# A row that is not marked as added makes a beat only where the signal has a complex: far enough from the
# other beats to be no wave of theirs, and with this share of their steepest slope in every lead.
_CLEARANCE_S, _LEAST_STEEPNESS = 0.25, 0.35
_HALF_QRS_S, _SLOPE_S, _COMPARED_BEATS = 0.06, 0.016, 8


@dataclass
class Matches:
    """The user's label of each found beat by its index, and of each added beat by its sample."""

    found: dict[int, str] = field(default_factory=dict)
    added: dict[int, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def match_answers(beats: LabelledBeats, answers: Sequence[Answer]) -> Matches:
    """Of two answers for one beat the later holds. Whatever is not taken as it stands is among the problems."""
    matches, length = Matches(), len(beats.lead)
    earlier: dict[int, Answer] = {}
    for answer in answers:
        sample = round((answer.time_s or 0) * beats.fs) if answer.sample is None else answer.sample
        index, added = _near(beats.samples, sample, beats.fs), np.array(sorted(matches.added), np.int64)
        nothing_there = f"no beat was found within {1000 * MATCH_S:.0f} ms of sample {sample}"
        if sample >= length:
            matches.problems.append(
                f"{answer.where}: not applied, because sample {sample} lies past the recording's last, {length - 1}. "
                "Check the record and the number."
            )
            continue
        if index is not None:
            sample, matches.found[index] = int(beats.samples[index]), answer.label
        elif (index := _near(added, sample, beats.fs)) is not None:
            sample = int(added[index])
            matches.added[sample] = answer.label
        elif answer.label != ARTEFACT and answer.added:
            matches.added[sample] = answer.label
        elif answer.label != ARTEFACT and _holds_complex(beats, sample):
            matches.added[sample] = answer.label
            matches.problems.append(
                f"{answer.where}: {nothing_there}, but the signal has a complex there, so one is added. "
                "If that is right, write yes in a column added."
            )
        else:
            remedy = (
                "" if answer.label == ARTEFACT else ", or write yes in a column added to add a missed beat"
            )
            matches.problems.append(
                f"{answer.where}: not applied, because {nothing_there}. Check the number{remedy}."
            )
            continue
        if (other := earlier.get(sample)) and other.label != answer.label:
            matches.problems.append(
                f"{other.where}: not applied, because {answer.where} calls the same beat {answer.label}. Delete one."
            )
        earlier[sample] = answer
    matches.added = {sample: label for sample, label in matches.added.items() if label != ARTEFACT}
    return matches


def _near(samples: np.ndarray, sample: int, fs: float) -> int | None:
    after = int(np.searchsorted(samples, sample))
    beside = [index for index in (after - 1, after) if 0 <= index < len(samples)]
    index = min(beside, key=lambda index: abs(samples[index] - sample), default=None)
    return index if index is not None and abs(samples[index] - sample) <= MATCH_S * fs else None


def _holds_complex(beats: LabelledBeats, sample: int) -> bool:
    after, fs = int(np.searchsorted(beats.samples, sample)), beats.fs
    others = beats.samples[max(after - _COMPARED_BEATS // 2, 0) : after + _COMPARED_BEATS // 2]
    if not len(others) or (np.abs(others - sample) < _CLEARANCE_S * fs).any():
        return False
    half, lag = round(_HALF_QRS_S * fs), max(round(_SLOPE_S * fs), 1)

    def steepness(signal: np.ndarray) -> float:
        return float(np.nan_to_num(np.abs(signal[lag:] - signal[:-lag])).max(initial=0))

    for lead in beats.leads:
        own, *theirs = (steepness(lead[max(at - half, 0) : at + half]) for at in (sample, *others.tolist()))
        if own <= _LEAST_STEEPNESS * np.median(theirs):
            return False
    return True
