"""What all data of whole ECGs have in common, wherever their list comes from."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lightning import LightningDataModule

from ecgnets.datamodules.records.batches import Augmentation, RecordBatches
from ecgnets.datamodules.records.cache import CachedWindows
from ecgnets.datamodules.records.report import ScoredRecords, records_report
from ecgnets.errors import EcgnetsError
from ecgnets.io import read_recording
from ecgnets.io.reader import check_options
from ecgnets.models import Model
from ecgnets.records.classify import window_probabilities
from ecgnets.records.windows import InputFormat, takes_whole_ecgs
from ecgnets.training.scoring import Report

_HELD_OUT = ("val", "test")
# Records whose windows are in memory together while they are scored.
_SCORED_AT_ONCE = 128


class Record(NamedTuple):
    """One ECG. ``patient`` is None if it is not known whose it is."""

    name: str
    file: Path
    labels: frozenset[str]
    patient: str | None
    split: str


class LabelledRecords(LightningDataModule):
    """Whole ECGs with one label or several each. A subclass defines `list_records` and `describe`.

    Args:
        leads: by name or index, in the order that the network takes them. By default the first record's.
        rate, length_s: of the network's input. A longer record is cut into several windows.
        gain_jitter, lead_dropout, wander_mv, mixup: see `Augmentation`.
        fs, units, gain: for files that do not state them, as in `read_recording`.
        allow_overlap: score records and patients that the model has learnt from.
    """

    def __init__(
        self,
        leads: Sequence[str | int] | str | int | None = None,
        rate: float = 100,
        length_s: float = 10,
        gain_jitter: float = 0.1,
        lead_dropout: float = 0.2,
        wander_mv: float = 0.15,
        mixup: float = 0.5,
        fs: float | None = None,
        units: str | None = None,
        gain: float | None = None,
        allow_overlap: bool = False,
    ) -> None:
        super().__init__()
        check_options(fs, units, gain)
        if not (rate > 0 and rate * length_s >= 2):
            raise EcgnetsError("data.rate and data.length_s must be above 0, and give two samples or more.")
        if not (min(gain_jitter, wander_mv) >= 0 and 0 <= lead_dropout < 1 and 0 <= mixup <= 1):
            raise EcgnetsError(
                "data.lead_dropout and data.mixup must be from 0 to 1, and gain_jitter and wander_mv from 0."
            )
        self._leads = tuple(map(str, [leads] if isinstance(leads, str | int) else leads or ()))
        self.rate = rate
        self._length_s = length_s
        self._augmentation = Augmentation(gain_jitter, lead_dropout, wander_mv, mixup)
        self._reading: dict[str, Any] = {"fs": fs, "units": units, "gain": gain}
        self._allow_overlap = allow_overlap

    def list_records(self) -> list[Record]:
        """Return every record, with its split."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return what a model says of where its training data came from."""
        raise NotImplementedError

    @cached_property
    def records(self) -> list[Record]:
        return self.list_records()

    @cached_property
    def classes(self) -> list[str]:
        return sorted(frozenset().union(*(record.labels for record in self.records)))

    @property
    def has_several_labels(self) -> bool:
        """Whether classes are independent, and do not exclude each other."""
        return any(len(record.labels) != 1 for record in self.records)

    @cached_property
    def labels(self) -> np.ndarray:
        """``(records, classes)``, true where a record has the label."""
        return np.array([[name in record.labels for name in self.classes] for record in self.records])

    @cached_property
    def form(self) -> InputFormat:
        """What the network takes."""
        leads = self._leads or tuple(
            lead.name for lead in read_recording(self.records[0].file, **self._reading).ecg_leads()
        )
        return InputFormat(leads, self.rate, round(self.rate * self._length_s))

    @cached_property
    def windows(self) -> CachedWindows:
        return CachedWindows([record.file for record in self.records], self.form, self._reading)

    def rows(self, split: str) -> np.ndarray:
        """Return the indices of a split's records."""
        return np.flatnonzero([record.split == split for record in self.records])

    def batches(self, split: str, batch_size: int, seed: int | None = None) -> RecordBatches:
        """Return a split's batches: shuffled and augmented if there is a seed, and otherwise as they are."""
        augmentation = None if seed is None else self._augmentation
        return RecordBatches(self.windows, self.labels, self.rows(split), batch_size, augmentation, seed or 0)

    def check_trainable(self) -> None:
        """Refuse splits that could not be learnt from, or not be scored fairly."""
        counts = self.labels[self.rows("train")].sum(0)
        if len(self.classes) < 2:
            raise EcgnetsError(f"The records have only one label, {self.classes[0]}. A classifier needs two.")
        if absent := [name for name, count in zip(self.classes, counts, strict=True) if not count]:
            raise EcgnetsError(
                f"No training record has the label {', '.join(absent)}. Add some, leave the label out, or draw "
                "another split with seed=N."
            )
        known = {split: self._known_by(self.rows(split)) for split in ("train", *_HELD_OUT)}
        for first, second in combinations(known, 2):
            self._refuse_overlap(self.rows(second), known[first], f"the {first} split")

    def metadata(self) -> dict[str, Any]:
        """Return what a model trained on these data says of its inputs and of them."""
        rows = self.rows("train")
        learnt = {"n_records": len(rows), "met": " ".join(sorted(self._known_by(rows)))}
        return self.form.metadata() | {"classes": self.classes, "training_data": self.describe() | learnt}

    def adopt(self, model: Model) -> None:
        """Take the model's leads, rate and length, or refuse to score it."""
        if not takes_whole_ecgs(model.metadata):
            raise EcgnetsError("The model does not take whole ECGs. Give a run of experiment=records.")
        form = InputFormat.of(model.metadata)
        if (form.rate, form.n_samples) != (self.rate, round(self.rate * self._length_s)):
            raise EcgnetsError(
                f"The model takes {form.n_samples / form.rate:g} s at {form.rate:g} Hz. Set data.length_s and "
                "data.rate so."
            )
        if len(self._leads) not in (0, len(form.leads)):
            raise EcgnetsError(f"The model takes {', '.join(form.leads)}. Give data.leads one name for each.")
        self._leads = self._leads or form.leads
        if unknown := [name for name in self.classes if name not in model.classes]:
            raise EcgnetsError(
                f"The records have labels that the model lacks: {', '.join(unknown)}. It knows "
                f"{', '.join(model.classes)}."
            )
        held_out = np.concatenate([self.rows(split) for split in _HELD_OUT])
        if not len(held_out):
            raise EcgnetsError("No record is left to score. Give the data a validation or a test split.")
        self._refuse_overlap(
            held_out, set(model.metadata["training_data"]["met"].split()), "the model's training data"
        )

    def score(self, model: Model, folder: Path, figures: bool, most: int | None = None) -> Report:
        """Score a model on the validation and test splits, or on the first ``most`` records of each."""
        self.adopt(model)
        splits = {
            split: self._scored(model, rows[:most]) for split in _HELD_OUT if len(rows := self.rows(split))
        }
        return records_report(splits, model, folder, figures, is_whole=most is None)

    def _scored(self, model: Model, rows: np.ndarray) -> ScoredRecords:
        # In an order of their own, so that runs can be compared whatever the order of their lists.
        marks = self.windows.marks
        in_order = sorted(rows.tolist(), key=marks.__getitem__)
        probabilities = []
        for start in range(0, len(in_order), _SCORED_AT_ONCE):
            windows = [self.windows[row] for row in in_order[start : start + _SCORED_AT_ONCE]]
            of_windows = window_probabilities(model, np.concatenate(windows))
            ends = np.cumsum([len(own) for own in windows])
            probabilities += [own.mean(0) for own in np.split(of_windows, ends[:-1])]
        records = [self.records[row] for row in in_order]
        return ScoredRecords(
            names=[record.name for record in records],
            patients=[record.patient or marks[row] for record, row in zip(records, in_order, strict=True)],
            marks=[marks[row] for row in in_order],
            truth=np.array([[name in record.labels for name in model.classes] for record in records]),
            probabilities=np.array(probabilities),
        )

    def _known_by(self, rows: np.ndarray) -> set[str]:
        """Checksums of the records and of their patients: a model remembers whom it has met, not who they are."""
        patients = filter(None, (self.records[row].patient for row in rows))
        digests = {hashlib.sha256(f"patient/{name}".encode()).hexdigest()[:12] for name in patients}
        return digests | {self.windows.marks[row] for row in rows}

    def _refuse_overlap(self, rows: np.ndarray, met: set[str], where: str) -> None:
        for row in () if self._allow_overlap else rows:
            if shared := self._known_by(np.array([row])) & met:
                record = self.records[row]
                what = "the same signal" if self.windows.marks[row] in shared else f"patient {record.patient}"
                raise EcgnetsError(
                    f"{record.file}: {what} is also in {where}, so its score would flatter the model. Put each "
                    "patient on one side, or ask for this with data.allow_overlap=true."
                )
