"""ST episodes in the Long-Term ST Database, cross-validated by patient: ``python -m benchmarks.st_episodes``."""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.runs import train_quietly
from ecgnets.datamodules.st_episodes import MarkedEpisodes
from ecgnets.datamodules.st_marked import patient_of
from ecgnets.st.episodes.ec57 import gross

_FOLDS = 5
# The columns of records.csv, as the pairs of a tally.
_PAIRS = ["detected", "marked", "right", "found", "overlap_s", "marked_s", "overlap_s", "found_s"]


def main() -> None:
    held_out = []
    for fold in range(_FOLDS):
        model, _ = train_quietly("experiment=st_episodes", f"data.fold={fold}", *sys.argv[1:])
        with tempfile.TemporaryDirectory() as folder:
            MarkedEpisodes("ltstdb_50hz").score(model, Path(folder), figures=False)
            held_out.append(pd.read_csv(Path(folder, "records.csv")).query("split != 'train'"))
    records = pd.concat(held_out)
    tallies = records.groupby(records["record"].map(patient_of)).sum(numeric_only=True)
    print(tallies.sum().to_string())
    for measure, (value, low, high) in gross(tallies[_PAIRS].to_numpy().reshape(-1, 4, 2)).items():
        print(f"{measure}: {value:.1%} ({low:.0%} to {high:.0%})")


if __name__ == "__main__":
    main()
