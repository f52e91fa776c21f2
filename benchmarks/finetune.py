"""Fine-tune on eight corrected records, and score on other records against their annotations.

    python -m benchmarks.finetune RUN [OVERRIDE ...] [--draws 2]

RUN is a training run, or holter. The records are those of svdb and mitdb that it has not met. Each of the eight gets
twelve simulated answers, and each draw takes others. This prints the rows of a table in docs/review.md: the draw, the
number of scored records, and the F1 of V and then of S, before and after.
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
from benchmarks.tables import f1_cell, print_row
from ecgnets import EcgnetsWarning, cli, label_beats
from ecgnets.beats.ec57 import tally
from ecgnets.beats.runnable import ModelSource
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.models import Model

CORRECTED_RECORDS = 8


def write_corrected(records: list[AnnotatedRecord], run: Path, folder: Path) -> None:
    """Do what a user does: answer the first questions, and apply the table with ``ecgnets beats``."""
    rows = []
    for record in records:
        answers = right_answers(record, label_beats(record.path, model=run))
        rows += [(record.path.name, answer.sample, answer.label) for answer in answers[:DOZEN]]
    table = folder / "all.corrections.csv"
    pd.DataFrame(rows, columns=["record", "sample", "label"]).to_csv(table, index=False)

    paths = [str(record.path) for record in records]
    options = [f"--model={run}", f"--corrections={table}", f"--out={folder}", "--no-plots", "--jobs=1"]
    with contextlib.redirect_stdout(io.StringIO()):
        cli.main(["beats", *paths, *options])


def fine_tune(run: Path, records: list[AnnotatedRecord], overrides: list[str]) -> Model:
    """Correct the records, and train the run's model on the result."""
    with tempfile.TemporaryDirectory() as folder:
        write_corrected(records, run, Path(folder))
        settings = ["experiment=finetune", f"start_from={run}", f"data.folder={folder}"]
        return train_quietly(*settings, *overrides).model


def tally_of(record: AnnotatedRecord, model: ModelSource) -> np.ndarray:
    beats = label_beats(record.path, model=model)
    return tally(record.reference, beats.samples, beats.probabilities.argmax(axis=1))


def print_draws(run: Path, overrides: list[str], draws: int) -> None:
    records = unmet_records(run, ["svdb_half", "DS1"])
    if not records:
        # The model has learnt from all the training records, as the shipped one has.
        records = unmet_records(run, ["DS2"])
    tallies_before = {record.name: tally_of(record, run) for record in records}
    shuffled = np.random.default_rng(0).permutation(len(records))

    for draw in range(draws):
        # Each draw takes the next eight, and goes round at the end.
        indices = np.roll(shuffled, -draw * CORRECTED_RECORDS)[:CORRECTED_RECORDS]
        corrected = [records[index] for index in indices]
        scored = [record for record in records if record not in corrected]
        tuned = fine_tune(run, corrected, overrides)

        before = np.sum([tallies_before[record.name] for record in scored], axis=0)
        after = np.sum([tally_of(record, tuned) for record in scored], axis=0)
        v_cells = [f1_cell(before, "V"), f1_cell(after, "V")]
        s_cells = [f1_cell(before, "S"), f1_cell(after, "S")]
        print_row(draw + 1, len(scored), *v_cells, *s_cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--draws", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EcgnetsWarning)
    print_draws(arguments.run, arguments.overrides, arguments.draws)


if __name__ == "__main__":
    main()
