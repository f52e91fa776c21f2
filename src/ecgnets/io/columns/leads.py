"""Turn the named columns of any table into leads, on the grid that its best time column implies.

The columns are sorted into clocks, row numbers, signals and words. The clocks are ranked, and tried in turn until one
gives a grid. If none does, the rows are taken as evenly spaced at the rate that was given.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.grid import Grid, even_grid, grid_of
from ecgnets.io.clock.jumps import Jumps, find_jumps
from ecgnets.io.clock.names import HEAD_ROWS, UnusableTimes, is_counter_name, is_ramp, is_time_name
from ecgnets.io.columns.streams import Column, Stream, Words, split_streams
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels
from ecgnets.io.spool import Samples, slice_of
from ecgnets.io.units import FS_OPTION, split_unit

# A packet counter places each lost row, so it is preferred to jittery stamps that agree with it this well.
_AGREEMENT_S = 0.5
# An unnamed column that rises from above this holds the time since 1970, wherever it stands.
_RECENT_EPOCH_S = 1e9
# A counter that wraps reaches at least the one, and stays below the other.
_WRAPPING_RANGE = (4, 2**32)
# More than this share of its steps are the same.
_COUNTING_SHARE = 0.97


class _Table(NamedTuple):
    """A table's columns, by what they hold."""

    times: list[Column]
    row_numbers: list[Column]
    signals: list[Column]
    words: list[tuple[str, Words]]


def required_rate(source: object, fs: float | None, why: str = "the sampling rate is unknown") -> float:
    """Return the rate that the user gave, or ask for it."""
    if fs is None:
        raise EcgnetsError(f"{source}: {why}. Give the rate in Hz with {FS_OPTION}.")
    return fs


def leads_of_columns(
    source: object, columns: Sequence[tuple[str, Samples | Words]], fs: float | None
) -> list[Lead]:
    """Return a lead for each numeric column that is neither a time nor a row number.

    Where a column of words says to which signal each row belongs, return a lead for each signal.
    """
    check_channels(source, len(columns))
    table = _sorted_columns(columns)
    n_rows = len(table.signals[0].values) if table.signals else 0
    if not n_rows:
        return []

    times = _best_clock_first(source, table.times)
    streams = split_streams(times, table.signals, table.words)
    is_plain_table = len(streams) == 1 and len(streams[0].witness) == n_rows
    if not is_plain_table:
        return _leads_of_streams(source, streams, times, fs)

    # Row numbers give no rate, but with one they show which rows were lost.
    counters = list(table.row_numbers)
    if fs:
        counters += filter(_is_wrapping_counter, table.signals)
    return _leads(streams[0], _table_grid(source, streams[0], counters, fs))


def _sorted_columns(columns: Sequence[tuple[str, Samples | Words]]) -> _Table:
    """Sort the columns by what they hold. Those of free text are left out."""
    table = _Table(times=[], row_numbers=[], signals=[], words=[])
    for index, (label, values) in enumerate(columns):
        may_number_rows = len(columns) > 1 and (index == 0 or is_counter_name(label))
        if isinstance(values, Words):
            table.words.append((label, values))
        elif _is_clock(label, values):
            table.times.append(Column(label, values))
        elif values.dtype.kind not in "iuf":
            continue
        elif not label and _is_time_since_1970(values):
            table.times.append(Column("time", values))
        elif may_number_rows and is_ramp(values):
            table.row_numbers.append(Column(label, values))
        else:
            table.signals.append(Column(label, values))
    return table


def _is_clock(label: str, values: Samples) -> bool:
    """Tell whether a column holds times, by its type or by its name."""
    if values.dtype.kind in "mM":
        return True
    if not is_time_name(label):
        return False
    # "s" can stand for signal as well as seconds, and "ECG time series" is no time.
    is_ambiguous = label == "s" or kind_of(label, None) is Kind.ECG
    if is_ambiguous and values.dtype.kind in "iuf":
        return is_ramp(values)
    return True


def _is_time_since_1970(values: Samples) -> bool:
    starts_recently = (values[:1] > _RECENT_EPOCH_S).any()
    return bool(starts_recently and is_ramp(values))


def _leads(stream: Stream, grid: Grid) -> list[Lead]:
    """Return a lead for each of a stream's signals, on this grid."""
    leads = []
    for label, values in stream.signals:
        name, unit = split_unit(label)
        leads.append(Lead(name, grid.fs, len(grid), grid.reader(values), unit))
    return leads


def _table_grid(source: object, stream: Stream, counters: list[Column], fs: float | None) -> Grid:
    """Return the grid of the times, or that of a counter if there are none or they jitter."""
    grid = _grid(source, stream.times or counters, stream.witness, fs)
    if stream.times and counters and fs and grid.is_jittery:
        with _without_warnings():
            counted = _grid(source, counters, stream.witness, fs)
        if abs(counted.duration_s - grid.duration_s) < _AGREEMENT_S:
            return counted
    return grid


