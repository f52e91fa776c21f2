"""A run of unbroken rows on the grid of samples, and how a column is read along it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnets.io.spool import Samples, slice_of


class Knots(NamedTuple):
    """Samples of a run and the rows that fall at them, both from the run's start. Straight lines join them."""

    samples: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Run:
    """Unbroken rows, and their place on the grid. It has ``knots`` only where the clock wanders."""

    sample: int
    n_samples: int
    row: int
    n_rows: int
    knots: Knots | None = None


def read_run(values: Samples, run: Run, start: int, stop: int) -> np.ndarray:
    """Return a column's samples from ``start`` to ``stop``, both counted from the run's first."""
    if run.knots is None:
        return slice_of(values, run.row + start, run.row + stop)

    places = np.interp(np.arange(start, stop), run.knots.samples, run.knots.rows)
    rows = places.astype(np.int64)
    # Each sample needs one row before its own, and two after it.
    low = max(rows[0] - 1, 0)
    high = min(rows[-1] + 3, run.n_rows)
    needed = slice_of(values, run.row + low, run.row + high)

    def neighbour(shift: int) -> np.ndarray:
        return needed[np.clip(rows + shift, low, high - 1) - low]

    return _catmull_rom(neighbour(-1), neighbour(0), neighbour(1), neighbour(2), fraction=places - rows)


def _catmull_rom(
    before: np.ndarray, left: np.ndarray, right: np.ndarray, after: np.ndarray, fraction: np.ndarray
) -> np.ndarray:
    """Interpolate from ``left`` to ``right`` with a cubic. Straight lines between samples would blunt the R peaks."""
    linear = right - before
    quadratic = 2 * before - 5 * left + 4 * right - after
    cubic = 3 * (left - right) + after - before
    slope = linear + fraction * (quadratic + fraction * cubic)
    return left + fraction * slope / 2
