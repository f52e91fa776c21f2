"""Turn a clock's step into a sampling rate: find the unit of its times, and weigh it against a rate that was given."""

import math
import warnings
from typing import NamedTuple

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.clock.names import (
    LIKELY_RATES_HZ,
    TIME_UNITS,
    UnusableTimes,
    is_counter_name,
    is_in_ticks,
    is_time_name,
)
from ecgnets.io.units import FS_OPTION

# Seconds since 1970, or since 2000 as Polar counts them. A time of this size shows its own unit.
_EPOCH_S = (5e8, 4e9)
# A real clock is within this share of its nominal rate.
_NOMINAL_SHARE = 0.05
# A step that was rounded for print is within this share of the true one.
_ROUNDED_SHARE = 1e-3
_MOST_RATE_DECIMALS = 6


class Measured(NamedTuple):
    """What a column of times says of the rate.

    Attributes:
        step: The time from row to row, in the column's own unit.
        unit_s: The seconds in that unit.
        is_unit_known: Whether the column shows its unit, so that it was not guessed from the step.
        doubt: The share by which the step may be off.
        is_computed: Whether the times were computed from a row number, and so say nothing of the recorder's clock.
        wanders: Whether the clock drifts from an even one by more than a sample.
    """

    step: float
    unit_s: float
    is_unit_known: bool
    doubt: float
    is_computed: bool
    wanders: bool


def settle_rate(source: object, label: str, measured: Measured, fs: float | None) -> tuple[float, float]:
    """Return the rate in Hz, and the time from one sample to the next in the column's own unit.

    A given ``fs`` is kept if the times bear it out. If they do not, they win, unless their unit was only a guess.
    """
    rate = 1 / (measured.step * measured.unit_s)
    if fs is not None:
        tolerance = _ROUNDED_SHARE if measured.is_computed else measured.doubt
        agrees = math.isclose(fs, rate, rel_tol=tolerance)
        is_near = math.isclose(fs, rate, rel_tol=_NOMINAL_SHARE)
        if agrees or (measured.wanders and is_near):
            return fs, measured.step if measured.is_computed else 1 / (fs * measured.unit_s)

        is_true_rate_of_device = is_near and not measured.is_computed
        if not (measured.is_unit_known or is_true_rate_of_device):
            _warn(source, f"column '{label}' implies {rate:.6g} Hz, but {fs:g} Hz is used, as given.")
            return fs, measured.step

    rounded = _roundest(rate, measured.doubt)
    return rounded, 1 / (rounded * measured.unit_s)


def unit_of_epoch(start: float, step: float) -> float | None:
    """Return the unit, in seconds, in which the first time is a recent date and the step gives a likely rate."""
    earliest_s, latest_s = _EPOCH_S
    for unit_s in TIME_UNITS:
        if earliest_s < start * unit_s < latest_s and _is_likely(step * unit_s):
            return unit_s
    return None


def unit_of_step(source: object, label: str, step: float, fs: float | None) -> float:
    """Guess the unit, in seconds, of a column that shows none: by the given rate, or else by a likely one."""
    if fs and (is_counter_name(label) or is_in_ticks(label)):
        return 1 / (fs * step)
    if is_in_ticks(label):
        raise UnusableTimes("are in ticks of an unknown length")
    if fs:
        return _unit_nearest_to_rate(step, fs)
    if math.isclose(step, 1):
        raise UnusableTimes("could be milliseconds or row numbers")

    for unit_s, name in TIME_UNITS.items():
        if not _is_likely(step * unit_s):
            continue
        is_plainly_seconds = unit_s == 1 and is_time_name(label)
        if not is_plainly_seconds:
            column = f"column '{label}'" if label else "the first column"
            message = f"{column} is taken for time in {name}, which gives {1 / (step * unit_s):.6g} Hz."
            _warn(source, f"{message} If that is wrong, give {FS_OPTION}.")
        return unit_s
    raise UnusableTimes("have no unit")


def _unit_nearest_to_rate(step: float, fs: float) -> float:
    """Return the unit of time, or the length of a sample, that brings the step nearest to this rate."""

    def mismatch(unit_s: float) -> float:
        return abs(math.log(step * unit_s * fs))

    return min((*TIME_UNITS, 1 / fs), key=mismatch)


def _roundest(rate: float, doubt: float) -> float:
    """Return the roundest rate within that share of this one: 360 Hz rather than 359.9997."""
    for decimals in range(_MOST_RATE_DECIMALS + 1):
        rounded = round(rate, decimals)
        if rounded and abs(rounded / rate - 1) <= doubt:
            return rounded
    return rate


def _is_likely(step_s: float) -> bool:
    lowest_hz, highest_hz = LIKELY_RATES_HZ
    return lowest_hz <= 1 / step_s <= highest_hz


def _warn(source: object, message: str) -> None:
    warnings.warn(f"{source}: {message}", EcgnetsWarning, stacklevel=3)
