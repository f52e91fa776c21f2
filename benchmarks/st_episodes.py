"""ST episodes in the Long-Term ST Database, cross-validated by patient: figures of docs/st.md.

    python -m benchmarks.st_episodes [OVERRIDE ...]

It prints the counts over all held-out patients, and EC57's gross measures with their 95% intervals.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.runs import train_quietly
from ecgnets.datamodules.st_episodes import MarkedEpisodes
from ecgnets.datamodules.st_marked import patient_of
from ecgnets.st.episodes.ec57 import gross

_FOLDS = 5
# The columns of records.csv that hold the hits and the total of each measure, in the order of a tally.
_TALLY_COLUMNS = [
    ["detected", "marked"],
    ["right", "found"],
    ["overlap_s", "marked_s"],
    ["overlap_s", "found_s"],
]


def held_out_counts(fold: int, overrides: list[str]) -> pd.DataFrame:
    """Train without a fold, and return the rows of records.csv for the patients that the model has not met."""
    model = train_quietly("experiment=st_episodes", f"data.fold={fold}", *overrides).model
    with tempfile.TemporaryDirectory() as folder:
        MarkedEpisodes("ltstdb_50hz").score(model, Path(folder), figures=False)
        records = pd.read_csv(Path(folder, "records.csv"))
    return records.query("split != 'train'")


def main() -> None:
    records = pd.concat([held_out_counts(fold, sys.argv[1:]) for fold in range(_FOLDS)])
    patients = records["record"].map(patient_of)
    by_patient = records.groupby(patients).sum(numeric_only=True)
    print(by_patient.sum().to_string())

    # This is (patients, measures, 2).
    tallies = np.stack([by_patient[pair].to_numpy() for pair in _TALLY_COLUMNS], axis=1)
    for measure, (value, low, high) in gross(tallies).items():
        print(f"{measure}: {value:.1%} ({low:.0%} to {high:.0%})")


if __name__ == "__main__":
    main()
