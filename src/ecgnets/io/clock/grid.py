"""Lay a table's rows on an even grid of samples, at the times that the file gives them.

The stamps fall into runs, between which time was lost. One line of time against row is fitted to them all, with an
offset for each run; its slope gives the rate. If the stamps stay near that line, each row is one sample. If they
drift from it by more than a sample, the clock wanders, and the rows are interpolated onto the grid.
"""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.clock.names import (
    LIKELY_RATES_HZ,
    TIME_UNITS,
    UnusableTimes,
    is_counter_name,
    is_in_ticks,
    is_time_name,
    stated_seconds,
)
from ecgnets.io.clock.order import in_order
from ecgnets.io.clock.stamps import Stamps, find_stamps
from ecgnets.io.lead import Piece, Pieces, ReadSamples
from ecgnets.io.limits import check_extent
from ecgnets.io.spool import Samples, Spool, blocks, slice_of
from ecgnets.io.units import FS_OPTION

# Seconds since 1970, or since 2000 as Polar counts them. A time of this size shows its own unit.
_EPOCH_S = (5e8, 4e9)
# A real clock is within this share of its nominal rate, and a step that was rounded for print within that.
_NOMINAL_SHARE = 0.05
_ROUNDED_SHARE = 1e-3
# A wandering clock is followed in stretches of these lengths: the longer, the more it jitters.
_STRETCH_S = (0.5, 20.0)
_STRETCH_JITTERS = 400
_FEWEST_PACKETS = 4
_MOST_RATE_DECIMALS = 6
# No clock's count is larger, and squares of larger ones would overflow.
_LARGEST_TIME = 1e30


@dataclass(frozen=True)
class Run:
    """Unbroken rows, and their place on the grid. ``knots`` map samples to rows where the clock wanders."""

    sample: int
    n_samples: int
    row: int
    n_rows: int
    knots: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Grid:
    """The rate in Hz, the runs of rows, and the rows' order in time if it is not that of the file."""

    fs: float
    runs: list[Run]
    order: np.ndarray | None = None
    is_jittery: bool = False

    def __len__(self) -> int:
        return self.runs[-1].sample + self.runs[-1].n_samples

    def reader(self, values: Samples) -> ReadSamples:
        """Return what reads a column of the table on this grid, with NaN where time was lost."""
        values = values if self.order is None else values[:][self.order]
        return Pieces(
            [Piece(run.sample, run.n_samples, partial(_read_run, values, run)) for run in self.runs]
        )


def even_grid(fs: float, n_rows: int) -> Grid:
    return Grid(fs, [Run(0, n_rows, 0, n_rows)])


def grid_of(
    source: object, label: str, column: Samples, witness: Samples, fs: float | None, origin: np.ndarray | None
) -> Grid:
    """Return the grid that a column of times implies.

    Args:
        witness: One of the table's signals.
        fs: The rate that the header or the user gave, if any.
        origin: The time of sample 0 as an array of one, if it is not the first time in the column.

    Raises:
        UnusableTimes: If the column gives no rate.
    """
    if len(column) < 2 or column.dtype.kind not in "iufmM":
        raise UnusableTimes("cannot be read", is_suspect=False)
    elapsed, start = _elapsed(column, origin)
    ordered = in_order(elapsed, witness, is_counter=column.dtype.kind in "iuf" and not is_time_name(label))
    stamps = find_stamps(ordered.times)
    step, offsets, residuals = _fit(stamps)
    unit = 1.0 if column.dtype.kind in "mM" else stated_seconds(label) or _unit_of_epoch(start, step)
    is_stated = unit is not None
    unit = unit or _unit_of_step(source, label, step, fs)
    rate = 1 / (step * unit)
    check_extent(source, np.ptp(stamps.times) / step, rate)

    firsts = np.append(0, stamps.rows[stamps.firsts[1:]])
    counts = np.diff(firsts, append=len(ordered.times))
    stretch_s = np.clip(_STRETCH_JITTERS * stamps.jitter * unit, *_STRETCH_S)
    stretch_rows = max(stretch_s * rate, _FEWEST_PACKETS * stamps.packet)
    knot_runs, knot_rows, drifts = _drifts(stamps, residuals, firsts, counts, stretch_rows)
    wanders = abs(drifts).max() > max(step, 2 * stamps.jitter)
    # How far the stamps stray from the line bounds the share by which its slope may be off.
    stray = min(abs(residuals).max(), 2 * np.quantile(abs(residuals), 0.9))
    doubt = max(2 * stray / (step * counts.max()), 1e-9)
    # Times that were computed from a row number say nothing of the recorder's clock.
    is_computed = stray < 1e-6 * step
    is_near = fs is not None and math.isclose(fs, rate, rel_tol=_NOMINAL_SHARE)
    agrees = fs is not None and math.isclose(fs, rate, rel_tol=_ROUNDED_SHARE if is_computed else doubt)
    # The spacing is the time from one sample to the next, in the column's own unit.
    if fs and (agrees or (wanders and is_near)):
        spacing = step if is_computed else 1 / (fs * unit)
    elif fs is None or is_stated or (is_near and not is_computed):
        fs = _roundest(rate, doubt)
        spacing = 1 / (fs * unit)
    else:
        _warn(source, f"column '{label}' implies {rate:.6g} Hz, but {fs:g} Hz is used, as given.")
        spacing = step
    if ordered.restarts:
        _warn(
            source,
            f"the times in column '{label}' start again {len(ordered.restarts)} time(s), first at data row "
            f"{ordered.restarts[0] + 1}. A short missing stretch stands for each break, so later times are "
            "not the file's. Export each block on its own if they matter.",
        )

    knot_times = offsets[knot_runs] + step * knot_rows + drifts
    if wanders:
        runs = _wandering_runs(firsts, counts, knot_runs, knot_rows, knot_times / spacing, step / spacing)
    else:
        starts = ((offsets + step * firsts) / spacing).tolist()
        runs = [
            _Draft(start, count, row, count)
            for start, row, count in zip(starts, firsts.tolist(), counts.tolist(), strict=True)
        ]
    zero = runs[0].start if origin is None else min(runs[0].start, 0.0)
    is_jittery = stamps.jitter > step / 2 or stamps.packet > 1
    return Grid(float(fs), _placed(runs, zero), ordered.order, is_jittery)