def _leads_of_streams(
    source: object, streams: list[Stream], times: list[Column], fs: float | None
) -> list[Lead]:
    """Return the streams' leads, which all count their time from the table's first row."""
    origins = _first_times(times)
    longest = max(len(stream.witness) for stream in streams)
    leads = []
    for stream in streams:
        n_rows = len(stream.witness)
        rate = fs / stream.stride if fs else fs
        is_ecg = kind_of(*split_unit(stream.signals[0].label)) is Kind.ECG
        if n_rows == longest or (is_ecg and n_rows > 1):
            leads += _leads(stream, _grid(source, stream.times, stream.witness, rate, origins))
        else:
            leads += _side_leads(source, stream, rate, origins)
    return leads


def _side_leads(
    source: object, stream: Stream, fs: float | None, origins: dict[str, np.ndarray]
) -> list[Lead]:
    """Read a signal such as a heart rate or a battery level. It keeps its own pace, and must not cost the recording."""
    rate = None if stream.times else fs
    with _without_warnings():
        try:
            return _leads(stream, _grid(source, stream.times, stream.witness, rate, origins))
        except EcgnetsError:
            leads = _leads(stream, even_grid(1.0, len(stream.witness)))
            leads[-1].why_set_aside = "has no steady rate"
            return leads


@contextmanager
def _without_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EcgnetsWarning)
        yield


def _first_times(clocks: list[Column]) -> dict[str, np.ndarray]:
    """Return each clock's first time by its label, as an array of one, or an empty array if it has none."""
    first_times = {}
    for label, values in clocks:
        head = values[:HEAD_ROWS]
        if head.dtype.kind in "iufmM":
            first_times[label] = head[np.isfinite(head)][:1]
    return first_times


def _grid(
    source: object,
    clocks: list[Column],
    witness: Samples,
    fs: float | None,
    origins: dict[str, np.ndarray] | None = None,
) -> Grid:
    """Return the grid of the first clock that gives one, or else an even grid at ``fs``."""
    problem = "the sampling rate is unknown"
    for label, values in clocks:
        origin = origins.get(label) if origins else None
        if origin is not None and not len(origin):
            origin = None
        try:
            return grid_of(source, label, values, witness, fs, origin)
        except UnusableTimes as error:
            problem = f"the sampling rate does not follow from column '{label}', whose times {error}"
            if fs and error.is_suspect:
                message = f"{source}: the times in column '{label}' {error}; rows are taken as evenly spaced."
                warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return even_grid(required_rate(source, fs, problem), len(witness))


class _Clock(NamedTuple):
    column: Column
    jumps: Jumps

    def rank(self) -> tuple[bool, float, int]:
        """The smallest is the best: no step of whole hours, then even steps, then few jumps."""
        return bool(self.jumps.hours), _unevenness(self.column.values), self.jumps.count


def _best_clock_first(source: object, columns: list[Column]) -> list[Column]:
    """Rank the clocks, and warn of those that step by whole hours."""
    clocks = [_Clock(column, find_jumps(column.label, column.values)) for column in columns]
    clocks.sort(key=_Clock.rank)
    for clock in clocks:
        if clock.jumps.hours:
            _warn_of_hours(source, clock, followed=clocks[0])
    return [clock.column for clock in clocks]


def _warn_of_hours(source: object, clock: _Clock, followed: _Clock) -> None:
    row, hours = clock.jumps.hours[0]
    label = clock.column.label
    message = (
        f"column '{label}' steps by {hours:+d} h at data row {row + 1}, as at a change of daylight saving"
    )
    if followed.jumps.hours:
        outcome = (
            "No other clock is steady, so that is taken for a break. If the recording went on, remove the "
            f"column and give {FS_OPTION}."
        )
    else:
        outcome = f"Column '{followed.column.label}' does not, and is followed."
    warnings.warn(f"{source}: {message}. {outcome}", EcgnetsWarning, stacklevel=3)


def _unevenness(values: Samples) -> float:
    """Return the share of a clock's steps that are off by more than half of the usual one.

    By this, a sensor's own clock comes before that of the phone which received its packets.
    """
    head = values[:HEAD_ROWS]
    if head.dtype.kind not in "iufmM":
        return np.inf
    times = head[np.isfinite(head)]
    if times.dtype.kind in "mM":
        times = times.astype(np.int64)
    steps = np.diff(times.astype(float) / 4)  # quartered, so that no difference overflows
    usual = np.median(steps) if len(steps) else 0.0
    if not usual > 0:
        return 1.0
    is_uneven = abs(steps - usual) > usual / 2
    return round(float(np.mean(is_uneven)), 3)


def _is_wrapping_counter(column: Column) -> bool:
    """Tell whether a column is named as a counter, and counts the rows up to a power of two, over and over."""
    if not is_counter_name(column.label):
        return False
    head = slice_of(column.values, 0, HEAD_ROWS)
    if len(head) < 2 or not np.isfinite(head).all():
        return False
    lowest_top, limit = _WRAPPING_RANGE
    if head.min() < 0 or not lowest_top <= head.max() < limit:
        return False

    modulus = 2 ** np.ceil(np.log2(head.max() + 1))
    steps = np.diff(head) % modulus
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(steps == usual) > _COUNTING_SHARE)
