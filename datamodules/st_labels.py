"""A user's own ST shape labels: a table of record, lead, time and shape."""

import re
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.datamodules.st_frames import STFrames, frames_at
from ecgnets.errors import EcgnetsError, EcgnetsWarning, suggest
from ecgnets.io import read_recording
from ecgnets.io.cache import cached_arrays
from ecgnets.io.tables import read_table, warn_of_lookalikes
from ecgnets.models import Model
from ecgnets.st.frames import frames_of_leads
from ecgnets.st.labels import labellers_checksums
from ecgnets.st.measure import nearest
from ecgnets.st.shapes import UNKNOWN
from ecgnets.training.data import Samples
from ecgnets.training.splits import check_shares, split_groups, table_checksum

# A label may point at the ST segment rather than at the R peak, so it goes to the beat nearest this long before.
_LABEL_LAG_S = 0.08
# It is at no beat if the nearest is further off than this.
_REACH_S = 0.4
# Other names for the column time_s, such as "time" and "time (sec)".
_TIME_COLUMN = re.compile(r"time[\W_]*(s|sec|seconds)?\W*")


class LabelledShapes(STFrames):
    """Records are found relative to the table. The split is by its ``patient`` column, or else by record."""

    def __init__(
        self,
        path: str,
        frames: str = "isoelectric",
        frames_per_class: int | None = None,
        fs: float | None = None,
        units: str | None = None,
        val_share: float = 0.2,
        test_share: float = 0.2,
        seed: int = 0,
    ) -> None:
        super().__init__(frames, frames_per_class, seed)
        check_shares(val_share, test_share)
        self._path = Path(str(path)).expanduser()
        self._fs = fs
        self._units = units
        self._shares = (val_share, test_share)
        self._all_for_testing = False

    def load(self, split: str) -> Samples:
        shapes = pd.Index(self._classes).get_indexer(self._labels["shape"])
        group_column = "patient" if "patient" in self._labels else "record"
        groups = self._labels[group_column].to_numpy(str)
        is_in_split = self._splits(groups, shapes) == split
        rows = is_in_split & np.isfinite(self._frames).all(1)
        return self.as_samples(split, self._frames[rows], shapes[rows], groups[rows])

    def metadata(self) -> dict[str, Any]:
        return self.describe(self._classes, {"file": self._path.name, "sha256": table_checksum(self._labels)})

    def adopt(self, model: Model) -> None:
        """Cut the model's frames. All of a table that it was not trained on is for testing."""
        super().adopt(model)
        self._all_for_testing = table_checksum(self._labels) != model.metadata["training_data"].get("sha256")

    def _splits(self, groups: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Return the name of each row's split."""
        if self._all_for_testing:
            return np.full(len(groups), "test")
        try:
            return split_groups(groups, shapes, *self._shares, self.seed)
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error

    @cached_property
    def _classes(self) -> list[str]:
        return sorted(set(self._labels["shape"]))

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """The table, checked, and without the rows whose shape is unknown."""
        table = read_table(self._path, text_columns=["record", "lead", "shape", "patient"])
        table = table.rename(columns=str.lower)
        time_columns = [name for name in table if _TIME_COLUMN.fullmatch(name)]
        if time_columns and "time_s" not in table:
            table = table.rename(columns={time_columns[0]: "time_s"})

        optional = ["patient"] if "patient" in table else []
        for name in ("record", "lead", "time_s", "shape", *optional):
            self._check_column(table, name)
        for name in ("shape", *optional):
            warn_of_lookalikes(self._path, table[name])

        table = table[table["shape"] != UNKNOWN].reset_index(drop=True)
        if table.empty:
            raise EcgnetsError(f"{self._path}: every shape is '{UNKNOWN}'. Label some beats.")
        return table

    def _check_column(self, table: pd.DataFrame, name: str) -> None:
        """Refuse a column that is not there, or that lacks a value."""
        if name not in table:
            raise EcgnetsError(
                f"{self._path}: has no column '{name}'. It needs record, lead, time_s and shape. "
                f"{suggest(name, table)}"
            )
        if name == "time_s":
            is_missing = pd.to_numeric(table[name], errors="coerce").isna()
            what = "time in seconds"
        else:
            is_missing = table[name].isna()
            what = name
        if is_missing.any():
            raise EcgnetsError(
                f"{self._path}: row {is_missing.argmax() + 1} below the header has no {what}. "
                "Fill it in, or remove the row."
            )

    @cached_property
    def _frames(self) -> np.ndarray:
        """The frame of each label's beat, or NaN where there is none to measure."""
        frame_of_row: dict[int, np.ndarray] = {}
        for (record, lead_name), rows in self._labels.groupby(["record", "lead"]):
            measured = self._lead_frames(self._path.parent / str(record), str(lead_name))
            peak_times_s = rows["time_s"].to_numpy(float) - _LABEL_LAG_S
            beats = nearest(measured["times_s"], peak_times_s, _REACH_S)
            frame_of_row.update(zip(rows.index, frames_at(measured["frames"], beats), strict=True))
        frames = np.stack([frame_of_row[row] for row in self._labels.index])

        lost = int(np.isnan(frames).any(1).sum())
        problem = (
            f"{self._path}: {lost} of {len(frames)} labels are at no beat, or at an ectopic or noisy one"
        )
        if lost > len(frames) / 2:
            raise EcgnetsError(
                f"{problem}. Check that the times are in seconds from the start of the record."
            )
        if lost:
            warnings.warn(f"{problem}, and are left out.", EcgnetsWarning, stacklevel=2)
        return frames

    def _lead_frames(self, record: Path, lead_name: str) -> dict[str, np.ndarray]:
        """Return the ``times_s`` and the ``frames`` of all the beats of a lead, from the cache if they are there."""
        recording = read_recording(record, fs=self._fs, units=self._units)
        lead = recording.lead(lead_name)

        def compute() -> dict[str, np.ndarray]:
            # As in the analysis, the leads that were sampled together share their beats and landmarks.
            together = [
                other for other in recording.ecg_leads() if other.fs == lead.fs and len(other) == len(lead)
            ]
            if lead not in together:
                together = [lead]
            samples, frames = frames_of_leads(together, self.kind)
            return {"times_s": samples / lead.fs, "frames": frames[together.index(lead)]}

        settings = {"frames": self.kind, "lead": lead_name, "fs": self._fs, "units": self._units}
        settings["labellers"] = " ".join(labellers_checksums())
        return cached_arrays("st", settings, [record], compute)
