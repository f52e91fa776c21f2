"""Read tables of corrections, however they were typed. A row that cannot be used is named, with its line."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ecgnets.beats.ec57 import CLASSES
from ecgnets.errors import EcgnetsError
from ecgnets.io.paths import is_result

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

ARTEFACT = "artefact"
ANSWERS = (*CLASSES, ARTEFACT)
_BEAT_SPELLINGS = {
    "N": "normal",
    "S": "supraventricular sveb sve pac apc",
    "V": "ventricular veb ve pvc",
    "F": "fusion",
    "Q": "paced",
    ARTEFACT: "artifact noise",
}
_STRETCH_SPELLINGS = {
    "afib": "af fibrillation atrial_fibrillation",
    "aflutter": "afl atrial_flutter",
    "other": "sinus",
    "noise": "noisy artefact artifact",
    "pause": "asystole",
}
_COLUMNS = ("record", "sample", "time_s", "start_s", "end_s", "label", "added", "confirmed", "recording")
_YES = {"yes", "y", "true", "1", "1.0", "x"}
_GROUPED_DIGITS = r"[1-9]\d{0,2}([.,'’\s]\d{3})+"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


class Answer(NamedTuple):
    """One row: what a user says of the beat at a ``sample`` or at ``time_s``, or of all from there to ``end_s``.

    Attributes:
        label: of a beat, one of `ANSWERS`. Of a stretch, ``afib``, ``aflutter``, ``other``, ``noise`` or ``pause``.
        added: the user knows that no beat was found there.
        where: the file and the line, for messages.
        confirmed: the user was asked again, and stands by the label.
        recording: the `fingerprint` of the signal that the user saw, if the table has it.
    """

    record: str
    sample: int | None
    time_s: float | None
    label: str
    added: bool
    where: str
    end_s: float | None = None
    confirmed: bool = False
    recording: str = ""


def read_answers(tables: Iterable[Table]) -> tuple[list[Answer], list[str]]:
    """Return the rows of these files, folders or data frames that can be read, and a sentence on each other row.

    Raises:
        EcgnetsError: if a table cannot be read, or lacks a column.
    """
    import pandas as pd

    answers = []
    problems = []
    for frame, place, default_record in _frames(tables):
        own = []
        for line, row in zip(frame.index, frame.astype(object).to_dict("records"), strict=True):
            cells = {column: "" if pd.isna(cell := row.get(column)) else _text(cell) for column in _COLUMNS}
            cells["record"] = cells["record"] or default_record
            try:
                own.append(_answer(cells, f"{place} {line}"))
            except ValueError as error:
                problems.append(f"{place} {line}: not applied, because {error}.")
        answers += _with_recordings(own)
    return answers, problems


def _frames(tables: Iterable[Table]) -> Iterator[tuple["pd.DataFrame", str, str]]:
    """Each table, how messages name its rows, and the record of the rows that name none."""
    import pandas as pd

    from ecgnets.io.tables import read_lined_table

    def read(path: Path) -> "pd.DataFrame":
        return _checked(read_lined_table(path, text_columns=_COLUMNS), str(path))

    for table in tables:
        if isinstance(table, pd.DataFrame):
            yield _checked(table, "corrections"), "corrections, row", ""
        elif (path := Path(table).expanduser()).is_dir():
            for file in _tables_in(path):
                yield read(file), f"{file}, line", re.split(r"(?i)[._]corrections", file.stem)[0]
        else:
            yield read(path), f"{table}, line", ""


def _tables_in(folder: Path) -> list[Path]:
    """Those that are named as the review page names them; if there are none, all. The newest comes last, and holds."""
    tables = [
        path for path in folder.glob("[!.]*") if path.suffix.lower() in _TABLE_SUFFIXES and path.is_file()
    ]
    # Results have the columns of corrections too, but their labels are a model's.
    chosen = [x for x in tables if "corrections" in x.name.lower()] or [
        x for x in tables if not is_result(x.name)
    ]
    if not chosen:
        raise EcgnetsError(
            f"{folder}: holds no table of corrections. Put the <record>.corrections.csv files in it."
        )
    return sorted(chosen, key=lambda path: (path.stat().st_mtime_ns, path.name))


def _checked(frame: "pd.DataFrame", name: str) -> "pd.DataFrame":
    # "End (s)" is end_s.
    frame = frame.rename(
        columns=lambda column: re.sub(r"[\W_]+", "_", str(column)).strip("_").casefold() or column
    )
    has_places = bool({"sample", "time_s", "start_s"} & set(frame))
    if "label" not in frame or not has_places or frame.columns.has_duplicates:
        raise EcgnetsError(
            f"{name}: needs one column sample and one column label, but has {', '.join(frame)}. Name them so."
        )
    return frame


def _with_recordings(answers: list[Answer]) -> list[Answer]:
    """A row that was typed below the saved rows of one recording is of that recording too."""
    saved = {(answer.record, answer.recording) for answer in answers if answer.recording}
    if len(saved) != 1:
        return answers
    ((record, recording),) = saved
    return [
        answer._replace(record=record, recording=recording) if answer.record in ("", record) else answer
        for answer in answers
    ]


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _answer(cells: dict[str, str], where: str) -> Answer:
    label = _label(cells["label"], is_stretch=bool(cells["end_s"]))
    start = cells["time_s"] or cells["start_s"]
    sample = time_s = end_s = None
    if cells["end_s"]:
        end_s = _seconds(cells["end_s"])
    if start and (end_s is not None or not cells["sample"]):
        time_s = _seconds(start)
    else:
        sample = _sample(cells["sample"])
    is_added, is_confirmed = (cells[column].casefold() in _YES for column in ("added", "confirmed"))
    recording = cells["recording"].casefold()
    return Answer(cells["record"], sample, time_s, label, is_added, where, end_s, is_confirmed, recording)


def _label(text: str, is_stretch: bool) -> str:
    word = re.sub(r"\s+", "_", text.casefold().rstrip("."))

    def among(spellings: dict[str, str]) -> str | None:
        return next(
            (name for name, others in spellings.items() if word in (name.casefold(), *others.split())), None
        )

    if label := among(_STRETCH_SPELLINGS if is_stretch else _BEAT_SPELLINGS):
        return label
    if is_stretch:
        raise ValueError(
            f"'{text}' is no label for a stretch. Write {', '.join(_STRETCH_SPELLINGS)}; or, for a beat, no end_s"
        )
    if among(_STRETCH_SPELLINGS):
        raise ValueError(f"'{text}' marks a stretch. Give its time_s and its end_s")
    cause = f"'{text}' is no class" if text else "it has no label"
    raise ValueError(f"{cause}. Write {', '.join(CLASSES)} or {ARTEFACT}")


def _sample(text: str) -> int:
    if re.fullmatch(_GROUPED_DIGITS, text):
        return int(re.sub(r"\D", "", text))
    if whole := re.fullmatch(r"(\d{1,15})([.,]0*)?", text):
        return int(whole[1])
    raise ValueError(f"'{text}' is no sample number. Copy the beat's from the table of beats")


def _seconds(text: str) -> float:
    if not re.fullmatch(r"\d{1,12}([.,]\d*)?", text):
        raise ValueError(f"'{text}' is no time. Give the seconds from the start of the recording")
    return float(text.replace(",", "."))
