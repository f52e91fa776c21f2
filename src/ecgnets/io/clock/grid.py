"""Lay a table's rows on an even grid of samples, at the times that the file gives them.

The stamps fall into runs, between which time was lost. One line of time against row is fitted to them all, with an
offset for each run; its slope gives the rate. If the stamps stay near that line, each row is one sample. If they
drift from it by more than a sample, the clock wanders, and the rows are interpolated onto the grid.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.clock.names import UnusableTimes, is_time_name, stated_seconds
from ecgnets.io.clock.order import in_order
from ecgnets.io.clock.rate import Measured, settle_rate, unit_of_epoch, unit_of_step
from ecgnets.io.clock.runs import Knots, Run, read_run
from ecgnets.io.clock.stamps import Stamps, find_stamps
from ecgnets.io.lead import Piece, Pieces, ReadSamples
from ecgnets.io.limits import check_extent
from ecgnets.io.spool import Samples, Spool, blocks

# A wandering clock is followed in stretches so many times as long as its jitter.
_STRETCH_JITTERS = 400
# The shortest and the longest stretch.
_STRETCH_S = (0.5, 20.0)
# The fewest packets in a stretch.
_FEWEST_PACKETS = 4
# No clock's count is larger, and squares of larger ones would overflow.
_LARGEST_TIME = 1e30
# Times that stray from their line by less than this share of a step were computed, and not measured.
_COMPUTED_SHARE = 1e-6
# The slope is never trusted to a smaller share than this.
_LEAST_DOUBT = 1e-9


@dataclass(frozen=True)
class Grid:
    """The rate in Hz, the runs of rows, and the rows' order in time if it is not that of the file."""

    fs: float
    runs: list[Run]
    order: np.ndarray | None = None
    is_jittery: bool = False

    def __len__(self) -> int:
        return self.runs[-1].sample + self.runs[-1].n_samples

    @property
    def duration_s(self) -> float:
        return len(self) / self.fs

    def reader(self, values: Samples) -> ReadSamples:
        """Return what reads a column of the table on this grid, with NaN where time was lost."""
        if self.order is not None:
            values = values[:][self.order]
        return Pieces([Piece(run.sample, run.n_samples, partial(read_run, values, run)) for run in self.runs])


class _Line(NamedTuple):
    """The line of time against row, in the column's own unit.

    Attributes:
        step: Its slope, which all runs share.
        offsets: Each run's time at row 0.
        residuals: How late each stamp is.
        first_rows: The row at which each run begins.
        n_rows: The rows in each run.
    """

    step: float
    offsets: np.ndarray
    residuals: np.ndarray
    first_rows: np.ndarray
    n_rows: np.ndarray


class _Stretches(NamedTuple):
    """For each stretch of a run: the run's index, the stretch's middle row, and its median residual."""

    runs: np.ndarray
    rows: np.ndarray
    drifts: np.ndarray


class _Draft(NamedTuple):
    """A `Run` before its start is rounded to a sample."""

    start: float
    n_samples: int
    row: int
    n_rows: int
    knots: Knots | None = None


def even_grid(fs: float, n_rows: int) -> Grid:
    """Return the grid on which each row is one sample."""
    return Grid(fs, [Run(sample=0, n_samples=n_rows, row=0, n_rows=n_rows)])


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
    is_number = column.dtype.kind in "iuf"
    elapsed, first_time = _elapsed(column, origin)
    ordered = in_order(elapsed, witness, is_counter=is_number and not is_time_name(label))
    stamps = find_stamps(ordered.times)
    line = _fit(stamps, len(ordered.times))

    known_unit_s = _known_unit(label, first_time, line.step) if is_number else 1.0
    unit_s = known_unit_s or unit_of_step(source, label, line.step, fs)
    check_extent(source, np.ptp(stamps.times) / line.step, 1 / (line.step * unit_s))

    stretches = _stretches(stamps, line, unit_s)
    measured = _measure(stamps, line, stretches, unit_s, is_unit_known=known_unit_s is not None)
    rate, spacing = settle_rate(source, label, measured, fs)
    if ordered.restarts:
        _warn_of_restarts(source, label, ordered.restarts)

    drafts = _wandering_runs(line, stretches, spacing) if measured.wanders else _steady_runs(line, spacing)
    zero = drafts[0].start if origin is None else min(drafts[0].start, 0.0)
    is_jittery = stamps.jitter > line.step / 2 or stamps.packet > 1
    return Grid(float(rate), _placed(drafts, zero), ordered.order, is_jittery)


