"""Parse columns of clock times, with or without dates.

ISO dates are read whole. Of any other stamp only the clock is read, since whether 01/02 is in January is unknowable,
and needless: the clock and the midnights that it passes give the time.
"""

import re

import numpy as np
import pandas as pd

_DATE = r"(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})"
# The hours, which may be absent, the minutes, the seconds, and AM or PM.
_CLOCK = r"(?:(\d{1,5}):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_TIMESTAMP = re.compile(
    rf"\[?(?:{_DATE},?[T ]\s*|\d+ days? )?{_CLOCK}\s*(?:Z|UTC|[+-]\d\d:?\d\d|{_DATE})?\]?|{_DATE}"
)
_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
# A row that is out of order is at most so late.
_LATEST_ROW_S = 60


def is_timestamp(cell: str) -> bool:
    """Tell whether a cell is a date, a clock time or both."""
    return bool(_TIMESTAMP.fullmatch(cell))


class TimestampParser:
    """Parses a column of times piece by piece, and carries the midnights passed from one piece to the next."""

    def __init__(self, first_cells: list[str]) -> None:
        first = _plain(pd.Series(first_cells))
        looks_iso = first.str.match(r"\d{4}-\d\d-\d\d[T ]").all()
        self._is_iso = bool(looks_iso and _iso(first).notna().all())
        self._last_s: float | None = None
        self._passed_s = 0.0
        self.dtype = np.dtype("M8[us]" if self._is_iso else "m8[us]")

    def __call__(self, column: pd.Series) -> np.ndarray:
        """Return the times in `dtype`, with NaT for cells that are none."""
        text = _plain(column)
        if self._is_iso:
            return _iso(text).dt.tz_localize(None).to_numpy().astype(self.dtype)

        parts = text.str.extract(_CLOCK).set_axis(["hours", "minutes", "seconds", "half"], axis=1)
        times_s = _seconds_of_day(parts)
        is_there = np.isfinite(times_s)
        if is_there.any():
            # A spreadsheet's mm:ss.000 starts again every hour.
            period_s = _HOUR_S if parts["hours"].isna().all() else _DAY_S
            times_s[is_there] += self._periods_passed_s(times_s[is_there], period_s)
        return pd.to_timedelta(np.round(times_s * 1e6), unit="us").to_numpy().astype(self.dtype)

    def _periods_passed_s(self, clock_s: np.ndarray, period_s: int) -> np.ndarray:
        """Return the time in the whole periods before each reading, and remember it for the next piece."""
        previous_s = clock_s[0] if self._last_s is None else self._last_s
        steps_s = np.diff(clock_s, prepend=previous_s)
        turns = np.zeros(len(steps_s), int)
        turns[steps_s < -period_s / 2] = 1
        # A step of nearly a whole period is a row out of order, from just before midnight.
        turns[steps_s > period_s - _LATEST_ROW_S] = -1

        passed_s = self._passed_s + period_s * np.cumsum(turns)
        self._last_s = clock_s[-1]
        self._passed_s = passed_s[-1]
        return passed_s


def _seconds_of_day(parts: pd.DataFrame) -> np.ndarray:
    """Return the seconds since midnight from the groups of `_CLOCK`, with NaN where a cell had no clock."""
    hours = parts["hours"].astype(float).to_numpy()
    minutes = parts["minutes"].astype(float).to_numpy()
    seconds = parts["seconds"].astype(float).to_numpy()
    half = parts["half"].fillna("").astype(str).str.lower().to_numpy()
    hours_of_halves = hours % 12 + np.where(half == "pm", 12, 0)
    hours = np.where(half == "", np.nan_to_num(hours), hours_of_halves)
    return hours * _HOUR_S + minutes * 60 + seconds


def _plain(column: pd.Series) -> pd.Series:
    """Return a column's cells as text without quotes and brackets, and with decimal points."""
    return column.fillna("").astype(str).str.strip("'[] ").str.replace(",", ".")


def _iso(text: pd.Series) -> pd.Series:
    """Parse ISO 8601 as UTC, with NaT for what is not."""
    return pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
