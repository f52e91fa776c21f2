"""Fine-tune on eight corrected records of svdb, and score on the 31 others against their annotations.

    python -m benchmarks.finetune RUN [OVERRIDE ...] [--draws 3]

RUN is a training run that has met no record of svdb. Each record gets twelve simulated answers, and each draw takes
another eight records. This prints the table of docs/review.md.
"""

import argparse
import contextlib
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.review_answers import DOZEN, right_answers
from benchmarks.runs import train_quietly
from ecgnets import EcgnetsWarning, label_beats
from ecgnets.cli import main
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--draws", type=int, default=3, choices=range(1, 5))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EcgnetsWarning)
    everyone = find_records(["svdb_half"])
    order = np.random.default_rng(0).permutation(len(everyone))
    print("| Draw | F1 of V, before | After | F1 of S, before | After |\n|---|---|---|---|---|")
    for draw in range(arguments.draws):
        chosen = [everyone[index] for index in order[draw * CORRECTED : (draw + 1) * CORRECTED]]
        others = ",".join(record.name for record in everyone if record not in chosen)
        with tempfile.TemporaryDirectory() as folder:
            correct(chosen, arguments.run, Path(folder))
            settings = [f"start_from={arguments.run}", f"data.folder={folder}", f"data.test=[{others}]"]
            _, metrics = train_quietly("experiment=finetune", *settings, *arguments.overrides)
        scores = (metrics[f"{when}test/f1/{label}"] for label in "VS" for when in ("before/", ""))
        print(f"| {draw + 1} | {' | '.join(f'{100 * score:.1f}' for score in scores)} |", flush=True)
