"""A user's own table of ECG files and their labels."""

from collections import Counter
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.datamodules.records.base import LabelledRecords, Record
from ecgnets.datamodules.strips.findings import file_of, read_labelled_table
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io.paths import locate
from ecgnets.io.tables import warn_of_lookalikes
from ecgnets.models import Model
from ecgnets.training.data import SPLITS
from ecgnets.training.splits import check_shares, split_groups, split_rows, table_checksum

_COLUMNS = ("record", "label", "patient", "split")


class RecordTable(LabelledRecords):
    """The columns ``record``, ``label`` and perhaps ``patient`` and ``split``. Labels are separated by ``;``.

    Without a column ``split``, whole patients are drawn for each share. Other arguments are `LabelledRecords`'.
    """

    def __init__(
        self, path: str, val_share: float = 0.1, test_share: float = 0.2, seed: int = 0, **settings: Any
    ) -> None:
        super().__init__(**settings)
        check_shares(val_share, test_share)
        self._path = Path(str(path)).expanduser()
        self._shares = (val_share, test_share)
        self._seed = seed
        self._all_for_testing = False

    def describe(self) -> dict[str, Any]:
        return {"file": self._path.name, "sha256": table_checksum(self._table)}

    def adopt(self, model: Model) -> None:
        """Take the model's format. All of a table that it was not trained on is for testing, unless it names splits."""
        training_data = model.metadata["training_data"] or {}
        self._all_for_testing = training_data.get("sha256") != table_checksum(self._table)
        super().adopt(model)

    def list_records(self) -> list[Record]:
        table = self._table
        files = [locate(file_of(name, self._path)).resolve() for name in table["record"]]
        for file, count in Counter(files).most_common(1):
            if count > 1:
                raise EcgnetsError(
                    f"{self._path}: names {file} in {count} rows. Give it one row, with ; between its labels."
                )

        labels = [_labels_in(text) for text in table["label"]]
        warn_of_lookalikes(self._path, pd.Series(list(chain(*labels)), name="label"))
        patients = table["patient"].tolist() if "patient" in table else [None] * len(table)
        return list(map(Record, table["record"], files, labels, patients, self._splits(labels)))

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The columns that are used, as text with no gaps."""
        table = read_labelled_table(self._path, text_columns=_COLUMNS)
        used = [name for name in _COLUMNS if name in table]
        table = table[used].fillna("").astype(str)
        for name in used:
            empty = table[name].str.strip("; ") == ""
            if empty.any():
                raise EcgnetsError(
                    f"{self._path}: column '{name}' is empty in {empty.sum()} of its rows, first in row "
                    f"{empty.argmax() + 1} below the header. Fill in or remove those rows."
                )
        if "patient" in table:
            warn_of_lookalikes(self._path, table["patient"])
        return table

    def _splits(self, labels: list[frozenset[str]]) -> list[str]:
        """Return the name of each record's split."""
        table = self._table
        if "split" in table:
            given = table["split"].str.casefold().tolist()
            for name in given:
                if name not in SPLITS:
                    raise EcgnetsError(f"{self._path}: there is no split '{name}'. {suggest(name, SPLITS)}")
            return given
        if self._all_for_testing:
            return ["test"] * len(table)

        # A record is dealt out by its rarest label, so that each split gets some of that.
        kinds = _rarest_labels(labels)
        if "patient" not in table:
            print(f"{self._path.name} has no column patient, so each record is taken for another patient's.")
            return split_rows(kinds, *self._shares, self._seed).tolist()
        try:
            return split_groups(table["patient"].to_numpy(str), kinds, *self._shares, self._seed).tolist()
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error


def _labels_in(cell: str) -> frozenset[str]:
    names = [name.strip() for name in cell.split(";")]
    return frozenset(name for name in names if name)


def _rarest_labels(labels: list[frozenset[str]]) -> np.ndarray:
    """Return a number for each record's rarest label. Of two as rare, the first in the alphabet counts."""
    counts = Counter(chain(*labels))
    rarest = [min(sorted(names), key=lambda name: counts[name]) for names in labels]
    _, numbers = np.unique(rarest, return_inverse=True)
    return numbers
