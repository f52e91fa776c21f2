"""``ecgnets compare``: the differences between two runs' metrics, with intervals from a paired bootstrap."""

import argparse
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.errors import EcgnetsWarning

if TYPE_CHECKING:
    from rich.table import Table

    from ecgnets.training.comparison import Comparison

# With fewer, the percentiles of a bootstrap cover the truth much less often than they claim.
_FEWEST_PATIENTS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("a", metavar="RUN_A", type=Path, help="the folder of a run, or one that holds a run for each seed")
    add("b", metavar="RUN_B", type=Path, help="the same. Differences are RUN_B minus RUN_A")
    add("--split", choices=("test", "val"), help="default: test, or val if neither run was tested")
    add("--out", metavar="FILE", type=Path, help="write the table as CSV too")


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console

    from ecgnets.io.output import columns_of, write_table
    from ecgnets.training.comparison import DRAWS, Difference, compare_runs, runs_in

    runs_a = runs_in(arguments.a)
    runs_b = runs_in(arguments.b)
    comparisons, left_out = compare_runs(runs_a, runs_b, arguments.split)

    print(f"A: {_describe_side(arguments.a, len(runs_a))}")
    print(f"B: {_describe_side(arguments.b, len(runs_b))}")
    for comparison in comparisons:
        Console(highlight=False).print(_table(comparison))
    print(f"Intervals are from {DRAWS:,} paired draws. A * marks those without 0: one in 20, by chance.")
    if min(len(runs_a), len(runs_b)) == 1:
        print("They compare these trained models, and leave out what another seed would give.")
    if left_out:
        print(f"Not compared, since one side lacks them: {', '.join(left_out)}.")
    _warn_if_too_few(comparisons)

    if arguments.out:
        rows: list[Difference] = []
        for comparison in comparisons:
            rows += comparison.differences
        write_table(columns_of(rows, Difference._fields), arguments.out)
    return 0


def _describe_side(folder: Path, n_runs: int) -> str:
    from ecgnets.training.hydra.ranking import rests_on_simulation

    text = str(folder)
    if n_runs > 1:
        text += f", the mean of {n_runs} runs"
    if rests_on_simulation(folder):
        text += " (simulated data)"
    return text


def _warn_if_too_few(comparisons: list["Comparison"]) -> None:
    smallest = min(comparisons, key=lambda comparison: comparison.size)
    if smallest.size < _FEWEST_PATIENTS:
        too_few = f"{smallest.size} {smallest.units} in {smallest.name}"
        warnings.warn(f"With {too_few}, the intervals are too narrow to trust.", EcgnetsWarning, stacklevel=2)


def _table(comparison: "Comparison") -> "Table":
    """Return a row for each metric, with a star where its interval leaves out 0."""
    from rich.text import Text

    from ecgnets.training.scoring import new_table

    title = f"{comparison.name}: {comparison.size:,} {comparison.units}"
    table = new_table(title, "metric", "A", "B", "B - A", "95% interval", "")
    for row in comparison.differences:
        # As `Text`, brackets in a metric's name are not taken for rich's markup.
        metric = Text(row.metric.removeprefix(f"{comparison.name}/"))
        interval = "-" if math.isnan(row.low) else f"{row.low:+.3f} to {row.high:+.3f}"
        star = "*" if row.low > 0 or row.high < 0 else ""
        table.add_row(metric, f"{row.a:.3f}", f"{row.b:.3f}", f"{row.difference:+.3f}", interval, star)
    return table