def _elapsed(column: Samples, origin: np.ndarray | None) -> tuple[Samples, float]:
    """Return the times since the origin as floats, and the origin if it is a number. Dates give seconds."""
    if origin is None:
        origin = _first_time(column)
    elapsed = Spool()
    if column.dtype.kind in "mM":
        for block in blocks(column):
            elapsed.append((block - origin) / np.timedelta64(1, "s"))
        return elapsed.finished(), 0.0

    first_time = float(origin[0])
    for block in blocks(column):
        times = block.astype(float)
        if (abs(times) > _LARGEST_TIME).any():
            raise UnusableTimes("are too large to be times")
        elapsed.append(times - first_time)
    return elapsed.finished(), first_time


def _first_time(column: Samples) -> np.ndarray:
    """Return the first time that is not missing, as an array of one."""
    for block in blocks(column):
        present = block[np.isfinite(block)]
        if len(present):
            return present[:1]
    return column[:1]


def _known_unit(label: str, first_time: float, step: float) -> float | None:
    """Return the seconds in a column's unit, if its label or the size of its times shows it."""
    return stated_seconds(label) or unit_of_epoch(first_time, step)


def _fit(stamps: Stamps, total_rows: int) -> _Line:
    """Fit one slope to all the runs by least squares, and give each run its median offset."""
    n_stamps = np.diff(stamps.firsts, append=len(stamps.rows))

    def centred(values: np.ndarray) -> np.ndarray:
        run_means = np.add.reduceat(values, stamps.firsts) / n_stamps
        return values - np.repeat(run_means, n_stamps)

    rows = centred(stamps.rows)
    times = centred(stamps.times)
    step = stamps.step  # which must do if every run has a single stamp
    if rows.any():
        step = float(rows @ times / (rows @ rows))
    if not step > 1 / _LARGEST_TIME:
        raise UnusableTimes("are unevenly spaced")

    lateness = stamps.times - step * stamps.rows
    offsets = _medians(lateness, stamps.firsts)
    residuals = lateness - np.repeat(offsets, n_stamps)
    first_rows = np.append(0, stamps.rows[stamps.firsts[1:]])
    return _Line(step, offsets, residuals, first_rows, n_rows=np.diff(first_rows, append=total_rows))


