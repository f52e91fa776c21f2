"""Read Excel workbooks, by way of text, so that a sheet may have any layout that a CSV file may."""

import csv
import datetime
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError
from ecgnets.io.containers.packing import check_unpacked, check_zip, scratch_file
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording

_MOST_ROWS = 2**20  # Excel's own limit
# Whether a sheet holds samples is judged by so many of its first rows.
_HEAD_ROWS = 2000


def read_xlsx(path: Path, fs: float | None) -> Recording:
    """Read the first sheet that has an ECG, or else the first that has samples."""
    from ecgnets.io.text.reader import may_hold_samples, read_text

    # What came of the first sheet with samples, which counts if no sheet has an ECG.
    fallback: Recording | EcgnetsError | None = None
    with closing(_sheets_as_text(path, _MOST_ROWS)) as sheets:
        for content in sheets:
            if not may_hold_samples(path, content):
                continue
            try:
                recording = read_text(path, fs, content)
            except EcgnetsError as error:
                fallback = fallback or error
                continue
            recording.format = "Excel"
            if recording.default_leads():
                return recording
            fallback = fallback or recording

    if fallback is None:
        raise EcgnetsError(f"{path}: has no sheet of samples. Give one row a sample and one column a lead.")
    if isinstance(fallback, EcgnetsError):
        raise fallback
    return fallback


def has_samples(path: Path) -> bool:
    """Tell a workbook with a recording from a list of subjects."""
    from ecgnets.io.text.reader import may_hold_samples

    with closing(_sheets_as_text(path, _HEAD_ROWS)) as sheets:
        return any(may_hold_samples(path, content) for content in sheets)


def _sheets_as_text(path: Path, most_rows: int) -> Generator[Path, None, None]:
    """Write each sheet in turn to one temporary file, with tabs between its cells, and yield that file."""
    library("defusedxml", path)  # with which openpyxl refuses XML entities
    openpyxl = library("openpyxl", path)
    packed_size = path.stat().st_size
    with path.open("rb") as file, scratch_file() as content:
        with damage_reported(path, "Excel"):
            check_zip(path)
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            with damage_reported(path, "Excel"), content.open("w", encoding="utf-8", newline="") as text:
                sheet.reset_dimensions()  # some programs state them wrongly
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                size = 0
                for row in islice(sheet.iter_rows(values_only=True), most_rows):
                    cells = [_text(value) for value in row]
                    check_channels(path, len(cells))
                    size += writer.writerow(cells)
                    check_unpacked(path, size, packed_size)
            if size:
                yield content


def _text(value: Any) -> str:
    """Return a cell as text without tabs and line breaks. A duration is in seconds."""
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return "" if value is None else " ".join(str(value).split())
