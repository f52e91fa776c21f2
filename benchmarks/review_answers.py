"""What answering the review's questions gains on svdb. The answers are simulated from its annotations.

    python -m benchmarks.review_answers [OVERRIDE ...]
    python -m benchmarks.review_answers --test

Each record is labelled by the model of `holter_scores cross-validate` that never met it. This prints the
tables of docs/review.md.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.holter_scores import OUT, fold_runs
from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.corrections.answers import ANSWERS, Answer
from ecgnets.beats.corrections.correct import correct_beats
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.ec57 import CLASSES, LEFT_OUT, measures, outcomes, tally, true_classes
from ecgnets.beats.label import beat_model
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.review.questions import choose_questions

COUNTS = (0, 6, 12, 48)


def tallies_of(record: AnnotatedRecord, run: Path | None) -> list[np.ndarray]:
    """The record's tally after each count of answers. Where no beat is annotated, the answer is artefact."""
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(record.path, model=beat_model(run))
    truth = true_classes(record.reference, beats.samples)[0]
    answers = [
        Answer("", int(beats.samples[beat]), None, ANSWERS[truth[beat]], False, "")
        for beat in choose_questions(BeatSpace.of(beats)).beats
        if truth[beat] != LEFT_OUT
    ]
    results = (correct_beats(beats, answers[:count])[0] for count in COUNTS)
    return [
        tally(record.reference, x.samples, (x.labels[:, None] == np.array(CLASSES)).argmax(1))
        for x in results
    ]


def print_curve(tallies: np.ndarray) -> None:
    """``tallies`` has those of `tallies_of` for each record."""
    errors = np.sum([outcomes(tallies, label)[1:] for label in "SV"], axis=(0, 1))
    print("| Answers a record | F1 of V | F1 of S | Records better | Records worse | Most errors added |")
    print("|---" * 6 + "|")
    for index, count in enumerate(COUNTS):
        scores = " | ".join(f"{100 * measures(tallies[:, index].sum(0), label)['f1']:.1f}" for label in "VS")
        added = errors[:, index] - errors[:, 0]
        print(f"| {count} | {scores} | {(added < 0).sum()} | {(added > 0).sum()} | {max(added.max(), 0)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=OUT)
    parser.add_argument("--test", action="store_true", help="score the shipped model on DS2 instead")
    arguments = parser.parse_args()
    if arguments.test:
        print_curve(np.array([tallies_of(record, None) for record in find_records(["DS2"])]))
    else:
        held_out = {
            name: run
            for run in fold_runs(arguments.out, arguments.overrides)
            for name in pd.read_csv(run / "records.csv")["record"]
        }
        print_curve(np.array([tallies_of(each, held_out[each.name]) for each in find_records(["svdb_half"])]))