class _Draft(NamedTuple):
    """A `Run` before its start is rounded to a sample."""

    start: float
    n_samples: int
    row: int
    n_rows: int
    knots: tuple[np.ndarray, np.ndarray] | None = None


def _roundest(rate: float, doubt: float) -> float:
    """The roundest rate within that share of this one: 360 Hz rather than 359.9997."""
    for decimals in range(_MOST_RATE_DECIMALS + 1):
        rounded = round(rate, decimals)
        if rounded and abs(rounded / rate - 1) <= doubt:
            return rounded
    return rate


def _placed(drafts: list[_Draft], zero: float) -> list[Run]:
    runs = []
    end = 0
    for start, n_samples, row, n_rows, knots in drafts:
        sample = max(round(start - zero), end)
        if knots:
            knot_samples, knot_rows = knots
            knots = (knot_samples + start - zero - sample, knot_rows)
        runs.append(Run(sample, n_samples, row, n_rows, knots))
        end = sample + n_samples
    return runs


def _elapsed(column: Samples, origin: np.ndarray | None) -> tuple[Samples, float]:
    """Return the times since the origin as floats, and the origin if it is a number."""
    if origin is None:
        origin = next((x[:1] for block in blocks(column) if len(x := block[np.isfinite(block)])), column[:1])
    is_number = column.dtype.kind in "iuf"
    elapsed = Spool()
    for block in blocks(column):
        if is_number and (abs(block.astype(float)) > _LARGEST_TIME).any():
            raise UnusableTimes("are too large to be times")
        elapsed.append(
            block.astype(float) - float(origin[0]) if is_number else (block - origin) / np.timedelta64(1, "s")
        )
    return elapsed.finished(), float(origin[0]) if is_number else 0.0


