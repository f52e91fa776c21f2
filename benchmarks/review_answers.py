"""What answering the review's questions gains, and what a wrong answer costs: the tables of docs/review.md.

    python -m benchmarks.review_answers RUN
    python -m benchmarks.review_answers --test

RUN is a training run, and the records are those of svdb that it has not met. The answers are simulated from the
annotations. A trial corrects one record with one list of answers, and scores all its beats.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from benchmarks.tables import f1_cell, print_headings, print_row
from ecgnets import EcgnetsWarning, LabelledBeats, label_beats
from ecgnets.beats.corrections.answers import ANSWERS, Answer
from ecgnets.beats.corrections.correct import correct_beats
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES, LEFT_OUT, outcomes, tally, true_classes
from ecgnets.beats.label import beat_model
from ecgnets.beats.runnable import runnable
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.review.questions import choose_questions

# The right answers that a record gets in each row. The first row is what the others are compared with.
ANSWER_COUNTS = (0, 6, 12, 48)
# The answers of the last row, of which one is wrong.
DOZEN = 12


def unmet_records(run: Path, sets: list[str]) -> list[AnnotatedRecord]:
    """Return the records of these sets that the run's model has not learnt from."""
    training_data = runnable(run, "holter").metadata["training_data"]
    learnt_fingerprints = training_data["records"].values()
    return [record for record in find_records(sets) if record.fingerprint not in learnt_fingerprints]


def right_answers(record: AnnotatedRecord, beats: LabelledBeats) -> list[Answer]:
    """Return the annotators' labels for the questions, in order. Where they have no beat, it is an artefact."""
    truth, _ = true_classes(record.reference, beats.samples)
    questions = choose_questions(BeatSpace.of(beats))
    answers = []
    for beat in questions.beats:
        if truth[beat] == LEFT_OUT:
            continue
        sample = int(beats.samples[beat])
        label = ANSWERS[truth[beat]]
        answers.append(Answer(record="", sample=sample, time_s=None, label=label, added=False, where=""))
    return answers


def with_each_slip(answers: list[Answer]) -> list[list[Answer]]:
    """Return copies of the answers in which each in turn has each of two wrong labels out of N, S and V."""
    trials = []
    for index, answer in enumerate(answers):
        wrong_labels = [label for label in "NSV" if label != answer.label]
        for wrong_label in wrong_labels[:2]:
            slipped = answers.copy()
            slipped[index] = answer._replace(label=wrong_label)
            trials.append(slipped)
    return trials


def tallies_of(record: AnnotatedRecord, run: Path | None) -> np.ndarray:
    """Return an EC57 tally for each trial: first for the `ANSWER_COUNTS`, and then for a dozen with each slip."""
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(record.path, model=beat_model(run))
    answers = right_answers(record, beats)
    trials = [answers[:count] for count in ANSWER_COUNTS]
    trials += with_each_slip(answers[:DOZEN])

    tallies = []
    for given in trials:
        corrected, _ = correct_beats(beats, given)
        is_of_class = corrected.labels[:, None] == np.array(CLASSES)
        tallies.append(tally(record.reference, corrected.samples, is_of_class.argmax(axis=1)))
    return np.array(tallies)


def errors_in(tallies: np.ndarray) -> np.ndarray:
    """Count the missed and false S and V beats of each tally."""
    _, missed_s, false_s = outcomes(tallies, "S")
    _, missed_v, false_v = outcomes(tallies, "V")
    return missed_s + false_s + missed_v + false_v


def print_trials(words: str, tallies: np.ndarray, errors_before: np.ndarray) -> None:
    """Print a row from a tally for each of ``(records, trials)``. ``errors_before`` is ``(records, 1)``."""
    total = tallies.sum(axis=(0, 1))
    errors = errors_in(tallies)
    errors_in_mean_trial = errors.mean(axis=1).sum()

    added_errors = errors - errors_before
    added_by_record = added_errors.mean(axis=1)
    n_better = (added_by_record < 0).sum()
    n_worse = (added_by_record > 0).sum()
    most_added = max(added_errors.max(), 0)

    scores = [f1_cell(total, "V"), f1_cell(total, "S")]
    print_row(words, *scores, f"{errors_in_mean_trial:,.0f}", n_better, n_worse, most_added)


def print_table(tallies: np.ndarray) -> None:
    """Print the table from the `tallies_of` each record."""
    errors_before = errors_in(tallies[:, [0]])
    changes = ("Records better", "Records worse", "Most errors added")
    print_headings("Answers a record", "F1 of V", "F1 of S", "Errors", *changes)
    for trial, count in enumerate(ANSWER_COUNTS):
        print_trials(str(count), tallies[:, [trial]], errors_before)
    with_slips = tallies[:, len(ANSWER_COUNTS) :]
    print_trials(f"{DOZEN}, one of them wrong", with_slips, errors_before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("run", nargs="?", type=Path)
    choice.add_argument("--test", action="store_true", help="score the shipped model on DS2 instead")
    arguments = parser.parse_args()

    records = find_records(["DS2"]) if arguments.test else unmet_records(arguments.run, ["svdb_half"])
    print_table(np.array([tallies_of(record, arguments.run) for record in records]))


if __name__ == "__main__":
    main()
