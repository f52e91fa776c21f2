"""Parse columns of clock times, with or without dates."""

import re

import numpy as np
import pandas as pd

_DATE = r"(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})"
_CLOCK = r"(?:(\d+):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_TIMESTAMP = re.compile(
    rf"\[?(?:{_DATE},?[T ]\s*|\d+ days? )?{_CLOCK}\s*(?:Z|UTC|[+-]\d\d:?\d\d|{_DATE})?\]?|{_DATE}"
)
_DAY_S = 86400


def is_timestamp(cell: str) -> bool:
    """Tell whether a cell is a date, a clock time or both."""
    return bool(_TIMESTAMP.fullmatch(cell))


def parse_timestamps(column: pd.Series) -> np.ndarray:
    """Return the times as ``timedelta64`` or ``datetime64``, with NaT for cells that are none."""
    text = column.astype(str).str.strip("'[] ").str.replace(",", ".")
    if len(text) and re.match(r"\d{4}-\d\d-\d\d[T ]", str(text.iloc[0])):
        stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if stamps.notna().all():
            return stamps.dt.tz_localize(None).to_numpy()
    # Whether 01/02 is in January is unknowable, and needless: the clock and its midnights give the time.
    parts = text.str.extract(_CLOCK)
    hours, minutes, seconds = (parts[index].astype(float).to_numpy() for index in range(3))
    half = parts[3].fillna("").astype(str).str.lower().to_numpy()
    hours = np.where(half == "", np.nan_to_num(hours), hours % 12 + 12 * (half == "pm"))
    clock = hours * 3600 + minutes * 60 + seconds
    # A spreadsheet's mm:ss.000 starts again every hour.
    period = 3600 if parts[0].isna().all() else _DAY_S
    clock += period * np.cumsum(np.diff(clock, prepend=clock[:1]) < -period / 2)
    return pd.to_timedelta(np.round(clock * 1e6), unit="us").to_numpy()
