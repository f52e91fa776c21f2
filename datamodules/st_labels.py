"""A user's own ST shape labels: a table of record, lead, time and shape."""

import re
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnets.datamodules.st_frames import STFrames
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
_REACH_S = 0.4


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
        groups = self._labels["patient" if "patient" in self._labels else "record"].to_numpy(str)
        try:
            splits = (
                "test" if self._all_for_testing else split_groups(groups, shapes, *self._shares, self.seed)
            )
        except EcgnetsError as error:
            raise EcgnetsError(f"{self._path}: {error}") from error
        rows = (splits == split) & np.isfinite(self._frames).all(1)
        return self.as_samples(split, self._frames[rows], shapes[rows], groups[rows])

    def metadata(self) -> dict[str, Any]:
        return self.describe(self._classes, {"file": self._path.name, "sha256": table_checksum(self._labels)})

    def adopt(self, model: Model) -> None:
        """All of a table that the model was not trained on is for testing."""
        super().adopt(model)
        self._all_for_testing = table_checksum(self._labels) != model.metadata["training_data"].get("sha256")

    @cached_property
    def _classes(self) -> list[str]:
        return sorted(set(self._labels["shape"]))

    @cached_property
    def _labels(self) -> pd.DataFrame:
        table = read_table(self._path, text_columns=["record", "lead", "shape", "patient"])
        table = table.rename(columns=str.lower)
        times = [name for name in table if re.fullmatch(r"time[\W_]*(s|sec|seconds)?\W*", name)]
        table = table if "time_s" in table else table.rename(columns=dict.fromkeys(times[:1], "time_s"))
        for name in ("record", "lead", "time_s", "shape", *{"patient"} & set(table)):
            if name not in table:
                raise EcgnetsError(
                    f"{self._path}: has no column '{name}'. It needs record, lead, time_s and shape. "
                    f"{suggest(name, table)}"
                )
            values = pd.to_numeric(table[name], errors="coerce") if name == "time_s" else table[name]
            if values.isna().any():
                raise EcgnetsError(
                    f"{self._path}: row {values.isna().argmax() + 1} below the header has no "
                    f"{'time in seconds' if name == 'time_s' else name}. Fill it in, or remove the row."
                )
        for name in {"shape", "patient"} & set(table):
            warn_of_lookalikes(self._path, table[name])
        table = table[table["shape"] != UNKNOWN].reset_index(drop=True)
        if table.empty:
            raise EcgnetsError(f"{self._path}: every shape is '{UNKNOWN}'. Label some beats.")
        return table

    @cached_property
    def _frames(self) -> np.ndarray:
        parts: dict[int, np.ndarray] = {}
        for (record, lead_name), rows in self._labels.groupby(["record", "lead"]):
            found = self._lead_frames(self._path.parent / str(record), str(lead_name))
            beats = nearest(found["times_s"], rows["time_s"].to_numpy(float) - _LABEL_LAG_S, _REACH_S)
            # Index -1, for no beat, picks the row of NaN.
            frames = np.vstack([found["frames"], np.full(found["frames"].shape[1], np.nan, np.float32)])
            parts |= dict(zip(rows.index, frames[beats], strict=True))
        frames = np.stack([parts[row] for row in self._labels.index])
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
        recording = read_recording(record, fs=self._fs, units=self._units)
        lead = recording.lead(lead_name)

        def compute() -> dict[str, np.ndarray]:
            # As in the analysis, the leads that were sampled together share their beats and landmarks.
            together = [
                each for each in recording.ecg_leads() if (each.fs, len(each)) == (lead.fs, len(lead))
            ]
            together = together if lead in together else [lead]
            samples, frames = frames_of_leads(together, self.kind)
            return {"times_s": samples / lead.fs, "frames": frames[together.index(lead)]}

        settings = {"frames": self.kind, "lead": lead_name, "fs": self._fs, "units": self._units}
        settings["labellers"] = " ".join(labellers_checksums())
        return cached_arrays("st", settings, [record], compute)
