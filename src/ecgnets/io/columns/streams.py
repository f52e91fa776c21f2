"""Part the signals of a log in which each row belongs to only one of them.

A long table has one column of values, and a key column that names or numbers the signal of each row. A sparse table has
a column for each signal, but fills a slow one only in every n-th row, or gives each signal rows of its own.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import HEAD_ROWS
from ecgnets.io.spool import Samples, blocks, selected
from ecgnets.io.units import is_other_quantity, millivolts_per, split_unit

# A column of more different words than this holds remarks, and names no signals.
MOST_WORDS = 64
# A key of words has one in at least this share of its rows.
_KEYED_SHARE = 0.9
# A key of numbers has at most so many, and none above this.
_MOST_NUMBERED_CHANNELS = 16
# A signal fills every n-th row only if it does so for more steps than this.
_FEWEST_STRIDES = 8
# What a key column is called.
_KEY = re.compile(
    r"(?i)((data|signal|sensor|channel|lead)[ _]?)?"
    r"(source|channel|signal|sensor|lead|stream|variable|parameter|metric|measurement|type)([ _]?(name|id))?"
)


@dataclass(frozen=True)
class Words:
    """A column of words, as an index into ``names`` for each row, or -1 where it is empty."""

    codes: Samples
    names: list[str]


class Column(NamedTuple):
    """A column of numbers or of times."""

    label: str
    values: Samples


@dataclass(frozen=True)
class Stream:
    """Signals that share their rows, and the time columns of those rows. ``stride`` divides a stated rate."""

    times: list[Column]
    signals: list[Column]
    stride: int = 1

    @property
    def witness(self) -> Samples:
        """The first signal's values, which stand for all the rows."""
        return self.signals[0].values


def split_streams(times: list[Column], signals: list[Column], words: list[tuple[str, Words]]) -> list[Stream]:
    """Return one stream for an ordinary table, and one for each signal of a long or a sparse one."""
    if len(signals) == 2:
        for numbers, values in (signals, signals[::-1]):
            numbered = _numbered_key(numbers)
            if numbered:
                return _by_key(times, values, numbered, units=None)

    may_be_ecg = [column for column in signals if _kind(column.label) is not Kind.OTHER]
    if len(may_be_ecg) == 1:
        (values,) = may_be_ecg
        for label, key in words:
            if _is_key(label, key, values.label):
                return _by_key(times, values, key, _column_of_units(words, key))
    return _by_presence(times, signals)


def _kind(label: str) -> Kind:
    return kind_of(*split_unit(label))


def _is_key(label: str, key: Words, value_label: str) -> bool:
    """Tell whether a column of words says to which signal each value belongs."""
    head = key.codes[:HEAD_ROWS]
    if np.mean(head >= 0) < _KEYED_SHARE or kind_of(label, None) is Kind.OTHER:
        return False
    is_named_as_key = bool(_KEY.fullmatch(label))
    ecg_is_listed = Kind.ECG in map(_kind, key.names)

    # Beside a column named ECG, words such as "rest" and "run" describe its samples.
    if _kind(value_label) is Kind.ECG:
        return is_named_as_key and ecg_is_listed and len(key.names) > 1
    if is_named_as_key:
        return ecg_is_listed or _is_interleaved(head)
    # Single letters, such as the V of a beat's label, are too easily taken for leads.
    return ecg_is_listed and any(len(name) > 1 for name in key.names)


def _is_interleaved(codes: np.ndarray) -> bool:
    """Tell whether the codes take turns, and do not each come in one or two blocks."""
    n_changes = np.count_nonzero(np.diff(codes))
    return bool(n_changes > 2 * len(np.unique(codes)))


def _numbered_key(column: Column) -> Words | None:
    """Return a column of channel numbers, which take their turns, as a key."""
    if not _KEY.fullmatch(column.label):
        return None
    head = column.values[:HEAD_ROWS]
    numbers, counts = np.unique(head, return_counts=True)
    are_few = 1 < len(numbers) <= _MOST_NUMBERED_CHANNELS
    are_small = np.isin(numbers, np.arange(_MOST_NUMBERED_CHANNELS + 1)).all()
    if not (are_few and are_small and _is_interleaved(head)):
        return None
    if np.ptp(counts) > len(head) / 20:  # every channel has about as many rows
        return None
    highest = int(numbers[-1])
    return Words(column.values, [f"{column.label} {number}" for number in range(highest + 1)])


