"""Turn the named columns of any table into leads, on the grid that its best time column implies."""

import warnings
from collections.abc import Sequence

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.grid import Grid, even_grid, grid_of
from ecgnets.io.clock.jumps import find_jumps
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
    times = []
    ramps = []
    signals = []
    words = []
    for index, (label, values) in enumerate(columns):
        if isinstance(values, Words):
            words.append((label, values))
            continue
        is_numeric = values.dtype.kind in "iuf"
        # "s" can stand for signal as well as seconds, and "ECG time series" is no time.
        is_doubtful = is_numeric and (label == "s" or kind_of(label, None) is Kind.ECG)
        if values.dtype.kind in "mM" or (is_time_name(label) and (not is_doubtful or is_ramp(values))):
            times.append((label, values))
        elif is_numeric and not label and (values[:1] > _RECENT_EPOCH_S).any() and is_ramp(values):
            times.append(("time", values))
        elif is_numeric and len(columns) > 1 and (index == 0 or is_counter_name(label)) and is_ramp(values):
            ramps.append((label, values))
        elif is_numeric:
            signals.append((label, values))
    if not signals or not len(signals[0][1]):
        return []
    times = _best_clock_first(source, times)
    streams = split_streams(times, signals, words)
    if len(streams) == 1 and len(streams[0].signals[0][1]) == len(signals[0][1]):
        # Row numbers give no rate, but with one they show which rows were lost.
        counters = ramps + [x for x in signals if fs and is_counter_name(x[0]) and _is_wrapping(x[1])]
        return _leads(streams[0], _table_grid(source, streams[0], counters, fs))
    return _leads_of_streams(source, streams, times, fs)


def _leads(stream: Stream, grid: Grid) -> list[Lead]:
    named = [(*split_unit(label), values) for label, values in stream.signals]
    return [Lead(name, grid.fs, len(grid), grid.reader(values), unit) for name, unit, values in named]


def _table_grid(source: object, stream: Stream, counters: list[Column], fs: float | None) -> Grid:
    grid = _grid(source, stream.times or counters, stream.signals[0][1], fs)
    if stream.times and counters and fs and grid.is_jittery:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgnetsWarning)
            counted = _grid(source, counters, stream.signals[0][1], fs)
        if abs(len(counted) / counted.fs - len(grid) / grid.fs) < _AGREEMENT_S:
            return counted
    return grid


def _leads_of_streams(
    source: object, streams: list[Stream], times: list[Column], fs: float | None
) -> list[Lead]:
    """Return the streams' leads, which all count their time from the table's first row."""
    origins = {
        label: head[np.isfinite(head)][:1]
        for label, values in times
        if (head := values[:HEAD_ROWS]).dtype.kind in "iufmM"
    }
    longest = max(len(stream.signals[0][1]) for stream in streams)
    leads = []
    for stream in streams:
        label, values = stream.signals[0]
        kind = kind_of(*split_unit(label))
        if len(values) == longest or (kind is Kind.ECG and len(values) > 1):
            leads += _leads(stream, _grid(source, stream.times, values, fs and fs / stream.stride, origins))
            continue
        # A heart rate or a battery level keeps its own pace, and must not cost the recording.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgnetsWarning)
            try:
                rate = None if stream.times else fs and fs / stream.stride
                leads += _leads(stream, _grid(source, stream.times, values, rate, origins))
            except EcgnetsError:
                leads += _leads(stream, even_grid(1.0, len(values)))
                leads[-1].why_set_aside = "has no steady rate"
    return leads


def _grid(
    source: object,
    clocks: list[Column],
    witness: Samples,
    fs: float | None,
    origins: dict[str, np.ndarray] | None = None,
) -> Grid:
    problem = "the sampling rate is unknown"
    for label, values in clocks:
        origin = (origins or {}).get(label)
        try:
            return grid_of(
                source, label, values, witness, fs, origin if origin is not None and len(origin) else None
            )
        except UnusableTimes as error:
            problem = f"the sampling rate does not follow from column '{label}', whose times {error}"
            if fs and error.is_suspect:
                message = f"{source}: the times in column '{label}' {error}; rows are taken as evenly spaced."
                warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return even_grid(required_rate(source, fs, problem), len(witness))


def _best_clock_first(source: object, clocks: list[Column]) -> list[Column]:
    """Rank the clocks, and warn of those that step by whole hours."""
    if not clocks:
        return []
    found = [(clock, find_jumps(*clock)) for clock in clocks]
    found.sort(key=lambda pair: (bool(pair[1].hours), _unevenness(pair[0][1]), pair[1].count))
    (followed, _), of_followed = found[0]
    for (label, _), jumps in found:
        if not jumps.hours:
            continue
        row, hours = jumps.hours[0]
        outcome = (
            "No other clock is steady, so that is taken for a break. If the recording went on, remove the "
            f"column and give {FS_OPTION}."
            if of_followed.hours
            else f"Column '{followed}' does not, and is followed."
        )
        message = (
            f"column '{label}' steps by {hours:+d} h at data row {row + 1}, as at a change of daylight saving"
        )
        warnings.warn(f"{source}: {message}. {outcome}", EcgnetsWarning, stacklevel=2)
    return [clock for clock, _ in found]


def _unevenness(values: Samples) -> float:
    """Rank clocks, so that a sensor's own comes before that of the phone which received its packets."""
    head = values[:HEAD_ROWS]
    if head.dtype.kind not in "iufmM":
        return np.inf
    head = head[np.isfinite(head)]
    steps = np.diff((head.astype(np.int64) if head.dtype.kind in "mM" else head).astype(float) / 4)
    if not len(steps) or not (usual := np.median(steps)) > 0:
        return 1.0
    return round(float(np.mean(abs(steps - usual) > usual / 2)), 3)


def _is_wrapping(values: Samples) -> bool:
    """Tell whether a column counts the rows up to a power of two, over and over."""
    head = slice_of(values, 0, HEAD_ROWS)
    if len(head) < 2 or not np.isfinite(head).all():
        return False
    if head.min() < 0 or not 4 <= head.max() < 2**32:
        return False
    modulus = 2 ** np.ceil(np.log2(head.max() + 1))
    steps = np.diff(head) % modulus
    return bool(np.median(steps) > 0 and np.mean(steps == np.median(steps)) > 0.97)
