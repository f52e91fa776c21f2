"""A user's own table of ECG files and their labels."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.datamodules.records.base import LabelledRecords, Record
from ecgnets.datamodules.strips.findings import file_of
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io.paths import locate
from ecgnets.io.tables import read_table, warn_of_lookalikes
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
        """All of a table that the model was not trained on is for testing, unless it names the splits."""
        its_table = (model.metadata["training_data"] or {}).get("sha256")
        self._all_for_testing = its_table != table_checksum(self._table)
        super().adopt(model)

    def list_records(self) -> list[Record]:
        table = self._table
        files = [locate(file_of(name, self._path)).resolve() for name in table["record"]]
        for file, count in Counter(files).most_common(1):
            if count > 1:
                raise EcgnetsError(
                    f"{self._path}: names {file} in {count} rows. Give it one row, with ; between its labels."
                )
        labels = [frozenset(filter(None, map(str.strip, text.split(";")))) for text in table["label"]]
        warn_of_lookalikes(self._path, pd.Series([name for own in labels for name in own], name="label"))
        patients = table["patient"].tolist() if "patient" in table else [None] * len(table)
        return list(map(Record, table["record"], files, labels, patients, self._splits(labels)))

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = read_table(self._path, text_columns=_COLUMNS).rename(columns=str.casefold)
        if not {"record", "label"} <= set(table):
            raise EcgnetsError(
                f"{self._path}: needs the columns record and label, but has {', '.join(table)}. Name them so."
            )
        table = table[[name for name in _COLUMNS if name in table]].fillna("").astype(str)
        for name in table:
            if (empty := table[name].str.strip("; ") == "").any():
                raise EcgnetsError(
                    f"{self._path}: column '{name}' is empty in {empty.sum()} of its rows, first in row "
                    f"{empty.argmax() + 1} below the header. Fill in or remove those rows."
                )
        if "patient" in table:
            warn_of_lookalikes(self._path, table["patient"])
        return table

    def _splits(self, labels: list[frozenset[str]]) -> list[str]:
        table = self._table
        if "split" in table:
            given = table["split"].str.casefold().tolist()
            for name in set(given) - set(SPLITS):
                raise EcgnetsError(f"{self._path}: there is no split '{name}'. {suggest(name, SPLITS)}")
            return given
        if self._all_for_testing:
            return ["test"] * len(table)
        # A record is dealt out by its rarest label, so that each split gets some of that.
        counts = Counter(name for own in labels for name in own)
        rarest = [min(sorted(own), key=counts.__getitem__) for own in labels]
        kinds = np.unique(rarest, return_inverse=True)[1]
        if "patient" not in table:
            print(f"{self._path.name} has no column patient, so each record is taken for another patient's.")
            return split_rows(kinds, *self._shares, self._seed).tolist()
        try:
            return split_groups(table["patient"].to_numpy(str), kinds, *self._shares, self._seed).tolist()
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error
