"""Which group and which patient each record of a study belongs to."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgnets.aiqp.study import ptb
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.io.recording import Recording
from ecgnets.io.tables import read_table

_COLUMNS = {"record": ("record", "file"), "group": ("group",), "patient": ("patient", "subject")}
_EXTENSION = re.compile(r"(?i)\.(hea|dat|xyz|edf|bdf|rec|csv|tsv|txt|npy|mat)$")
_CONTROL = re.compile(r"(?i)healthy|control|normal|negative|^(0|no|non|false)\b")


@dataclass(frozen=True)
class Member:
    """A record's place in a study."""

    group: str
    patient: str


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
        # Groups that differ only in letter case are one, spelt as it first appears.
        known = list({_folded(group): group for group, _ in reversed(self._rows.values())}.values())
        self.names = (
            _two_of(table, sorted(known), compare)
            if table
            else tuple(compare or (ptb.HEALTHY, ptb.INFARCTION))
        )
        if len({_folded(name) for name in self.names}) != 2:
            raise UsageError("Compare two different groups: the controls, and then the cases.")

    def member(self, recording: Recording, name: str) -> Member | None:
        """Return the record's place, or None if it is in neither group. ``name`` is unique in the study."""
        groups = ptb.groups_of(recording.comments)
        patient = None
        if self._table:
            key = self._row_of(recording, name)
            if key is None:
                raise EcgnetsError(
                    f"is not listed in {self._table}. Add a row for '{name}', or leave the record out. "
                    f"{suggest(name, self._rows)}"
                )
            group, patient = self._rows[key]
            groups = [group]
        elif not groups:
            raise EcgnetsError(
                "its header gives no diagnosis, as PTB's do. Give a table of groups with --groups."
            )
        compared = [known for known in self.names if _folded(known) in map(_folded, groups)]
        return Member(compared[0], patient or ptb.patient_of(recording.path) or name) if compared else None

    def are_cases(self, members: Sequence[Member]) -> list[bool]:
        """Tell the cases from the controls, refusing a patient who is both."""
        seen: dict[str, str] = {}
        for member in members:
            if seen.setdefault(member.patient, member.group) != member.group:
                raise EcgnetsError(
                    f"Patient '{member.patient}' is in both groups, but the tests are for independent ones. "
                    "Correct the table, or keep that patient's records of one group only."
                )
        return [member.group == self.names[1] for member in members]

    def _row_of(self, recording: Recording, name: str) -> str | None:
        """Find the record by as much of its path as the table gives, the longest first."""
        parts = (*recording.path.absolute().parent.parts[1:], recording.name) if recording.path else (name,)
        *with_folders, bare = ("/".join(parts[start:]) for start in range(len(parts)))
        return next((key for key in map(_key, (*with_folders, name, bare)) if key in self._rows), None)


def _folded(name: str) -> str:
    """macOS spells an accent in a file's name as two characters, and a spreadsheet as one."""
    return unicodedata.normalize("NFC", name).casefold()


def _key(record: str) -> str:
    return _folded(_EXTENSION.sub("", record.replace("\\", "/").removeprefix("./").lstrip("/")))


def _read_rows(path: Path) -> dict[str, tuple[str, str | None]]:
    frame = read_table(path, text_columns=[name for names in _COLUMNS.values() for name in names])
    headers = {str(name).casefold(): name for name in frame}
    columns: dict[str, list[str | None]] = {}
    for role, names in _COLUMNS.items():
        header = next((headers[name] for name in names if name in headers), None)
        if header is None and role != "patient":
            raise EcgnetsError(
                f"{path}: has no column '{role}', only {', '.join(map(str, frame))}. It needs 'record' and "
                "'group', and may have 'patient'."
            )
        cells = [None] * len(frame) if header is None else frame[header]
        columns[role] = [cell if isinstance(cell, str) else None for cell in cells]
    rows: dict[str, tuple[str, str | None]] = {}
    for record, group, patient in zip(*columns.values(), strict=True):
        if record is None or group is None:
            lacking = f"'{record}' has no group" if record else "a row names no record"
            raise EcgnetsError(f"{path}: {lacking}. Fill it in, or remove the row.")
        if rows.setdefault(_key(record), (group, patient)) != (group, patient):
            raise EcgnetsError(f"{path}: '{record}' has two rows that disagree. Remove one.")
    return rows


def _two_of(table: Path, known: list[str], compare: Iterable[str] | None) -> tuple[str, ...]:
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
    return tuple(sorted(known, key=lambda name: not _CONTROL.search(name)))
