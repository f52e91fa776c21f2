"""Gather one column of a text table, piece by piece, as numbers, times or words. Its first cells decide which."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import is_time_name
from ecgnets.io.columns.streams import MOST_WORDS, Words
from ecgnets.io.spool import Samples, Spool
from ecgnets.io.text.dialect import is_value, to_numbers
from ecgnets.io.text.timestamps import TimestampParser, is_timestamp
from ecgnets.io.units import split_unit

# A number with a unit behind it, or negative in an accountant's way: (25) or 25-.
_SPOILT_NUMBER = re.compile(r"-?\d[\d.,]* ?\w+|\(\d[\d.,]*\)|\d[\d.,]*-")
# So much of a bad cell is judged and quoted.
_CELL_CHARACTERS = 40
_NO_WORD = -1


class Numbers:
    """Gathers a column of numbers.

    Args:
        is_extra: Whether it lies beyond the header, so that any number in it is an error.
        may_be_remarks: Whether words in it count as missing, and not as an error.
    """

    def __init__(
        self, path: object, label: str, decimal: str, *, is_extra: bool, may_be_remarks: bool
    ) -> None:
        self._path = path
        self._label = label
        self._decimal = decimal
        self._is_extra = is_extra
        self._may_be_remarks = may_be_remarks
        self._values = Spool()
        self._is_empty = True

    def add(self, column: pd.Series) -> None:
        numbers, others = to_numbers(column, self._decimal)
        if not self._may_be_remarks:
            _refuse_any(self._path, others, "a number. Correct it, or write NaN for a missing sample")
        if self._is_extra:
            refuse_extra(self._path, numbers)
        self._values.append(numbers.to_numpy(dtype=float, na_value=np.nan))
        self._is_empty &= bool(numbers.isna().all())

    def finished(self) -> tuple[str, Samples] | None:
        """Return the label and the values, or None if there is neither."""
        if self._is_empty and not self._label:
            return None
        return self._label, self._values.finished()


class Times:
    """Gathers a column of timestamps. ``head`` is its first cells."""

    def __init__(self, path: object, label: str, head: list[str]) -> None:
        self._path = path
        self._label = label if is_time_name(label) else "time"
        self._parse = TimestampParser([cell for cell in head if is_timestamp(cell)])
        self._values = Spool(self._parse.dtype)

    def add(self, column: pd.Series) -> None:
        times = self._parse(column)
        unreadable = column[np.isnat(times)].dropna()
        _refuse_any(self._path, unreadable, "a time. Correct or remove that row")
        self._values.append(times)

    def finished(self) -> tuple[str, Samples]:
        return self._label, self._values.finished()


class Remarks:
    """Keeps a column's words while they are few enough to be the names of signals."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._values = Spool(np.int8)
        self._codes: dict[str, int] = {}
        self._first_spellings: dict[str, str] = {}

    def add(self, column: pd.Series) -> None:
        if len(self._codes) > MOST_WORDS:
            return
        indices, words = pd.factorize(column)
        codes = [self._code(str(word).strip()) for word in words]
        # pandas gives an empty cell the index -1, which picks the last code.
        codes.append(_NO_WORD)
        self._values.append(np.minimum(codes, MOST_WORDS)[indices])

    def _code(self, word: str) -> int:
        """Return a word's number, which its other spellings share."""
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        spelling = self._first_spellings.setdefault(plain, word)
        return self._codes.setdefault(spelling, len(self._codes))

    def finished(self) -> tuple[str, Words] | None:
        """Return the label and the words, or None if they are too many."""
        if len(self._codes) > MOST_WORDS:
            return None
        return self._label, Words(self._values.finished(), list(self._codes))


Collector = Numbers | Times | Remarks


def collector_for(
    path: object, label: str, head: list[str], decimal: str, *, is_extra: bool
) -> Collector | None:
    """Choose by a column's label and its first filled cells. Return None for a column that is of no use."""
    half = len(head) / 2
    if sum(map(is_timestamp, head)) > half:
        # A date alone has its clock in another column.
        has_clock = any(":" in cell for cell in head)
        return Times(path, label, head) if has_clock else None

    # A lead or a time whose numbers cannot be read is to be reported, and not to pass for remarks.
    kind = kind_of(*split_unit(label))
    is_needed = is_time_name(label) or kind is Kind.ECG
    is_number_like = _is_value_or_spoilt if is_needed else is_value
    if sum(map(is_number_like, head)) < half:
        return Remarks(label)

    if decimal == ".":
        _refuse_ambiguous_point(path, head)
    may_be_remarks = not is_needed and (not head or kind is Kind.OTHER)
    return Numbers(path, label, decimal, is_extra=is_extra, may_be_remarks=may_be_remarks)


def _is_value_or_spoilt(cell: str) -> bool:
    return is_value(cell) or bool(_SPOILT_NUMBER.fullmatch(cell[:_CELL_CHARACTERS]))


def _refuse_ambiguous_point(path: object, head: list[str]) -> None:
    """984 beside 1.032 is a count that has passed a thousand, and not a sample a thousand times smaller."""
    dotted = [cell for cell in head if "." in cell]
    may_be_thousands = all(re.fullmatch(r"-?[1-9]\.\d{3}", cell) for cell in dotted)
    if dotted and may_be_thousands and any(re.fullmatch(r"-?\d{3}", cell) for cell in head):
        raise EcgnetsError(
            f"{path}: the point in '{dotted[0]}' could mark decimals or thousands. "
            "Save the file without thousands separators."
        )


def refuse_extra(path: object, numbers: pd.Series) -> None:
    """Refuse any number in a column that lies beyond the table's last."""
    line = numbers.first_valid_index()
    if line:
        raise EcgnetsError(f"{path}: line {line} has too many cells. Give every row the same columns.")


def _refuse_any(path: object, cells: pd.Series, expected: str) -> None:
    if len(cells):
        cell = cells.iloc[0][:_CELL_CHARACTERS]
        raise EcgnetsError(f"{path}: line {cells.index[0]} has {cell!r} in place of {expected}.")