def _fit(stamps: Stamps) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit one slope to all the runs. Return it, each run's time at row 0, and each stamp's residual."""
    sizes = np.diff(stamps.firsts, append=len(stamps.rows))

    def centred(values: np.ndarray) -> np.ndarray:
        run_means = np.add.reduceat(values, stamps.firsts) / sizes
        return values - np.repeat(run_means, sizes)

    rows = centred(stamps.rows)
    times = centred(stamps.times)
    step = float(rows @ times / (rows @ rows)) if rows.any() else stamps.step
    if not step > 1 / _LARGEST_TIME:
        raise UnusableTimes("are unevenly spaced")
    lateness = stamps.times - step * stamps.rows
    offsets = _medians(lateness, stamps.firsts)
    return step, offsets, lateness - np.repeat(offsets, sizes)


def _medians(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    sizes = np.diff(firsts, append=len(values))
    ordered = values[np.lexsort((values, np.repeat(np.arange(len(firsts)), sizes)))]
    return (ordered[firsts + (sizes - 1) // 2] + ordered[firsts + sizes // 2]) / 2


def _drifts(
    stamps: Stamps, residuals: np.ndarray, firsts: np.ndarray, counts: np.ndarray, stretch_rows: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the runs into stretches. Return the run, the middle row and the median residual of each."""
    run = np.searchsorted(firsts, stamps.rows, "right") - 1
    n_stretches = np.maximum(counts // stretch_rows, 1)
    stretch = (stamps.rows - firsts[run]) * n_stretches[run] // counts[run]
    starts = np.flatnonzero((np.diff(run, prepend=-1) != 0) | (np.diff(stretch, prepend=-1) != 0))
    return run[starts], _medians(stamps.rows, starts), _medians(residuals, starts)


def _wandering_runs(
    firsts: np.ndarray,
    counts: np.ndarray,
    runs: np.ndarray,
    rows: np.ndarray,
    samples: np.ndarray,
    pace: float,
) -> list[_Draft]:
    """Return runs that pass through the knots, which are ``rows`` and the ``samples`` at which they fall."""
    drafts: list[_Draft] = []
    edges = np.searchsorted(runs, np.arange(len(firsts) + 1))
    for first, count, low, high in zip(firsts.tolist(), counts.tolist(), edges, edges[1:], strict=False):
        knot_rows = rows[low:high] - first
        knot_samples = samples[low:high]
        paces = np.array([pace])
        if len(knot_rows) > 1:
            paces = np.clip(np.diff(knot_samples) / np.diff(knot_rows), pace / 2, pace * 2)
        # Before the first knot and after the last, the clock keeps the pace that it has there.
        at_first_row = knot_samples[0] - knot_rows[0] * paces[0]
        at_last_row = knot_samples[-1] + (count - 1 - knot_rows[-1]) * paces[-1]
        places = np.maximum.accumulate([at_first_row, *knot_samples, at_last_row])
        knots = (places - places[0], np.array([0, *knot_rows, count - 1]))
        drafts.append(_Draft(places[0], round(places[-1] - places[0]) + 1, first, count, knots))
    return drafts


def _read_run(values: Samples, run: Run, start: int, stop: int) -> np.ndarray:
    if run.knots is None:
        return slice_of(values, run.row + start, run.row + stop)
    places = np.interp(np.arange(start, stop), *run.knots)
    rows = places.astype(np.int64)
    low = max(rows[0] - 1, 0)
    high = min(rows[-1] + 3, run.n_rows)
    near = slice_of(values, run.row + low, run.row + high)
    a, b, c, d = (near[np.clip(rows + shift, low, high - 1) - low] for shift in (-1, 0, 1, 2))
    # Catmull and Rom's cubic. Straight lines between samples would blunt the R peaks.
    x = places - rows
    linear = c - a
    quadratic = 2 * a - 5 * b + 4 * c - d
    cubic = 3 * (b - c) + d - a
    return b + x * (linear + x * (quadratic + x * cubic)) / 2


def _is_likely(step_s: float) -> bool:
    return LIKELY_RATES_HZ[0] <= 1 / step_s <= LIKELY_RATES_HZ[1]


def _unit_of_epoch(start: float, step: float) -> float | None:
    return next(
        (x for x in TIME_UNITS if _EPOCH_S[0] < start * x < _EPOCH_S[1] and _is_likely(step * x)), None
    )


def _unit_of_step(source: object, label: str, step: float, fs: float | None) -> float:
    if fs and (is_counter_name(label) or is_in_ticks(label)):
        return 1 / (fs * step)
    if is_in_ticks(label):
        raise UnusableTimes("are in ticks of an unknown length")
    if fs:
        return min((*TIME_UNITS, 1 / fs), key=lambda unit: abs(math.log(step * unit * fs)))
    if math.isclose(step, 1):
        raise UnusableTimes("could be milliseconds or row numbers")
    for unit, name in TIME_UNITS.items():
        if _is_likely(step * unit):
            if unit != 1 or not is_time_name(label):
                column = f"column '{label}'" if label else "the first column"
                message = f"{column} is taken for time in {name}, which gives {1 / (step * unit):.6g} Hz."
                _warn(source, f"{message} If that is wrong, give {FS_OPTION}.")
            return unit
    raise UnusableTimes("have no unit")


def _warn(source: object, message: str) -> None:
    warnings.warn(f"{source}: {message}", EcgnetsWarning, stacklevel=3)
