"""Read a table of corrections, however it was typed. A row that cannot be used is named, with its line."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, NamedTuple

from ecgnets.beats.ec57 import CLASSES
from ecgnets.errors import EcgnetsError

if TYPE_CHECKING:
    import pandas as pd

ARTEFACT = "artefact"
ANSWERS = (*CLASSES, ARTEFACT)
_OTHER_SPELLINGS = {
    "N": "normal",
    "S": "supraventricular sveb sve pac apc",
    "V": "ventricular veb ve pvc",
    "F": "fusion",
    "Q": "paced",
    ARTEFACT: "artifact noise",
}
_ANSWER_OF = {
    word.casefold(): name for name, words in _OTHER_SPELLINGS.items() for word in (name, *words.split())
}
_COLUMNS = ("record", "sample", "time_s", "label", "added")
_YES = {"yes", "y", "true", "1", "1.0", "x"}
_GROUPED_DIGITS = r"[1-9]\d{0,2}([.,'’\s]\d{3})+"


class Answer(NamedTuple):
    """One row: what a user says of the beat at a ``sample``, or else at ``time_s``.

    Attributes:
        label: one of `ANSWERS`.
        added: the user knows that no beat was found there.
        where: the file and the line, for messages.
    """

    record: str
    sample: int | None
    time_s: float | None
    label: str
    added: bool
    where: str


@dataclass(frozen=True)
class Corrections:
    """The rows that could be read, and a sentence on each of the others."""

    answers: list[Answer]
    problems: list[str]

    @property
    def records(self) -> set[str]:
        return {answer.record for answer in self.answers}

    def by_record(self, names: Sequence[str]) -> tuple[dict[str, list[Answer]], list[str]]:
        """Share the answers out among these records, and say which belong to none."""
        shared: dict[str, list[Answer]] = {name: [] for name in names}
        strays: dict[str, list[Answer]] = {}
        owners = {record: _owner(record, names) for record in self.records}
        for answer in self.answers:
            owner = owners[answer.record]
            (strays.setdefault(answer.record, []) if owner is None else shared[owner]).append(answer)
        return shared, [_stray(record, answers, names) for record, answers in strays.items()]


def read_corrections(tables: Iterable["str | os.PathLike[str] | pd.DataFrame"]) -> Corrections:
    """Read files or data frames with the columns ``sample`` and ``label``, and perhaps ``record`` and ``added``.

    Raises:
        EcgnetsError: if a table cannot be read, or lacks a column.
    """
    import pandas as pd

    from ecgnets.io.tables import read_lined_table

    answers, problems = [], []
    for table in tables:
        if isinstance(table, pd.DataFrame):
            name, unit, frame = "corrections", "row", table
        else:
            name, unit, frame = str(table), "line", read_lined_table(str(table), text_columns=_COLUMNS)
        frame = frame.rename(columns=lambda column: str(column).strip().casefold())
        if "label" not in frame or not {"sample", "time_s"} & set(frame) or frame.columns.has_duplicates:
            raise EcgnetsError(
                f"{name}: needs one column sample and one column label, but has {', '.join(frame)}. Name them so."
            )
        for line, row in zip(frame.index, frame.astype(object).to_dict("records"), strict=True):
            cells = {column: "" if pd.isna(cell := row.get(column)) else _text(cell) for column in _COLUMNS}
            try:
                answers.append(_answer(cells, f"{name}, {unit} {line}"))
            except ValueError as error:
                problems.append(f"{name}, {unit} {line}: not applied, because {error}.")
    return Corrections(answers, problems)


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _answer(cells: dict[str, str], where: str) -> Answer:
    if (label := _ANSWER_OF.get(cells["label"].casefold().rstrip("."))) is None:
        cause = f"'{cells['label']}' is no class" if cells["label"] else "it has no label"
        raise ValueError(f"{cause}. Write {', '.join(CLASSES)} or {ARTEFACT}")
    text, sample, time_s = cells["sample"], None, None
    if re.fullmatch(_GROUPED_DIGITS, text):
        sample = int(re.sub(r"\D", "", text))
    elif whole := re.fullmatch(r"(\d{1,15})([.,]0*)?", text):
        sample = int(whole[1])
    elif not text and re.fullmatch(r"\d{1,12}([.,]\d*)?", cells["time_s"]):
        time_s = float(cells["time_s"].replace(",", "."))
    else:
        raise ValueError(
            f"'{text or cells['time_s']}' is no sample number. Copy the beat's from the table of beats"
        )
    return Answer(cells["record"], sample, time_s, label, cells["added"].casefold() in _YES, where)


def _owner(record: str, names: Sequence[str]) -> str | None:
    """A spreadsheet drops leading zeros, and people write a record's file for its name."""
    if not record:
        return names[0] if len(names) == 1 else None
    file = PureWindowsPath(record).name
    for spelling in (record, file, Path(file).stem):
        for simplified in (str, lambda name: name.casefold().lstrip("0")):
            if len(found := [name for name in names if simplified(name) == simplified(spelling)]) == 1:
                return found[0]
    return None


def _stray(record: str, answers: list[Answer], names: Sequence[str]) -> str:
    more = f" and {len(answers) - 1:,} more" if len(answers) > 1 else ""
    if not record:
        return f"{answers[0].where}{more}: not applied, because no record is named. Fill in a column record."
    return (
        f"{answers[0].where}{more}: not applied, because the record '{record}' is not among those analysed, "
        f"such as '{names[0]}'. Analyse it too, or mend its name."
    )
