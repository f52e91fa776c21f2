"""What answering the review's questions gains, and what a wrong answer costs. The answers are simulated.

    python -m benchmarks.review_answers RUN
    python -m benchmarks.review_answers --test

RUN is a training run, and the records are those of svdb that it has not met. This prints the tables of docs/review.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from ecgnets import EcgnetsWarning, LabelledBeats, label_beats
from ecgnets.beats.corrections.answers import ANSWERS, Answer
from ecgnets.beats.corrections.correct import correct_beats
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES, LEFT_OUT, measures, outcomes, tally, true_classes
from ecgnets.beats.label import beat_model
from ecgnets.beats.runnable import runnable
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.review.questions import choose_questions

COUNTS = (0, 6, 12, 48)
DOZEN = 12


def unmet_records(run: Path, sets: list[str]) -> list[AnnotatedRecord]:
    """Those of these records that the model has not learnt from."""
    learnt = runnable(run, "holter").metadata["training_data"]["records"].values()
    return [record for record in find_records(sets) if record.fingerprint not in learnt]


def right_answers(record: AnnotatedRecord, beats: LabelledBeats) -> list[Answer]:
    """The annotators' labels for the questions, in order. Where no beat is annotated, the answer is artefact."""
    truth = true_classes(record.reference, beats.samples)[0]
    return [
        Answer("", int(beats.samples[beat]), None, ANSWERS[truth[beat]], False, "")
        for beat in choose_questions(BeatSpace.of(beats)).beats
        if truth[beat] != LEFT_OUT
    ]


def with_each_slip(answers: list[Answer]) -> list[list[Answer]]:
    """Each answer in turn is given each of two wrong labels out of N, S and V."""
    return [
        [*answers[:index], answer._replace(label=wrong), *answers[index + 1 :]]
        for index, answer in enumerate(answers)
        for wrong in [label for label in "NSV" if label != answer.label][:2]
    ]


def tallies_of(record: AnnotatedRecord, run: Path | None) -> np.ndarray:
    """The record's tally after each count of right answers, and then after a dozen with each slip."""
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(record.path, model=beat_model(run))
    answers = right_answers(record, beats)
    tallies = []
    for given in [*(answers[:count] for count in COUNTS), *with_each_slip(answers[:DOZEN])]:
        corrected, _ = correct_beats(beats, given)
        labels = (corrected.labels[:, None] == np.array(CLASSES)).argmax(1)
        tallies.append(tally(record.reference, corrected.samples, labels))
    return np.array(tallies)


def errors_in(tallies: np.ndarray) -> np.ndarray:
    return np.sum([outcomes(tallies, label)[1:] for label in "SV"], axis=(0, 1))


def print_table(tallies: np.ndarray) -> None:
    """``tallies`` has those of `tallies_of` for each record."""
    rows = {str(count): tallies[:, [index]] for index, count in enumerate(COUNTS)}
    rows[f"{DOZEN}, one of them wrong"] = tallies[:, len(COUNTS) :]
    print(
        "| Answers a record | F1 of V | F1 of S | Errors | Records better | Records worse | Most errors added |"
    )
    print("|---" * 7 + "|")
    for words, trials in rows.items():
        scores = " | ".join(f"{100 * measures(trials.sum((0, 1)), label)['f1']:.1f}" for label in "VS")
        errors = errors_in(trials)
        added = errors - errors_in(tallies[:, :1])
        better, worse = ((sign * added.mean(1) > 0).sum() for sign in (-1, 1))
        print(
            f"| {words} | {scores} | {errors.mean(1).sum():,.0f} | {better} | {worse} | {max(added.max(), 0)} |"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("run", nargs="?", type=Path)
    choice.add_argument("--test", action="store_true", help="score the shipped model on DS2 instead")
    arguments = parser.parse_args()
    records = find_records(["DS2"]) if arguments.test else unmet_records(arguments.run, ["svdb_half"])
    print_table(np.array([tallies_of(record, arguments.run) for record in records]))
