"""Score the model `holter` on beats, fibrillation and short strips: the tables of docs/beats.md.

    python -m benchmarks.holter_scores test
    python -m benchmarks.holter_scores cross-validate [OVERRIDE ...]

The first scores the shipped model on the test data. The second trains on folds of the training patients, and scores
those that each fold holds out. The counting is done by ``ecgnets evaluate`` and ``ecgnets train``, and this adds up
their tables. Runs are kept in outputs/holter, or in ``--out``, and one that is there is not repeated.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.runs import run_into
from benchmarks.tables import gross_cells, print_headings, print_row
from ecgnets.datamodules.holter.strip_report import summarise_strips


class BeatRow(NamedTuple):
    """A row of the table of beats: one class, in the records whose names have a match for the pattern."""

    words: str
    label: str
    record_pattern: str = ""
    as_bxb_maps: bool = False


class StripRow(NamedTuple):
    """A row of the table of strips. ``source`` and ``label`` name a group of `summarise_strips`."""

    source: str
    label: str
    column: str
    words: str


_TEST_ROWS = [
    BeatRow("V", "V"),
    BeatRow("S", "S"),
    BeatRow("S without record 232", "S", "/(?!232)"),
    BeatRow("S as `bxb` maps it", "S", as_bxb_maps=True),
    BeatRow("F", "F"),
]
_HELD_OUT_ROWS = [
    BeatRow("V in `svdb`", "V", "svdb"),
    BeatRow("S in `svdb`", "S", "svdb"),
    BeatRow("V in `mitdb`", "V", "mitdb"),
    BeatRow("S in `mitdb`", "S", "mitdb"),
    BeatRow("S in `svdb` without record 865", "S", "svdb/(?!865)"),
    BeatRow("Q in `mitdb`", "Q", "mitdb"),
]
_STRIP_ROWS = [
    StripRow("challenge-2017", "normal", "not_n", "Normal strips with a beat that is not N"),
    StripRow("challenge-2017", "normal", "beats", "Beats in a normal strip"),
    StripRow("challenge-2017", "noisy", "v_beats", "V beats in a noisy strip"),
    StripRow("challenge-2017", "afib", "afib", "Fibrillation strips found"),
    StripRow("challenge-2017", "normal", "afib", "Normal strips called fibrillation"),
    StripRow("challenge-2017", "other", "afib", "Other strips called fibrillation"),
    StripRow("ecg-arrhythmia", "sinus_tachycardia", "s_share", "Beats called S in sinus tachycardia"),
    StripRow("ecg-arrhythmia", "afib", "s_share", "Beats called S in fibrillation"),
    StripRow("ecg-arrhythmia", "aflutter", "s_share", "Beats called S in flutter"),
    StripRow("ecg-arrhythmia", "early_beats", "early", "Strips with early beats in which one is found"),
    StripRow("ptb-xl", "early_beats", "early", "Strips with early beats in which one is found"),
]
# The hits, misses and false findings of fibrillation.csv, in seconds.
_DURATIONS = ("both_s", "missed_s", "false_s")


def run_once(folder: Path, *arguments: str) -> Path:
    """Run a command on ``experiment=holter`` unless the folder has its result, and return the folder."""
    if not (folder / "metrics.json").exists():
        run_into(folder, *arguments, "experiment=holter")
    return folder


def fold_runs(out: Path, overrides: Sequence[str], folds: int, first: int | None) -> list[Path]:
    """Train a model for each fold of the training patients, or for the ``first`` few. Return the runs' folders."""
    settings = ["data.test=[]", "data.test_strips=[]", "export=false", f"data.folds={folds}", *overrides]
    n_trained = first or folds
    return [run_once(out / f"fold{k}", "train", f"data.fold={k}", *settings) for k in range(n_trained)]


def read_joined(runs: list[Path], file_name: str) -> pd.DataFrame:
    return pd.concat([pd.read_csv(run / file_name) for run in runs])


def print_beat_table(runs: list[Path], split: str, rows: list[BeatRow]) -> None:
    """Print the gross scores from all leads and from one, with beats where the detector found them."""
    records = read_joined(runs, "records.csv").query("positions == 'detected'")
    print_headings("", "Se, all leads", "+P", "F1", "Se, one lead", "+P", "F1")
    for row in rows:
        is_of_class = records["class"] == row.label
        is_of_records = records["record"].str.contains(row.record_pattern)
        chosen = records[is_of_class & is_of_records]
        if row.as_bxb_maps:
            all_leads = gross_cells(in_split(chosen, f"{split}/bxb"))
            one_lead = ["", "", ""]
        else:
            all_leads = gross_cells(in_split(chosen, split))
            one_lead = gross_cells(in_split(chosen, f"{split}/one_lead"))
        print_row(row.words, *all_leads, *one_lead)

    fibrillation = read_joined(runs, "fibrillation.csv")
    all_leads = gross_cells(in_split(fibrillation, split), _DURATIONS)
    one_lead = gross_cells(in_split(fibrillation, f"{split}/one_lead"), _DURATIONS)
    print_row("Fibrillation, by duration", *all_leads, *one_lead)


def in_split(table: pd.DataFrame, split: str) -> pd.DataFrame:
    return table[table["split"] == split]


def print_strip_table(runs: list[Path]) -> None:
    groups = summarise_strips(read_joined(runs, "strips.csv"))
    print_headings("Data", "Measure", "Strips", "Result")
    for row in _STRIP_ROWS:
        group = groups.loc[row.source, row.label]
        value = group[row.column]
        is_count = row.column.endswith("beats")
        result = f"{value:.2f}" if is_count else f"{value:.1%}"
        print_row(f"`{row.source}`", row.words, f"{group['strips']:.0f}", result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["cross-validate", "test"])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("outputs/holter"))
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--first", type=int, help="train only so many of the folds")
    arguments = parser.parse_intermixed_args()

    if arguments.what == "test":
        runs = [run_once(arguments.out / "test", "evaluate", "run=holter")]
        print_beat_table(runs, "test", _TEST_ROWS)
    else:
        runs = fold_runs(arguments.out, arguments.overrides, arguments.folds, arguments.first)
        print_beat_table(runs, "val", _HELD_OUT_ROWS)
    print()
    print_strip_table(runs)


if __name__ == "__main__":
    main()
