"""The four-class protocol of Messadeg et al. on the MIT-BIH Arrhythmia Database."""

from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ecgnets.datamodules.windows import AFTER, BEFORE, BeatWindows, cut_windows
from ecgnets.errors import EcgnetsError
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.cache import cached_arrays
from ecgnets.io.physionet import fetch_record
from ecgnets.models import Model
from ecgnets.training.data import Samples
from ecgnets.training.scoring import Report

# The record of each class, and the symbol of its beats.
# The paper calls the second class "non-conducted P wave", but record 102 holds paced beats and no such label.
_CLASSES = {"normal": ("100", "N"), "paced": ("102", "/"), "PVC": ("106", "V"), "RBBB": ("118", "R")}
_CREDIT = (
    "MIT-BIH Arrhythmia Database (Moody and Mark, IEEE Eng Med Biol 20(3):45, 2001), "
    "from PhysioNet (Goldberger et al., Circulation 101(23):e215, 2000)"
)


class PaperBeats(BeatWindows):
    """Beats of four records, drawn by the seed. Each class is one patient, who is in every split."""

    def __init__(
        self, train_beats: int = 200, test_beats: int = 100, val_beats: int = 100, seed: int = 0
    ) -> None:
        super().__init__()
        if min(train_beats, test_beats, val_beats) < 0:
            raise EcgnetsError("data.train_beats, data.test_beats and data.val_beats cannot be negative.")
        self._sizes = {"train": train_beats, "test": test_beats, "val": val_beats}
        self._seed = seed

    def load(self, split: str) -> Samples:
        # Each record's beats are shuffled alike for every split, and the splits take theirs one after another.
        stops = dict(zip(self._sizes, accumulate(self._sizes.values()), strict=True))
        size = self._sizes[split]
        taken = slice(stops[split] - size, stops[split])
        needed = sum(self._sizes.values())

        parts = []
        random = np.random.default_rng(self._seed)
        for record, symbol in _CLASSES.values():
            windows = _windows(record, symbol)
            if len(windows) < needed:
                raise EcgnetsError(
                    f"Record {record} has {len(windows)} beats '{symbol}', but the splits need {needed}. "
                    "Lower data.train_beats, data.test_beats or data.val_beats."
                )
            order = random.permutation(len(windows))
            parts.append(windows[order[taken]])

        inputs = torch.from_numpy(np.concatenate(parts))
        targets = torch.arange(len(parts)).repeat_interleave(size)
        return Samples(inputs, targets)

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        report = super().score(model, folder, figures)
        report.display.append(
            "As in the paper, each class is one patient, who is in every split. This is no score on new patients."
        )
        return report

    def metadata(self) -> dict[str, Any]:
        records = [record for record, _ in _CLASSES.values()]
        source = {
            "database": "mitdb",
            "records": records,
            "credit": _CREDIT,
            "note": "each class is one patient",
        }
        return self.describe(list(_CLASSES), "the first channel: MLII, or V5 in record 102", source)


def _windows(record: str, symbol: str) -> np.ndarray:
    """Return the windows of a record's beats with this symbol, in its first lead."""
    path = fetch_record("mitdb", record)

    def cut() -> dict[str, np.ndarray]:
        annotations = read_annotations(path)
        samples = annotations.samples[annotations.symbols == symbol]
        windows, _ = cut_windows(read_recording(path).lead(0)[:], samples)
        return {"windows": windows}

    settings = {"symbol": symbol, "window": [BEFORE, AFTER]}
    return cached_arrays("windows", settings, [path], cut)["windows"]
