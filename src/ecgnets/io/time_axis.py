"""Turn named columns into leads, with the sampling rate and the gaps that a time column shows."""

import math
import re
import warnings
from functools import partial

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead import Lead, Pieces
from ecgnets.io.lead_names import Kind, kind_of
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.units import FS_OPTION, split_unit

_SECONDS = {
    1.0: "s sec secs second seconds sek sekunden с сек",
    1e-3: "ms msec millis millisecond milliseconds мс",
    1e-6: "us µs μs usec micros microseconds",
    1e-9: "ns nanoseconds",
    60.0: "min minutes",
    3600.0: "h hours",
}
_SECONDS_PER = {word: size for size, words in _SECONDS.items() for word in words.split()}
_TIME_WORD = re.compile(r"^t$|^ts$|^tm$|time|elapsed|^date$|zeit|^temps$|tiempo|tempo|время|時間|时间")
_COUNTER = re.compile(
    r"(?i)(sample|index|idx|n|no|nr|row|frame|counter|unnamed)[\W_]*(s|no|nr|n|num\w*|index|\d+)?\W*"
)
# Less than a factor of a thousand apart, so that only one unit of time can fit.
_LIKELY_RATES_HZ = (40, 25_000)
# How far a row's time may stray from an even grid. Wireless recorders stamp rows as they arrive.
_JITTER_S = 0.1

Column = tuple[str, np.ndarray]


def is_time_name(name: str) -> bool:
    """Tell whether a column of this name holds times."""
    words = _words(name)
    return any(_TIME_WORD.search(word) for word in words) or (len(words) == 1 and words[0] in _SECONDS_PER)


def is_ramp(values: np.ndarray) -> bool:
    """Tell whether a column rises steadily from its start, as times and row numbers do and no ECG does."""
    steps = np.diff(values[:5000].astype(float))
    if len(steps) < 8 or not np.isfinite(steps).all():
        return False
    usual = np.median(steps)
    return bool(usual > 0 and steps.min() >= 0 and np.mean(abs(steps - usual) <= usual) > 0.9)


def required_rate(source: object, fs: float | None, why: str = "the sampling rate is unknown") -> float:
    """Return the rate that the user gave, or ask for it."""
    if fs is None:
        raise EcgnetsError(f"{source}: {why}. Give the rate in Hz with {FS_OPTION}.")
    return fs


