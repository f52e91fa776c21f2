"""A user's own table of features."""

import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgnets.errors import EcgnetsError, EcgnetsWarning, suggest
from ecgnets.io.tables import read_table, warn_of_lookalikes
from ecgnets.models import Model
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.outcomes import digest
from ecgnets.training.splits import check_shares, split_groups, split_rows, table_checksum


class FeatureTable(SampleDataModule):
    """One row a sample. The split is by group if there is a group column, and otherwise within each class."""

    def __init__(
        self,
        path: str,
        target: str,
        group: str | None = None,
        columns: list[str] | None = None,
        regression: bool = False,
        val_share: float = 0.2,
        test_share: float = 0.2,
        seed: int = 0,
    ) -> None:
        super().__init__()
        check_shares(val_share, test_share)
        self.regression = regression
        self._path = Path(str(path)).expanduser()
        self._target = str(target)
        self._group = None if group is None else str(group)
        self._columns = None if columns is None else [str(name) for name in columns]
        self._shares = (val_share, test_share)
        self._seed = seed
        self._all_for_testing = False
        if {self._target, self._group} & set(self._columns or ()) or self._target == self._group:
            raise EcgnetsError("data.target, data.group and data.columns must name different columns.")

    def load(self, split: str) -> Samples:
        rows = torch.from_numpy(self._splits == split)
        groups = None if self._groups is None else self._groups[rows.numpy()]
        return Samples(self._inputs[rows], self._targets[rows], groups=groups)

    def metadata(self) -> dict[str, Any]:
        return {
            "classes": None if self.regression else self._classes,
            "preprocessing": {"input": "one row of these columns, unscaled", "columns": self._feature_names},
            "training_data": {"file": self._path.name, "sha256": self._checksum, "target": self._target},
        }

    def adopt(self, model: Model) -> None:
        """Take the model's columns by name. All of a table that it was not trained on is for testing."""
        columns = (model.metadata["preprocessing"] or {}).get("columns")
        if columns is None:
            raise EcgnetsError(f"{self._path}: the model was not trained on a table, so it cannot score one.")
        self._columns = columns
        self._all_for_testing = self._checksum != model.metadata["training_data"].get("sha256")
        super().adopt(model)
        if self._all_for_testing:
            print(
                f"{self._path.name} is not the table that the model was trained on, so all its rows are scored."
            )

    def identity(self, split: str) -> str:
        """The rows and their targets, whichever columns a model takes."""
        return digest(self._checksum, self._target.casefold(), np.flatnonzero(self._splits == split))

    @cached_property
    def _checksum(self) -> str:
        return table_checksum(self._table)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return read_table(self._path, text_columns=[self._group] if self._group else [])

    def _column(self, name: str, setting: str) -> pd.Series:
        matches = (
            [name] if name in self._table else [c for c in self._table if c.casefold() == name.casefold()]
        )
        if len(matches) != 1:
            raise EcgnetsError(
                f"{self._path}: has no column '{name}' for data.{setting}. {suggest(name, self._table)}"
            )
        column = self._table[matches[0]]
        if (empty := column.isna()).any():
            raise EcgnetsError(
                f"{self._path}: column '{name}' is empty or NaN in {empty.sum()} of its rows, first in row "
                f"{empty.argmax() + 1} below the header. Fill in or remove those rows."
            )
        return column

    def _numbers(self, name: str, setting: str, remedy: str) -> np.ndarray:
        column = self._column(name, setting)
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        if (bad := ~(np.abs(values) <= np.finfo(np.float32).max)).any():
            raise EcgnetsError(
                f"{self._path}: column '{name}' holds '{column[bad.argmax()]}' in row {bad.argmax() + 1} below "
                f"the header, which is not a finite number. {remedy}"
            )
        return values.astype(np.float32)

    @cached_property
    def _feature_names(self) -> list[str]:
        if self._columns:
            return self._columns
        taken = [self._column(self._target, "target").name]
        taken += [self._column(self._group, "group").name] if self._group else []
        names = [name for name in self._table if name not in taken]
        if names[:1] == ["Unnamed: 0"]:
            # Row numbers give away the class of a sorted table.
            message = (
                f"{self._path}: the first column has no name, so it is taken for row numbers and left out."
            )
            warnings.warn(message, EcgnetsWarning, stacklevel=2)
            names = names[1:]
        if not names:
            raise EcgnetsError(f"{self._path}: has no feature beside the target. Add columns of numbers.")
        return names

    @cached_property
    def _inputs(self) -> torch.Tensor:
        remedy = "Mend it, name the column as data.group, or list the features in data.columns=[a,b]."
        return torch.from_numpy(
            np.column_stack([self._numbers(n, "columns", remedy) for n in self._feature_names])
        )

    @cached_property
    def _classes(self) -> list[str]:
        column = self._column(self._target, "target")
        values = column.drop_duplicates().sort_values()
        if column.dtype.kind == "f" or len(values) > max(20, len(column) / 2):
            raise EcgnetsError(
                f"{self._path}: column '{self._target}' has {len(values)} different values, such as "
                f"{values.iloc[0]}, which do not look like classes. To predict a number, set data.regression=true."
            )
        warn_of_lookalikes(self._path, column)
        return [str(value) for value in values]

    @cached_property
    def _targets(self) -> torch.Tensor:
        if self.regression:
            remedy = "Mend it, or set data.regression=false to classify."
            return torch.from_numpy(self._numbers(self._target, "target", remedy))[:, None]
        names = self._column(self._target, "target").astype(str)
        return torch.tensor(pd.Index(self._classes).get_indexer(names))

    @cached_property
    def _groups(self) -> np.ndarray | None:
        if self._group is None or self._all_for_testing:
            return None
        column = self._column(self._group, "group")
        warn_of_lookalikes(self._path, column)
        return column.to_numpy(str)

    @cached_property
    def _splits(self) -> np.ndarray:
        if self._all_for_testing:
            return np.full(len(self._table), "test")
        classes = np.zeros(len(self._table), int) if self.regression else self._targets.numpy()
        if self._groups is None:
            return split_rows(classes, *self._shares, self._seed)
        try:
            return split_groups(self._groups, classes, *self._shares, self._seed)
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error
