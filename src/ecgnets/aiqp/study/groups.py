"""Which group and which patient each record of a study belongs to."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ecgnets.aiqp.study import ptb
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.io.recording import Recording
from ecgnets.io.tables import read_table

# The headers that each column of a table of groups may have.
_COLUMNS = {"record": ("record", "file"), "group": ("group",), "patient": ("patient", "subject")}
# A table may name a record with or without these endings.
_EXTENSION = re.compile(r"(?i)\.(hea|dat|xyz|edf|bdf|rec|csv|tsv|txt|npy|mat)$")
# A group with such a name is taken for the controls.
_CONTROL = re.compile(r"(?i)healthy|control|normal|negative|^(0|no|non|false)\b")


@dataclass(frozen=True)
class Member:
    """A record's place in a study."""

    group: str
    patient: str


class _Row(NamedTuple):
    """What a table says of a record."""

    group: str
    patient: str | None


class Groups:
    """Assigns records to two groups, by a table or else by the diagnoses in PTB's headers.

    Args:
        table: a file with the columns ``record``, ``group`` and, if some patients have several records,
            ``patient``.
        compare: the names of the controls and of the cases. In a table of just two groups the controls
            are by default the one named like controls, or else the first in the alphabet.
    """

    def __init__(self, table: Path | None = None, compare: Sequence[str] | None = None) -> None:
        self._table = table
        self._rows = _read_rows(table) if table else {}
        if table:
            self.names = _two_of(table, _group_names(self._rows.values()), compare)
        else:
            self.names = tuple(compare or (ptb.HEALTHY, ptb.INFARCTION))
        if len({_folded(name) for name in self.names}) != 2:
            raise UsageError("Compare two different groups: the controls, and then the cases.")

    def member(self, recording: Recording, name: str) -> Member | None:
        """Return the record's place, or None if it is in neither group. ``name`` is unique in the study."""
        if self._table:
            row = self._row_of(recording, name)
            groups = [row.group]
            patient = row.patient
        else:
            groups = ptb.groups_of(recording.comments)
            patient = None
        if not groups:
            raise EcgnetsError(
                "its header gives no diagnosis, as PTB's do. Give a table of groups with --groups."
            )

        folded_groups = {_folded(group) for group in groups}
        for compared in self.names:
            if _folded(compared) in folded_groups:
                return Member(compared, patient or ptb.patient_of(recording.path) or name)
        return None

    def are_cases(self, members: Sequence[Member]) -> list[bool]:
        """Tell the cases from the controls, refusing a patient who is both."""
        group_of_patient: dict[str, str] = {}
        for member in members:
            first_group = group_of_patient.setdefault(member.patient, member.group)
            if first_group != member.group:
                raise EcgnetsError(
                    f"Patient '{member.patient}' is in both groups, but the tests are for independent ones. "
                    "Correct the table, or keep that patient's records of one group only."
                )
        _, cases = self.names
        return [member.group == cases for member in members]

    def _row_of(self, recording: Recording, name: str) -> _Row:
        """Find a record's row, and refuse a record that has none."""
        for spelling in _spellings(recording, name):
            if _key(spelling) in self._rows:
                return self._rows[_key(spelling)]
        raise EcgnetsError(
            f"is not listed in {self._table}. Add a row for '{name}', or leave the record out. "
            f"{suggest(name, self._rows)}"
        )


def _spellings(recording: Recording, name: str) -> list[str]:
    """Return the ways in which a table may name a record, from the one with the most of its path."""
    if not recording.path:
        return [name]
    # The first part of an absolute path is its root.
    folders = recording.path.absolute().parent.parts[1:]
    with_folders = ["/".join([*folders[start:], recording.name]) for start in range(len(folders))]
    return [*with_folders, name, recording.name]


def _folded(name: str) -> str:
    """Return a name in a form that ignores letter case and the spelling of accents."""
    # macOS spells an accent in a file's name as two characters, and a spreadsheet as one.
    return unicodedata.normalize("NFC", name).casefold()


def _key(record: str) -> str:
    """Return the form in which a record's path is looked up."""
    path = record.replace("\\", "/").removeprefix("./").lstrip("/")
    return _folded(_EXTENSION.sub("", path))


def _read_rows(path: Path) -> dict[str, _Row]:
    """Read a table of groups, with each row under its record's `_key`."""
    text_columns: list[str] = []
    for headers in _COLUMNS.values():
        text_columns += headers
    frame = read_table(path, text_columns=text_columns)
    records = _cells(frame, "record", path)
    groups = _cells(frame, "group", path)
    patients = _cells(frame, "patient", path)

    rows: dict[str, _Row] = {}
    for record, group, patient in zip(records, groups, patients, strict=True):
        if record is None or group is None:
            lacking = f"'{record}' has no group" if record else "a row names no record"
            raise EcgnetsError(f"{path}: {lacking}. Fill it in, or remove the row.")
        row = _Row(group, patient)
        first_row = rows.setdefault(_key(record), row)
        if first_row != row:
            raise EcgnetsError(f"{path}: '{record}' has two rows that disagree. Remove one.")
    return rows


def _cells(frame: pd.DataFrame, column: str, path: Path) -> list[str | None]:
    """Return one of the `_COLUMNS`, with None for an empty cell. Only the patients may be left out."""
    headers = {str(header).casefold(): header for header in frame}
    for name in _COLUMNS[column]:
        if name in headers:
            return [cell if isinstance(cell, str) else None for cell in frame[headers[name]]]

    if column == "patient":
        return [None] * len(frame)
    raise EcgnetsError(
        f"{path}: has no column '{column}', only {', '.join(map(str, frame))}. It needs 'record' and "
        "'group', and may have 'patient'."
    )


def _group_names(rows: Iterable[_Row]) -> list[str]:
    """Return a table's groups, sorted. Those that differ only in letter case are one, spelt as it first appears."""
    spellings: dict[str, str] = {}
    for row in rows:
        spellings.setdefault(_folded(row.group), row.group)
    return sorted(spellings.values())


def _two_of(table: Path, known: list[str], compare: Iterable[str] | None) -> tuple[str, ...]:
    """Return the names of the controls and the cases, as the table spells them."""
    if compare:
        spelt = {_folded(name): name for name in known}
        for name in compare:
            if _folded(name) not in spelt:
                raise UsageError(f"{table}: has no group '{name}'. {suggest(name, known)}")
        return tuple(spelt[_folded(name)] for name in compare)

    if len(known) != 2:
        raise UsageError(
            f"{table}: has {len(known)} groups ({', '.join(known[:10])}), and a study compares two. Name the "
            "controls and the cases with --compare (data.compare in training)."
        )
    first, second = known
    if _CONTROL.search(second) and not _CONTROL.search(first):
        return second, first
    return first, second
