"""Gross statistics: counts are added over the records before they are divided."""

import numpy as np
import pandas as pd

OUTCOMES = ["true_positives", "false_negatives", "false_positives"]


def gross_percent(rows: pd.DataFrame, columns: list[str] = OUTCOMES) -> np.ndarray:
    """Return the sensitivity, positive predictivity and F1."""
    hits, missed, false = rows[columns].sum()
    return 100 * hits / np.maximum([hits + missed, hits + false, hits + (missed + false) / 2], 1)
