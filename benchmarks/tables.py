"""Print the Markdown tables of the docs, and work out the cells that several of them have."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecgnets.beats.ec57 import measures

# The counts in a run's records.csv.
OUTCOMES = ("true_positives", "false_negatives", "false_positives")


def print_headings(*headings: str) -> None:
    """Begin a table."""
    print_row(*headings)
    print("|---" * len(headings) + "|")


def print_row(*cells: object) -> None:
    """Print a row at once, since the next may take minutes."""
    closed_cells = [" |" if cell == "" else f" {cell} |" for cell in cells]
    print("|" + "".join(closed_cells), flush=True)


def gross_percent(records: pd.DataFrame, columns: Sequence[str] = OUTCOMES) -> np.ndarray:
    """Return the sensitivity, positive predictivity and F1 in percent, or 0 where there is nothing to count.

    They are gross statistics: the counts are added over the records before they are divided. ``columns`` name
    the hits, the misses and the false findings.
    """
    hits, missed, false = records[list(columns)].sum()
    annotated = hits + missed
    found = hits + false
    mean_of_both = hits + (missed + false) / 2
    return 100 * hits / np.maximum([annotated, found, mean_of_both], 1)


def gross_cells(records: pd.DataFrame, columns: Sequence[str] = OUTCOMES) -> list[str]:
    """Return `gross_percent` as three cells."""
    return [f"{percent:.1f}" for percent in gross_percent(records, columns)]


def f1_cell(tally: np.ndarray, label: str) -> str:
    """Return the F1 of one class in an EC57 tally, in percent."""
    f1 = measures(tally, label)["f1"]
    return f"{100 * f1:.1f}"
