"""Read tables of corrections, however they were typed. A row that cannot be used is named, with its line."""

import os
import re
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ecgnets.beats.corrections.answers import COLUMNS, Answer, parse_answer
from ecgnets.errors import EcgnetsError
from ecgnets.io.paths import is_result

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
# A table needs one of these, to say where its rows apply.
_PLACE_COLUMNS = {"sample", "time_s", "start_s"}


class _OpenTable(NamedTuple):
    """A table's rows, what messages put before a row's number, and the record of the rows that name none."""

    frame: "pd.DataFrame"
    row_prefix: str
    default_record: str = ""


def read_answers(tables: Iterable[Table]) -> tuple[list[Answer], list[str]]:
    """Return the rows of these files, folders or data frames that can be read, and a sentence on each other row.

    Raises:
        EcgnetsError: if a table cannot be read, or lacks a column.
    """
    answers = []
    problems = []
    for table in _open_all(tables):
        of_table = []
        for where, cells in _rows(table):
            try:
                of_table.append(parse_answer(cells, where))
            except ValueError as error:
                problems.append(f"{where}: not applied, because {error}.")
        answers += _with_recordings(of_table)
    return answers, problems


def _open_all(tables: Iterable[Table]) -> Iterator[_OpenTable]:
    import pandas as pd

    for table in tables:
        if isinstance(table, pd.DataFrame):
            yield _OpenTable(_with_known_columns(table, "corrections"), "corrections, row")
            continue
        path = Path(table).expanduser()
        if not path.is_dir():
            yield _OpenTable(_read(path), f"{table}, line")
            continue
        for file in _tables_in(path):
            # "100.corrections (2).csv" is of the record 100.
            record = re.split(r"(?i)[._]corrections", file.stem)[0]
            yield _OpenTable(_read(file), f"{file}, line", record)


def _read(path: Path) -> "pd.DataFrame":
    from ecgnets.io.tables import read_lined_table

    return _with_known_columns(read_lined_table(path, text_columns=COLUMNS), str(path))


def _tables_in(folder: Path) -> list[Path]:
    """Return those that are named as the review page names them, or else all. The newest comes last, and so holds."""
    visible_files = [path for path in folder.glob("[!.]*") if path.is_file()]
    tables = [path for path in visible_files if path.suffix.lower() in _TABLE_SUFFIXES]
    chosen = [path for path in tables if "corrections" in path.name.lower()]
    if not chosen:
        # Results have the columns of corrections too, but their labels are a model's.
        chosen = [path for path in tables if not is_result(path.name)]
    if not chosen:
        raise EcgnetsError(
            f"{folder}: holds no table of corrections. Put the <record>.corrections.csv files in it."
        )
    return sorted(chosen, key=lambda path: (path.stat().st_mtime_ns, path.name))


def _with_known_columns(frame: "pd.DataFrame", name: str) -> "pd.DataFrame":
    """Spell the columns as `COLUMNS` does, and refuse a table that lacks those that it needs."""
    frame = frame.rename(columns=_column_name)
    has_places = not _PLACE_COLUMNS.isdisjoint(frame)
    if "label" not in frame or not has_places or frame.columns.has_duplicates:
        raise EcgnetsError(
            f"{name}: needs one column sample and one column label, but has {', '.join(frame)}. Name them so."
        )
    return frame


def _column_name(heading: Hashable) -> Hashable:
    """Turn "End (s)" into end_s. A heading with no letter or digit stays as it is."""
    words = re.sub(r"[\W_]+", "_", str(heading)).strip("_")
    return words.casefold() or heading


def _rows(table: _OpenTable) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield how messages name each row, and the text of each of its `COLUMNS`."""
    rows = table.frame.astype(object).to_dict("records")
    for line, row in zip(table.frame.index, rows, strict=True):
        cells = {column: _text(row.get(column)) for column in COLUMNS}
        if not cells["record"]:
            cells["record"] = table.default_record
        yield f"{table.row_prefix} {line}", cells


def _text(cell: Any) -> str:
    import pandas as pd

    if pd.isna(cell):
        return ""
    # In a column that has an empty cell, pandas holds whole numbers as floats.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _with_recordings(answers: list[Answer]) -> list[Answer]:
    """Take the rows that were typed below the saved rows of one recording for that recording's too."""
    saved = {(answer.record, answer.recording) for answer in answers if answer.recording}
    if len(saved) != 1:
        return answers
    record, recording = saved.pop()
    return [
        answer._replace(record=record, recording=recording) if answer.record in ("", record) else answer
        for answer in answers
    ]
