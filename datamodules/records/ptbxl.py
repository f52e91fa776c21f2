"""PTB-XL's five diagnostic classes, on its official folds (Wagner et al., Scientific Data 7:154, 2020)."""

import ast
import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgnets.datamodules.beat_records import credits_for
from ecgnets.datamodules.records.base import LabelledRecords, Record
from ecgnets.errors import EcgnetsError
from ecgnets.io.physionet import fetch_file, fetch_record

_DATABASE = "ptb-xl"
_FOLDS = range(1, 11)
# Each ECG is stored at this rate, and at 500 Hz.
_LOW_RATE_HZ = 100

Folds = Sequence[int] | int | None


class PtbXl(LabelledRecords):
    """An ECG has the class of each of its diagnostic statements, however likely. One with none is left out.

    ``train``, ``val`` and ``test`` are folds, from 1 to 10. Other arguments are `LabelledRecords`'.
    """

    def __init__(self, train: Folds = range(1, 9), val: Folds = 9, test: Folds = 10, **settings: Any) -> None:
        super().__init__(**settings)
        self._split_of: dict[int, str] = {}
        for split, folds in {"train": train, "val": val, "test": test}.items():
            if isinstance(folds, int):
                folds = [folds]
            for fold in folds or ():
                self._assign(fold, split)

    def _assign(self, fold: int, split: str) -> None:
        if fold not in _FOLDS:
            raise EcgnetsError(f"data.{split} takes a list of folds from 1 to 10, not {fold}.")
        first_split = self._split_of.setdefault(fold, split)
        if first_split != split:
            raise EcgnetsError(f"Fold {fold} is in both data.{first_split} and data.{split}. Give it to one.")

    def describe(self) -> dict[str, Any]:
        folds = sorted(fold for fold, split in self._split_of.items() if split == "train")
        return {"database": _DATABASE, "folds": folds, "credit": credits_for([_DATABASE])}

    def list_records(self) -> list[Record]:
        class_of = _diagnostic_classes()
        path = fetch_file(_DATABASE, "ptbxl_database.csv")
        rows = _rows(path, ("patient_id", "scp_codes", "strat_fold", "filename_lr", "filename_hr"))
        present = sorted({int(row["strat_fold"]) for row in rows})
        absent = self._split_of.keys() - set(present)
        if absent:
            raise EcgnetsError(
                f"{path}: has no ECG in fold {min(absent)}. Share out its folds, {', '.join(map(str, present))}, "
                "as in data.train=[1,2,3,4,5,6] data.val=[] data.test=[7]."
            )

        file_column = "filename_lr" if self.rate <= _LOW_RATE_HZ else "filename_hr"
        records = []
        for row in rows:
            codes = ast.literal_eval(row["scp_codes"])
            labels = frozenset(class_of[code] for code in codes if code in class_of)
            split = self._split_of.get(int(row["strat_fold"]))
            if not labels or split is None:
                continue
            header = fetch_record(_DATABASE, row[file_column], ()).with_suffix(".hea")
            patient_number = int(float(row["patient_id"]))
            records.append(Record(header.stem, header, labels, f"{_DATABASE}/{patient_number}", split))
        return records


def _diagnostic_classes() -> dict[str, str]:
    """Return the class of each diagnostic statement, and of each subclass, which some copies give in its place."""
    # The statements' own column has no header.
    path = fetch_file(_DATABASE, "scp_statements.csv")
    rows = _rows(path, ("", "diagnostic_class", "diagnostic_subclass"))
    diagnostic = [row for row in rows if row["diagnostic_class"]]
    of_subclasses = {row["diagnostic_subclass"]: row["diagnostic_class"] for row in diagnostic}
    of_statements = {row[""]: row["diagnostic_class"] for row in diagnostic}
    return of_subclasses | of_statements


def _rows(path: Path, columns: Sequence[str]) -> list[dict[str, str]]:
    """Read one of the database's tables, every row of which must have these columns."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = list(csv.DictReader(file))
    is_cut_short = any(None in map(row.get, columns) for row in rows)
    if not rows or is_cut_short:
        raise EcgnetsError(f"{path}: is damaged. Delete it, and it is downloaded again.")
    return rows