def slice_of(array: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return a float64 copy of these samples, in which infinities count as missing."""
    values = np.array(array[start:stop], dtype=float)
    values[np.isinf(values)] = np.nan
    return values


def leads_of_columns(source: object, columns: list[Column], fs: float | None) -> list[Lead]:
    """Return a lead for each numeric column that is neither a time nor a row number."""
    check_channels(source, len(columns))
    times, ramps, signals = [], [], []
    for index, (label, values) in enumerate(columns):
        is_numeric = values.dtype.kind in "iuf"
        # "s" can stand for signal as well as seconds, and "ECG time series" is no time.
        is_doubtful = is_numeric and (label == "s" or kind_of(label, None) is Kind.ECG)
        if values.dtype.kind in "mM" or (is_time_name(label) and (not is_doubtful or is_ramp(values))):
            times.append((label, values))
        elif (
            is_numeric and len(columns) > 1 and (index == 0 or _COUNTER.fullmatch(label)) and is_ramp(values)
        ):
            ramps.append((label, values))
        elif is_numeric:
            signals.append((label, values))
    if not signals or not len(signals[0][1]):
        return []

    length = len(signals[0][1])
    runs = [(0, 0, length)]
    problem = "the sampling rate is unknown"
    # Row numbers give no rate, but with one they show which rows were lost.
    for label, values in times or ramps:
        try:
            fs, runs = _grid(source, label, values, fs)
            break
        except _UnusableTimes as error:
            problem = f"the sampling rate does not follow from column '{label}', whose times {error}"
            if fs and error.is_suspect:
                message = f"{source}: the times in column '{label}' {error}; rows are taken as evenly spaced."
                warnings.warn(message, EcgnetsWarning, stacklevel=2)
    rate = required_rate(source, fs, problem)
    leads = []
    for label, values in signals:
        name, unit = split_unit(label)
        pieces = [
            (sample, count, partial(slice_of, values[row : row + count])) for sample, row, count in runs
        ]
        read = Pieces(pieces) if len(pieces) > 1 else pieces[0][2]
        leads.append(Lead(name, rate, sum(pieces[-1][:2]), read, unit))
    return leads


class _UnusableTimes(Exception):
    def __init__(self, why: str, *, is_suspect: bool = True) -> None:
        super().__init__(why)
        self.is_suspect = is_suspect


def _grid(
    source: object, label: str, values: np.ndarray, fs: float | None
) -> tuple[float, list[tuple[int, int, int]]]:
    """Return the rate, and each unbroken run of rows: its first sample, its first row and its length."""
    times, unit = _elapsed(label, values)
    steps = np.diff(times)
    if steps.min() < 0:
        raise _UnusableTimes(f"go backwards at data row {int(np.argmax(steps < 0)) + 2}")
    # Rounded times step unevenly (3, 3, 2 ms at 360 Hz), so a gap is measured against the longer steps.
    long_step = np.quantile(steps, 0.9, method="lower")
    if long_step == 0:
        raise _UnusableTimes("are too coarse", is_suspect=False)
    is_gap = steps > 1.5 * long_step
    if is_gap.sum() > max(3, len(steps) / 50):
        is_gap = steps > 2.5 * long_step
    firsts = np.concatenate([[0], np.flatnonzero(is_gap) + 1])
    counts = np.diff(firsts, append=len(times))
    step, stray = _fit_step(times, firsts, counts)
    is_stated = unit is not None
    unit = unit or _unit_of_step(source, label, step, fs)
    if stray * unit > max(_JITTER_S, step * unit) or len(firsts) > max(4, len(steps) / 20):
        raise _UnusableTimes("are unevenly spaced")

    rate = 1 / (step * unit)
    doubt = max(2 * stray / (step * counts.max()), 1e-9)
    agrees = fs is not None and math.isclose(fs, rate, rel_tol=max(doubt, 1e-3))
    if fs is None or (is_stated and not agrees):
        # The roundest rate that the times allow: 360 Hz rather than 359.9997.
        fs = next((r for n in range(7) if abs((r := round(rate, n)) / rate - 1) <= doubt), rate)
    elif not agrees:
        message = f"{source}: column '{label}' implies {rate:.6g} Hz, but {fs:g} Hz is used, as given."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    check_extent(source, times[-1] / step, fs)
    skipped = np.cumsum(np.round(steps[is_gap] / step) - 1)
    samples = firsts + np.concatenate([[0], skipped]).astype(np.int64)
    return float(fs), list(zip(samples.tolist(), firsts.tolist(), counts.tolist(), strict=True))


def _elapsed(label: str, values: np.ndarray) -> tuple[np.ndarray, float | None]:
    """Return the times since the first row, and the seconds in their unit if that is stated."""
    if len(values) < 2 or values.dtype.kind not in "iufmM":
        raise _UnusableTimes("cannot be read", is_suspect=False)
    if not np.isfinite(values).all():
        raise _UnusableTimes(f"are missing in data row {int(np.argmin(np.isfinite(values))) + 1}")
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s"), 1.0
    unit = next((_SECONDS_PER[word] for word in reversed(_words(label)) if word in _SECONDS_PER), None)
    return values.astype(float) - float(values[0]), unit


def _fit_step(times: np.ndarray, firsts: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Fit one slope to all the runs. Return it, and the furthest that a row strays from its line."""
    rows = np.arange(len(times)) - np.repeat(firsts + (counts - 1) / 2, counts)
    centred = times - np.repeat(np.add.reduceat(times, firsts) / counts, counts)
    step = float(rows @ centred / (rows @ rows))
    return step, float(abs(centred - step * rows).max())


def _unit_of_step(source: object, label: str, step: float, fs: float | None) -> float:
    if fs:
        units = (1.0, 1e-3, 1e-6, 1e-9, 1 / fs)
        return min(units, key=lambda unit: abs(math.log(step * unit * fs)))
    if math.isclose(step, 1):
        raise _UnusableTimes("could be milliseconds or row numbers")
    for unit, name in ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")):
        if _LIKELY_RATES_HZ[0] <= (rate := 1 / (step * unit)) <= _LIKELY_RATES_HZ[1]:
            if unit != 1 or not is_time_name(label):
                column = f"column '{label}'" if label else "the first column"
                message = f"{source}: {column} is taken for time in {name}, which gives {rate:.6g} Hz."
                warnings.warn(f"{message} If that is wrong, give {FS_OPTION}.", EcgnetsWarning, stacklevel=2)
            return unit
    raise _UnusableTimes("have no unit")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())
