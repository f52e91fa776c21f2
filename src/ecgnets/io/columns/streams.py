"""Part the signals of a log in which each row belongs to only one of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import HEAD_ROWS
from ecgnets.io.spool import Samples, blocks, selected
from ecgnets.io.units import is_other_quantity, millivolts_per, split_unit

# A column of more different words than this holds remarks, and names no signals.
MOST_WORDS = 64
_KEY = re.compile(
    r"(?i)((data|signal|sensor|channel|lead)[ _]?)?"
    r"(source|channel|signal|sensor|lead|stream|variable|parameter|metric|measurement|type)([ _]?(name|id))?"
)


@dataclass(frozen=True)
class Words:
    """A column of words, as an index into ``names`` for each row, or -1 where it is empty."""

    codes: Samples
    names: list[str]


Column = tuple[str, Samples]


@dataclass(frozen=True)
class Stream:
    """Signals that share their rows, and the time columns of those rows. ``stride`` divides a stated rate."""

    times: list[Column]
    signals: list[Column]
    stride: int = 1


def split_streams(times: list[Column], signals: list[Column], words: list[tuple[str, Words]]) -> list[Stream]:
    """Return one stream for an ordinary table, and one for each signal of a long or a sparse one."""
    for index, (label, values) in enumerate(signals):
        if len(signals) == 2 and _KEY.fullmatch(label) and (key := _numbered(values, label)):
            return _by_key(times, signals[1 - index], key, [])
    unexplained = [column for column in signals if kind_of(*split_unit(column[0])) is not Kind.OTHER]
    if len(unexplained) == 1:
        for label, key in words:
            if _is_key(label, key, unexplained[0][0]):
                return _by_key(times, unexplained[0], key, [other for _, other in words])
    return _by_presence(times, signals)


def _is_key(label: str, key: Words, value_label: str) -> bool:
    if np.mean(key.codes[:HEAD_ROWS] >= 0) < 0.9 or kind_of(label, None) is Kind.OTHER:
        return False
    kinds = {kind_of(*split_unit(name)) for name in key.names}
    # Beside a column named ECG, words such as "rest" and "run" describe its samples.
    if kind_of(*split_unit(value_label)) is Kind.ECG:
        return Kind.ECG in kinds and len(key.names) > 1 and bool(_KEY.fullmatch(label))
    if _KEY.fullmatch(label) and _is_interleaved(key.codes[:HEAD_ROWS]):
        return True
    return Kind.ECG in kinds and (bool(_KEY.fullmatch(label)) or any(len(name) > 1 for name in key.names))


def _is_interleaved(codes: np.ndarray) -> bool:
    return bool(np.count_nonzero(np.diff(codes)) > 2 * len(np.unique(codes)))


def _numbered(values: Samples, label: str) -> Words | None:
    """Return a column of channel numbers, which take their turns, as a key."""
    head = values[:HEAD_ROWS]
    numbers, counts = np.unique(head, return_counts=True)
    are_channel_numbers = 1 < len(numbers) <= 16 and np.isin(numbers, np.arange(17)).all()
    if not are_channel_numbers or not _is_interleaved(head):
        return None
    if np.ptp(counts) > len(head) / 20:  # every channel has about as many rows
        return None
    return Words(values, [f"{label} {number}" for number in range(int(numbers[-1]) + 1)])


def _by_key(times: list[Column], value: Column, key: Words, words: list[Words]) -> list[Stream]:
    units = next(
        (
            x
            for x in words
            if any(millivolts_per(n) or is_other_quantity(n) for n in x.names) and x is not key
        ),
        None,
    )
    streams = []
    for code, name in enumerate(key.names):

        def own(column: Samples, code: int = code) -> Samples:
            return selected(column, (block == code for block in blocks(key.codes)))

        if not len(samples := own(value[1])):
            continue
        unit = split_unit(value[0])[1]
        if units and (index := int(own(units.codes)[:1][0])) >= 0:
            unit = units.names[index]
        label = f"{name} ({unit})" if split_unit(f"{name} ({unit})")[1] and not split_unit(name)[1] else name
        streams.append(Stream([(x, own(column)) for x, column in times], [(label, samples)]))
    return streams


def _by_presence(times: list[Column], signals: list[Column]) -> list[Stream]:
    """Give a signal rows of its own if it fills every n-th row, or just those that the others leave empty."""
    present = [np.isfinite(values[:HEAD_ROWS]) for _, values in signals]
    if len(signals) < 2 or all(mask.all() for mask in present):
        return [Stream(times, signals)]
    is_other = np.array([kind_of(*split_unit(label)) is Kind.OTHER for label, _ in signals])
    strides = [1 if other else _stride(mask) for mask, other in zip(present, is_other, strict=True)]
    ours, theirs = (np.array(present)[which].any(0) for which in (~is_other, is_other))
    take_turns = bool(times) and ours.any() and theirs.any() and not (ours & theirs).any()
    if not take_turns and max(strides) == 1:
        return [Stream(times, signals)]
    streams = []
    for (label, values), stride in zip(signals, strides, strict=True):
        columns = [*times, (label, values)]
        if take_turns or stride > 1:
            columns = [
                (x, selected(column, _masks(values, stride if not times else 1))) for x, column in columns
            ]
        streams.append(Stream(columns[:-1], columns[-1:], 1 if times else stride))
    return streams


def _stride(is_present: np.ndarray) -> int:
    steps = np.diff(np.flatnonzero(is_present))
    return int(steps[0]) if len(steps) > 8 and (steps == steps[0]).all() else 1


def _masks(values: Samples, stride: int) -> Iterator[np.ndarray]:
    """With no times to show a loss, every n-th row is kept, filled or not."""
    row = -int(np.isfinite(values[:HEAD_ROWS]).argmax())
    for block in blocks(values):
        yield np.isfinite(block) if stride == 1 else np.arange(row, row + len(block)) % stride == 0
        row += len(block)