def _column_of_units(words: list[tuple[str, Words]], key: Words) -> Words | None:
    """Return the first column of words, other than the key, that names a unit."""
    for _, column in words:
        has_units = any(millivolts_per(name) or is_other_quantity(name) for name in column.names)
        if has_units and column is not key:
            return column
    return None


def _by_key(times: list[Column], values: Column, key: Words, units: Words | None) -> list[Stream]:
    """Give each of the key's signals its own rows. Its unit is that of its first row, or else of the values."""
    streams = []
    for code, name in enumerate(key.names):
        samples = _rows_of(values.values, key, code)
        if not len(samples):
            continue

        _, unit = split_unit(values.label)
        if units:
            (unit_code,) = _rows_of(units.codes, key, code)[:1]
            if unit_code >= 0:
                unit = units.names[int(unit_code)]
        clocks = [Column(clock.label, _rows_of(clock.values, key, code)) for clock in times]
        streams.append(Stream(clocks, [Column(_with_unit(name, unit), samples)]))
    return streams


def _rows_of(column: Samples, key: Words, code: int) -> Samples:
    """Return a column's values in the rows where the key has this code."""
    return selected(column, (block == code for block in blocks(key.codes)))


def _with_unit(name: str, unit: str | None) -> str:
    """Return a label such as ``ECG (mV)``, if the unit is a known one and the name has none of its own."""
    label = f"{name} ({unit})"
    _, known_unit = split_unit(label)
    _, unit_in_name = split_unit(name)
    return label if known_unit and not unit_in_name else name


def _by_presence(times: list[Column], signals: list[Column]) -> list[Stream]:
    """Give a signal rows of its own if it fills every n-th row, or just those that the others leave empty."""
    masks = [np.isfinite(column.values[:HEAD_ROWS]) for column in signals]
    if len(signals) < 2 or all(map(np.all, masks)):
        return [Stream(times, signals)]

    is_present = np.array(masks)
    is_other = np.array([_kind(column.label) is Kind.OTHER for column in signals])
    strides = [1 if other else _stride(mask) for mask, other in zip(is_present, is_other, strict=True)]
    take_turns = bool(times) and _take_turns(is_present[~is_other], is_present[is_other])
    if not take_turns and max(strides) == 1:
        return [Stream(times, signals)]

    streams = []
    for signal, stride in zip(signals, strides, strict=True):
        if take_turns or stride > 1:
            streams.append(_on_its_own_rows(times, signal, stride))
        else:
            streams.append(Stream(times, [signal]))
    return streams


def _take_turns(ecg_is_present: np.ndarray, other_is_present: np.ndarray) -> bool:
    """Tell whether two groups of signals both have rows, and share none. Each mask is (signals, rows)."""
    has_ecg = ecg_is_present.any(axis=0)
    has_other = other_is_present.any(axis=0)
    has_both = has_ecg & has_other
    return bool(has_ecg.any() and has_other.any() and not has_both.any())


def _on_its_own_rows(times: list[Column], signal: Column, stride: int) -> Stream:
    """Return one signal and its times, without the rows that belong to other signals."""
    if times:  # they give the rate, and show any loss
        stride = 1

    def thinned(column: Column) -> Column:
        return Column(column.label, selected(column.values, _kept_rows(signal.values, stride)))

    return Stream([thinned(clock) for clock in times], [thinned(signal)], stride)


def _stride(is_present: np.ndarray) -> int:
    """Return n if a signal fills exactly every n-th row, and otherwise 1."""
    steps = np.diff(np.flatnonzero(is_present))
    is_regular = len(steps) > _FEWEST_STRIDES and (steps == steps[0]).all()
    return int(steps[0]) if is_regular else 1


def _kept_rows(values: Samples, stride: int) -> Iterator[np.ndarray]:
    """Yield a mask for each block: of the filled rows or, with a stride, of every n-th row, filled or not."""
    first_filled = int(np.isfinite(values[:HEAD_ROWS]).argmax())
    row = -first_filled
    for block in blocks(values):
        if stride == 1:
            yield np.isfinite(block)
        else:
            yield np.arange(row, row + len(block)) % stride == 0
        row += len(block)
