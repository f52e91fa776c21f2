"""The tables of docs/beats.md for `holter`.

    python -m benchmarks.holter_scores cross-validate [OVERRIDE ...]
    python -m benchmarks.holter_scores test

Runs are kept in outputs/holter, or in ``--out``, and one that is there is not repeated.
"""

import argparse
import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.gross import OUTCOMES, gross_percent
from ecgnets.cli import main
from ecgnets.datamodules.holter.strip_report import summarise_strips

OUT = Path("outputs/holter")
# Each is a group of `summarise_strips`, a column of it, and the words for both.
_STRIP_ROWS = [
    ("challenge-2017", "normal", "not_n", "Normal strips with a beat that is not N"),
    ("challenge-2017", "normal", "beats", "Beats in a normal strip"),
    ("challenge-2017", "noisy", "v_beats", "V beats in a noisy strip"),
    ("challenge-2017", "afib", "afib", "Fibrillation strips found"),
    ("challenge-2017", "normal", "afib", "Normal strips called fibrillation"),
    ("challenge-2017", "other", "afib", "Other strips called fibrillation"),
    ("ecg-arrhythmia", "sinus_tachycardia", "s_share", "Beats called S in sinus tachycardia"),
    ("ecg-arrhythmia", "afib", "s_share", "Beats called S in fibrillation"),
    ("ecg-arrhythmia", "aflutter", "s_share", "Beats called S in flutter"),
    ("ecg-arrhythmia", "early_beats", "early", "Strips with early beats in which one is found"),
    ("ptb-xl", "early_beats", "early", "Strips with early beats in which one is found"),
]


def run_once(folder: Path, *arguments: str) -> Path:
    if not (folder / "metrics.json").exists():
        with contextlib.redirect_stdout(sys.stderr):
            if main([*arguments, "experiment=holter", "figures=false", f"hydra.run.dir={folder}"]):
                raise SystemExit(1)
    return folder


def fold_runs(out: Path, overrides: Sequence[str], folds: int, first: int | None) -> list[Path]:
    """Train a model for each fold of the training patients, or for the ``first`` few, and return the runs' folders."""
    untested = ["data.test=[]", "data.test_strips=[]", "export=false", f"data.folds={folds}", *overrides]
    return [run_once(out / f"fold{k}", "train", f"data.fold={k}", *untested) for k in range(first or folds)]


def gross(rows: pd.DataFrame, columns: list[str] = OUTCOMES) -> str:
    """Sensitivity, positive predictivity and F1 in percent, as cells of a table."""
    return " | ".join(f"{value:.1f}" for value in gross_percent(rows, columns))


def print_tables(runs: list[Path], split: str, rows: dict[str, tuple[str, str]]) -> None:
    """``rows`` maps each row's words to its class and a pattern of its records."""
    records, rhythms, strips = (
        pd.concat([pd.read_csv(run / f"{name}.csv") for run in runs])
        for name in ("records", "fibrillation", "strips")
    )
    records = records.query("positions == 'detected'")
    print("| | Se, all leads | +P | F1 | Se, one lead | +P | F1 |\n" + "|---" * 7 + "|")
    for words, (label, pattern) in rows.items():
        chosen = records[(records["class"] == label) & records["record"].str.contains(pattern)]
        views = [f"{split}/bxb"] if "bxb" in words else [split, f"{split}/one_lead"]
        scores = " | ".join(gross(chosen[chosen["split"] == view]) for view in views)
        print(f"| {words} | {scores} |" + " | | |" * (2 - len(views)))
    cells = (
        gross(rhythms[rhythms["split"] == view], ["both_s", "missed_s", "false_s"])
        for view in (split, f"{split}/one_lead")
    )
    print(f"| Fibrillation, by duration | {' | '.join(cells)} |")
    print("\n| Data | Measure | Strips | Result |\n|---|---|---|---|")
    groups = summarise_strips(strips)
    for source, label, column, words in _STRIP_ROWS:
        group = groups.loc[source, label]
        value = f"{group[column]:.2f}" if column.endswith("beats") else f"{group[column]:.1%}"
        print(f"| `{source}` | {words} | {group['strips']:.0f} | {value} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["cross-validate", "test"])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=OUT)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--first", type=int, help="train only so many of the folds")
    arguments = parser.parse_intermixed_args()
    if arguments.what == "test":
        of_ds2 = {label: (label, "") for label in "VS"} | {
            "S without record 232": ("S", "/(?!232)"),
            "S as `bxb` maps it": ("S", ""),
            "F": ("F", ""),
        }
        print_tables([run_once(arguments.out / "test", "evaluate", "run=holter")], "test", of_ds2)
    else:
        held_out = {f"{label} in `{name}`": (label, name) for name in ("svdb", "mitdb") for label in "VS"} | {
            "S in `svdb` without record 865": ("S", "svdb/(?!865)"),
            "Q in `mitdb`": ("Q", "mitdb"),
        }
        print_tables(
            fold_runs(arguments.out, arguments.overrides, arguments.folds, arguments.first), "val", held_out
        )
