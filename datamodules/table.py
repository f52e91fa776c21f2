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

# A target with more different values than this, and than half of its rows, does not hold classes.
_MOST_CLASSES = 20
# What pandas calls a first column with no name.
_UNNAMED = "Unnamed: 0"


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

        features = self._columns or []
        if self._target in features or self._group in features or self._target == self._group:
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
        preprocessing = model.metadata["preprocessing"] or {}
        columns = preprocessing.get("columns")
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
        """Return a checksum of the split's rows and their targets, whichever columns a model takes."""
        rows = np.flatnonzero(self._splits == split)
        return digest(self._checksum, self._target.casefold(), rows)

    @cached_property
    def _checksum(self) -> str:
        return table_checksum(self._table)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return read_table(self._path, text_columns=[self._group] if self._group else [])

    def _column(self, name: str, setting: str) -> pd.Series:
        """Return a column with no gaps, by its name in any case. ``setting`` is the config key that named it."""
        if name in self._table:
            matches = [name]
        else:
            matches = [header for header in self._table if header.casefold() == name.casefold()]
        if len(matches) != 1:
            raise EcgnetsError(
                f"{self._path}: has no column '{name}' for data.{setting}. {suggest(name, self._table)}"
            )
        column = self._table[matches[0]]
        empty = column.isna()
        if empty.any():
            raise EcgnetsError(
                f"{self._path}: column '{name}' is empty or NaN in {empty.sum()} of its rows, first in row "
                f"{empty.argmax() + 1} below the header. Fill in or remove those rows."
            )
        return column

    def _numbers(self, name: str, setting: str, remedy: str) -> np.ndarray:
        """Return a column as float32. ``remedy`` ends the message if it holds anything else."""
        column = self._column(name, setting)
        values = pd.to_numeric(column, errors="coerce").to_numpy(float)
        # Text has become NaN, which fails this too.
        fits_float32 = np.abs(values) <= np.finfo(np.float32).max
        if not fits_float32.all():
            row = fits_float32.argmin()
            raise EcgnetsError(
                f"{self._path}: column '{name}' holds '{column[row]}' in row {row + 1} below "
                f"the header, which is not a finite number. {remedy}"
            )
        return values.astype(np.float32)

    @cached_property
    def _feature_names(self) -> list[str]:
        """The columns that were asked for, or else all but the target and the group."""
        if self._columns:
            return self._columns
        taken = [self._column(self._target, "target").name]
        if self._group:
            taken.append(self._column(self._group, "group").name)
        names = [name for name in self._table if name not in taken]

        if names and names[0] == _UNNAMED:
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
        columns = [self._numbers(name, "columns", remedy) for name in self._feature_names]
        return torch.from_numpy(np.column_stack(columns))

    @cached_property
    def _classes(self) -> list[str]:
        column = self._column(self._target, "target")
        values = column.drop_duplicates().sort_values()
        has_too_many = len(values) > max(_MOST_CLASSES, len(column) / 2)
        if column.dtype.kind == "f" or has_too_many:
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
        """The name of each row's split."""
        if self._all_for_testing:
            return np.full(len(self._table), "test")
        classes = np.zeros(len(self._table), int) if self.regression else self._targets.numpy()
        if self._groups is None:
            return split_rows(classes, *self._shares, self._seed)
        try:
            return split_groups(self._groups, classes, *self._shares, self._seed)
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error