def _medians(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the median of each group of values. The groups begin at the indices ``firsts``."""
    sizes = np.diff(firsts, append=len(values))
    groups = np.repeat(np.arange(len(firsts)), sizes)
    ordered = values[np.lexsort((values, groups))]
    lower_middle = ordered[firsts + (sizes - 1) // 2]
    upper_middle = ordered[firsts + sizes // 2]
    return (lower_middle + upper_middle) / 2


def _stretches(stamps: Stamps, line: _Line, unit_s: float) -> _Stretches:
    """Cut each run into equal stretches, long enough for the jitter to average out."""
    rate = 1 / (line.step * unit_s)
    stretch_s = np.clip(_STRETCH_JITTERS * stamps.jitter * unit_s, *_STRETCH_S)
    stretch_rows = max(stretch_s * rate, _FEWEST_PACKETS * stamps.packet)
    n_stretches = np.maximum(line.n_rows // stretch_rows, 1)

    # The run of each stamp, and its stretch within that run.
    run = np.searchsorted(line.first_rows, stamps.rows, "right") - 1
    stretch = (stamps.rows - line.first_rows[run]) * n_stretches[run] // line.n_rows[run]
    begins_run = np.diff(run, prepend=-1) != 0
    begins_stretch = np.diff(stretch, prepend=-1) != 0
    starts = np.flatnonzero(begins_run | begins_stretch)
    return _Stretches(run[starts], _medians(stamps.rows, starts), _medians(line.residuals, starts))


def _measure(
    stamps: Stamps, line: _Line, stretches: _Stretches, unit_s: float, *, is_unit_known: bool
) -> Measured:
    """Sum up how well the stamps follow their line, and so how far its slope can be trusted."""
    # How far the stamps stray from the line bounds the share by which its slope may be off.
    distances = abs(line.residuals)
    stray = min(distances.max(), 2 * np.quantile(distances, 0.9))
    longest_run = line.step * line.n_rows.max()
    return Measured(
        step=line.step,
        unit_s=unit_s,
        is_unit_known=is_unit_known,
        doubt=max(2 * stray / longest_run, _LEAST_DOUBT),
        is_computed=stray < _COMPUTED_SHARE * line.step,
        wanders=abs(stretches.drifts).max() > max(line.step, 2 * stamps.jitter),
    )


def _steady_runs(line: _Line, spacing: float) -> list[_Draft]:
    """Return runs in which each row is one sample. ``spacing`` is the time from one sample to the next."""
    starts = (line.offsets + line.step * line.first_rows) / spacing
    runs = zip(starts.tolist(), line.first_rows.tolist(), line.n_rows.tolist(), strict=True)
    return [_Draft(start, n_rows, row, n_rows) for start, row, n_rows in runs]


def _wandering_runs(line: _Line, stretches: _Stretches, spacing: float) -> list[_Draft]:
    """Return runs that have a knot in the middle of each stretch."""
    times = line.offsets[stretches.runs] + line.step * stretches.rows + stretches.drifts
    samples = times / spacing
    pace = line.step / spacing
    edges = np.searchsorted(stretches.runs, np.arange(len(line.first_rows) + 1))

    drafts = []
    for run, first_row in enumerate(line.first_rows.tolist()):
        in_run = slice(edges[run], edges[run + 1])
        middles = Knots(samples[in_run], stretches.rows[in_run] - first_row)
        drafts.append(_run_through(middles, first_row, int(line.n_rows[run]), pace))
    return drafts


def _run_through(middles: Knots, first_row: int, n_rows: int, pace: float) -> _Draft:
    """Extend a run's knots to its first row and its last. ``pace`` is the usual number of samples a row."""
    paces = np.array([pace])
    if len(middles.rows) > 1:
        paces = np.clip(np.diff(middles.samples) / np.diff(middles.rows), pace / 2, pace * 2)

    # Before the first knot and after the last, the clock keeps the pace that it has there.
    last_row = n_rows - 1
    rows_after = last_row - middles.rows[-1]
    at_first_row = middles.samples[0] - middles.rows[0] * paces[0]
    at_last_row = middles.samples[-1] + rows_after * paces[-1]
    samples = np.maximum.accumulate([at_first_row, *middles.samples, at_last_row])

    start = samples[0]
    knots = Knots(samples - start, np.array([0, *middles.rows, last_row]))
    n_samples = round(samples[-1] - start) + 1
    return _Draft(start, n_samples, first_row, n_rows, knots)


def _placed(drafts: list[_Draft], zero: float) -> list[Run]:
    """Round each run's start to a sample, counted from ``zero``. No run begins before the last has ended."""
    runs = []
    end = 0
    for start, n_samples, row, n_rows, knots in drafts:
        sample = max(round(start - zero), end)
        if knots:
            knots = Knots(knots.samples + start - zero - sample, knots.rows)
        runs.append(Run(sample, n_samples, row, n_rows, knots))
        end = sample + n_samples
    return runs


def _warn_of_restarts(source: object, label: str, restarts: tuple[int, ...]) -> None:
    warnings.warn(
        f"{source}: the times in column '{label}' start again {len(restarts)} time(s), first at data row "
        f"{restarts[0] + 1}. A short missing stretch stands for each break, so later times are "
        "not the file's. Export each block on its own if they matter.",
        EcgnetsWarning,
        stacklevel=3,
    )
