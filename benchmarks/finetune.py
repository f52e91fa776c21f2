"""Fine-tune on eight corrected records, and score on other records against their annotations.

    python -m benchmarks.finetune RUN [OVERRIDE ...] [--draws 2]

RUN is a training run, or holter. The records are those of svdb and mitdb that it has not met. Each of the eight gets
twelve simulated answers, and each draw takes others. This prints the rows of the table in docs/review.md.
"""

import argparse
import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.review_answers import DOZEN, right_answers, unmet_records
from benchmarks.runs import train_quietly
from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.ec57 import measures, tally
from ecgnets.beats.runnable import ModelSource
from ecgnets.cli import main
from ecgnets.datamodules.beat_records import AnnotatedRecord

CORRECTED = 8


def correct(records: list[AnnotatedRecord], run: Path, folder: Path) -> None:
    """Do what a user does: answer, and apply the table."""
    rows = [
        (record.path.name, answer.sample, answer.label)
        for record in records
        for answer in right_answers(record, label_beats(record.path, model=run))[:DOZEN]
    ]
    table = folder / "all.corrections.csv"
    pd.DataFrame(rows, columns=["record", "sample", "label"]).to_csv(table, index=False)
    options = [f"--model={run}", f"--corrections={table}", f"--out={folder}", "--no-plots", "--jobs=1"]
    with contextlib.redirect_stdout(io.StringIO()):
        main(["beats", *(str(record.path) for record in records), *options])


def tally_of(record: AnnotatedRecord, model: ModelSource) -> np.ndarray:
    beats = label_beats(record.path, model=model)
    return tally(record.reference, beats.samples, beats.probabilities.argmax(axis=1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--draws", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EcgnetsWarning)
    everyone = unmet_records(arguments.run, ["svdb_half", "DS1"]) or unmet_records(arguments.run, ["DS2"])
    before = {record.name: tally_of(record, arguments.run) for record in everyone}
    order = np.random.default_rng(0).permutation(len(everyone))
    for draw in range(arguments.draws):
        chosen = [everyone[index] for index in np.roll(order, -draw * CORRECTED)[:CORRECTED]]
        others = [record for record in everyone if record not in chosen]
        with tempfile.TemporaryDirectory() as folder:
            correct(chosen, arguments.run, Path(folder))
            settings = [f"start_from={arguments.run}", f"data.folder={folder}", *arguments.overrides]
            tuned, _ = train_quietly("experiment=finetune", *settings)
        totals = [
            np.sum([before[record.name] for record in others], axis=0),
            np.sum([tally_of(record, tuned) for record in others], axis=0),
        ]
        scores = (f"{100 * measures(total, label)['f1']:.1f}" for label in "VS" for total in totals)
        print(f"| {draw + 1} | {len(others)} | {' | '.join(scores)} |", flush=True)
