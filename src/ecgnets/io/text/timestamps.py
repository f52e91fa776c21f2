"""Parse columns of clock times, with or without dates."""

import re

import numpy as np
import pandas as pd

_DATE = r"(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})"
_CLOCK = r"(?:(\d{1,5}):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_TIMESTAMP = re.compile(
    rf"\[?(?:{_DATE},?[T ]\s*|\d+ days? )?{_CLOCK}\s*(?:Z|UTC|[+-]\d\d:?\d\d|{_DATE})?\]?|{_DATE}"
)
_DAY_S = 86400
_LATEST_ROW_S = 60


def is_timestamp(cell: str) -> bool:
    """Tell whether a cell is a date, a clock time or both."""
    return bool(_TIMESTAMP.fullmatch(cell))


class TimestampParser:
    """Parses a column of times piece by piece, and carries the midnights passed from one piece to the next."""

    def __init__(self, first_cells: list[str]) -> None:
        first = _plain(pd.Series(first_cells))
        self._is_iso = bool(first.str.match(r"\d{4}-\d\d-\d\d[T ]").all() and _iso(first).notna().all())
        self._last_s: float | None = None
        self._passed_s = 0.0
        self.dtype = np.dtype("M8[us]" if self._is_iso else "m8[us]")

    def __call__(self, column: pd.Series) -> np.ndarray:
        """Return the times in `dtype`, with NaT for cells that are none."""
        text = _plain(column)
        if self._is_iso:
            return _iso(text).dt.tz_localize(None).to_numpy().astype(self.dtype)
        # Whether 01/02 is in January is unknowable, and needless: the clock and its midnights give the time.
        parts = text.str.extract(_CLOCK)
        hours, minutes, seconds = (parts[index].astype(float).to_numpy() for index in range(3))
        half = parts[3].fillna("").astype(str).str.lower().to_numpy()
        hours = np.where(half == "", np.nan_to_num(hours), hours % 12 + 12 * (half == "pm"))
        clock = hours * 3600 + minutes * 60 + seconds
        if (is_there := np.isfinite(clock)).any():
            # A spreadsheet's mm:ss.000 starts again every hour.
            period = 3600 if parts[0].isna().all() else _DAY_S
            present = clock[is_there]
            steps = np.diff(present, prepend=present[0] if self._last_s is None else self._last_s)
            # A step of nearly a whole period is a row out of order, from just before midnight.
            turns = np.cumsum((steps < -period / 2).astype(int) - (steps > period - _LATEST_ROW_S))
            clock[is_there] += self._passed_s + period * turns
            self._last_s = present[-1]
            self._passed_s = self._passed_s + period * turns[-1]
        return pd.to_timedelta(np.round(clock * 1e6), unit="us").to_numpy().astype(self.dtype)


def _plain(column: pd.Series) -> pd.Series:
    return column.fillna("").astype(str).str.strip("'[] ").str.replace(",", ".")


def _iso(text: pd.Series) -> pd.Series:
    return pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
