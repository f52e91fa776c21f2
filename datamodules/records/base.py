"""What all data of whole ECGs have in common, wherever their list comes from."""

import hashlib
from collections.abc import Iterable, Sequence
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
        are_shares = 0 <= lead_dropout < 1 and 0 <= mixup <= 1
        if not (are_shares and min(gain_jitter, wander_mv) >= 0):
            raise EcgnetsError(
                "data.lead_dropout and data.mixup must be from 0 to 1, and gain_jitter and wander_mv from 0."
            )

        if isinstance(leads, str | int):
            leads = [leads]
        self._leads = tuple(map(str, leads or ()))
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
        return _label_masks(self.records, self.classes)

    @cached_property
    def form(self) -> InputFormat:
        """What the network takes."""
        leads = self._leads
        if not leads:
            first = read_recording(self.records[0].file, **self._reading)
            leads = tuple(lead.name for lead in first.ecg_leads())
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
        absent = [name for name, count in zip(self.classes, counts, strict=True) if not count]
        if absent:
            raise EcgnetsError(
                f"No training record has the label {', '.join(absent)}. Add some, leave the label out, or draw "
                "another split with seed=N."
            )

        checksums = {split: self._checksums(self.rows(split)) for split in ("train", *_HELD_OUT)}
        for first, second in combinations(checksums, 2):
            self._refuse_overlap(self.rows(second), checksums[first], f"the {first} split")

    def metadata(self) -> dict[str, Any]:
        """Return what a model trained on these data says of its inputs and of them."""
        rows = self.rows("train")
        learnt = {"n_records": len(rows), "met": " ".join(sorted(self._checksums(rows)))}
        return self.form.metadata() | {"classes": self.classes, "training_data": self.describe() | learnt}

    def adopt(self, model: Model) -> None:
        """Take the model's leads, rate and length, or refuse to score it."""
        if not takes_whole_ecgs(model.metadata):
            raise EcgnetsError("The model does not take whole ECGs. Give a run of experiment=records.")
        self._adopt_format(InputFormat.of(model.metadata))

        unknown = [name for name in self.classes if name not in model.classes]
        if unknown:
            raise EcgnetsError(
                f"The records have labels that the model lacks: {', '.join(unknown)}. It knows "
                f"{', '.join(model.classes)}."
            )

        held_out = np.concatenate([self.rows(split) for split in _HELD_OUT])
        if not len(held_out):
            raise EcgnetsError("No record is left to score. Give the data a validation or a test split.")
        met = set(model.metadata["training_data"]["met"].split())
        self._refuse_overlap(held_out, met, "the model's training data")

    def score(self, model: Model, folder: Path, figures: bool, most: int | None = None) -> Report:
        """Score a model on the validation and test splits, or on the first ``most`` records of each."""
        self.adopt(model)
        splits = {}
        for split in _HELD_OUT:
            rows = self.rows(split)
            if len(rows):
                splits[split] = self._scored(model, rows[:most])
        return records_report(splits, model, folder, figures, is_whole=most is None)

    def _adopt_format(self, form: InputFormat) -> None:
        """Refuse another rate, length or number of leads, and take the model's leads if none were named."""
        n_samples = round(self.rate * self._length_s)
        if form.rate != self.rate or form.n_samples != n_samples:
            raise EcgnetsError(
                f"The model takes {form.n_samples / form.rate:g} s at {form.rate:g} Hz. Set data.length_s and "
                "data.rate so."
            )
        if not self._leads:
            self._leads = form.leads
        elif len(self._leads) != len(form.leads):
            raise EcgnetsError(f"The model takes {', '.join(form.leads)}. Give data.leads one name for each.")

    def _scored(self, model: Model, rows: np.ndarray) -> ScoredRecords:
        # In the order of their marks, so that runs can be compared whatever the order of their lists.
        in_order = sorted(rows.tolist(), key=lambda row: self.windows.marks[row])
        records = [self.records[row] for row in in_order]
        marks = [self.windows.marks[row] for row in in_order]
        return ScoredRecords(
            names=[record.name for record in records],
            patients=[record.patient or mark for record, mark in zip(records, marks, strict=True)],
            marks=marks,
            truth=_label_masks(records, model.classes),
            probabilities=self._probabilities(model, in_order),
        )

    def _probabilities(self, model: Model, rows: list[int]) -> np.ndarray:
        """Return ``(records, classes)``: for each record, the mean over its windows."""
        means = []
        for start in range(0, len(rows), _SCORED_AT_ONCE):
            by_record = [self.windows[row] for row in rows[start : start + _SCORED_AT_ONCE]]
            probabilities = window_probabilities(model, np.concatenate(by_record))
            ends = np.cumsum([len(windows) for windows in by_record])
            means += [of_record.mean(0) for of_record in np.split(probabilities, ends[:-1])]
        return np.array(means)

    def _checksums(self, rows: Iterable[int]) -> set[str]:
        """Return those of the records and their patients: a model remembers whom it has met, not who they are."""
        checksums = set()
        for row in rows:
            checksums.add(self.windows.marks[row])
            patient = self.records[row].patient
            if patient:
                checksums.add(hashlib.sha256(f"patient/{patient}".encode()).hexdigest()[:12])
        return checksums

    def _refuse_overlap(self, rows: np.ndarray, met: set[str], where: str) -> None:
        """Refuse a record whose signal or patient is among the checksums in ``met``, unless that was allowed."""
        if self._allow_overlap:
            return
        for row in rows:
            shared = self._checksums([row]) & met
            if shared:
                record = self.records[row]
                what = "the same signal" if self.windows.marks[row] in shared else f"patient {record.patient}"
                raise EcgnetsError(
                    f"{record.file}: {what} is also in {where}, so its score would flatter the model. Put each "
                    "patient on one side, or ask for this with data.allow_overlap=true."
                )


def _label_masks(records: list[Record], classes: list[str]) -> np.ndarray:
    """Return ``(records, classes)``, true where a record has the label."""
    return np.array([[name in record.labels for name in classes] for record in records])
