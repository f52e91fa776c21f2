"""Beats of annotated WFDB records, split by record, for a model that meets new patients."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ecgnets.beats.ec57 import CLASSES, LEFT_OUT, NO_BEAT, tally
from ecgnets.beats.features.table import FEATURE_SET, feature_names
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.datamodules.beat_examples import AUGMENTATIONS, examples
from ecgnets.datamodules.beat_records import AnnotatedRecord, credits_for
from ecgnets.datamodules.beat_report import ec57_report
from ecgnets.datamodules.beat_splits import NOTHING_TO_SCORE, Entries, RecordSplits, with_progress
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.models import Model
from ecgnets.signal.filters import WORKING_RATE
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.scoring import Report, predict

_N, _Q = (CLASSES.index(name) for name in "NQ")
# The weights in the loss were chosen by cross-validation over the training patients.
_CLASS_WEIGHTS = np.array([1, 1.5, 1.5, 1, 0.5])
_SPLICED_WEIGHT = 0.5
# Beyond this many beats of an ectopic class, a record's weight grows only with their square root.
_PLENTY = 300
# Of the beats that are plainly normal, or paced, this share is kept, and weighs more for it.
_PLAIN_SHARE = 0.2


class AnnotatedBeats(SampleDataModule):
    """Features at detected R peaks, with the annotators' classes.

    Args:
        train, val, test: lists of records, as `find_records` takes them.
        folder: where those are. Without the lists, its records are shared out: a fifth for testing.
        fold: of ``folds``; that share of the training records validates in place of ``val``.
        augment: the altered copies to train on as well: leads, noise, rhythms, strips, tachycardia.
        jitter: noise added to the training features, in standard deviations. It keeps units broad.
        skip_s: leave the start of each record out of scoring; 300 as in EC57, 0 as in most papers.
        allow_overlap: let a record be scored although the model learnt from it.
    """

    def __init__(
        self,
        train: Entries = None,
        val: Entries = None,
        test: Entries = None,
        folder: str | None = None,
        annotator: str = "atr",
        lead: str | int | None = None,
        fold: int | None = None,
        folds: int = 5,
        augment: Sequence[str] = (),
        jitter: float = 0.45,
        skip_s: float = 0,
        allow_overlap: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__()
        for name in set(augment) - set(AUGMENTATIONS):
            raise EcgnetsError(f"There is no augmentation '{name}'. {suggest(name, AUGMENTATIONS)}")
        if min(jitter, skip_s) < 0:
            raise EcgnetsError("data.jitter and data.skip_s cannot be negative.")
        self._records = RecordSplits(
            train, val, test, folder, annotator, lead, fold, folds, allow_overlap, seed
        )
        self._augment = tuple(augment)
        self._jitter = jitter
        self._skip_s = skip_s
        self._seed = seed

    @property
    def splits(self) -> dict[str, list[AnnotatedRecord]]:
        """The records of each split."""
        return self._records.splits

    def load(self, split: str) -> Samples | None:
        records = self.splits[split]
        rng = np.random.default_rng(self._seed)
        kinds = ("detected", *self._augment) if split == "train" else ("detected",)
        parts = [
            self._rows(record, kind, rng if split == "train" else None)
            for record in with_progress(records, f"Extracting the {split} beats")
            for kind in kinds
        ]
        if not parts:
            return None
        inputs, targets, weights, waveforms = map(np.concatenate, zip(*parts, strict=True))
        if split == "train" and len(inputs):
            inputs += self._jitter * inputs.std(axis=0) * rng.standard_normal(inputs.shape, np.float32)
        inputs_, targets_, weights_, waveforms_ = map(torch.from_numpy, (inputs, targets, weights, waveforms))
        return Samples(inputs_, targets_, weights_, waveforms=waveforms_)

    def real_inputs(self) -> torch.Tensor:
        """The features of the training records' own beats, with no alteration or jitter."""
        return torch.from_numpy(
            np.concatenate([examples(record)["inputs"] for record in self.splits["train"]])
        )

    def metadata(self) -> dict[str, Any]:
        records = self.splits["train"]
        sources = {record.name.split("/")[0] for record in records} | {"nstdb" * ("noise" in self._augment)}
        return {
            "classes": [CLASSES[index] for index in self._classes],
            "lead": "any one ECG lead, at any rate",
            "preprocessing": {
                "input": "the rows of ecgnets.beats.beat_features(ecg, fs)[1]",
                "feature_set": FEATURE_SET,
                "features": list(feature_names()),
                "waveform": {"fs": WORKING_RATE, "start_s": float(WINDOW_TIMES_S[0]), "unit": "QRS heights"},
            },
            "training_data": {
                "records": {record.name: record.fingerprint for record in records},
                "augment": list(self._augment),
                "credit": credits_for(sources),
            },
        }

    def adopt(self, model: Model) -> None:
        if (model.metadata["preprocessing"] or {}).get("feature_set") != FEATURE_SET:
            raise EcgnetsError(
                "The model does not take the features of these data. Score it on its own kind."
            )

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score by EC57, end to end and at the annotated positions."""
        splits, notes = self._records.to_score(model)
        tallies = {
            split: {
                r.name: self._tallies(model, r)
                for r in with_progress(records, f"Scoring the {split} records")
            }
            for split, records in splits.items()
        }
        if not tallies:
            raise EcgnetsError(NOTHING_TO_SCORE)
        report = ec57_report(tallies, folder, figures)
        report.display += notes
        return report

    def try_scoring(self, model: Model, folder: Path) -> None:
        if not self._records.to_score(model)[0]:
            raise EcgnetsError(NOTHING_TO_SCORE)
        self._tallies(model, self.splits["train"][0])

    @cached_property
    def _classes(self) -> np.ndarray:
        """Those of the five that the training records have."""
        return np.unique(
            np.concatenate([[_N], *(self._targets(r, "detected") for r in self.splits["train"])]).clip(0)
        )

    def _targets(self, record: AnnotatedRecord, kind: str) -> np.ndarray:
        targets = np.array(examples(record, kind)["truth"])
        # A stray Q in an unpaced record is a beat that its annotator could not read: nothing to learn from.
        if np.mean(record.reference.classes == _Q) < 0.05:
            targets[targets == _Q] = LEFT_OUT
        # An artefact taken for a beat does least harm as N.
        return np.where(targets == NO_BEAT, _N, targets)

    def _rows(self, record: AnnotatedRecord, kind: str, rng: np.random.Generator | None) -> list[np.ndarray]:
        """Return inputs, targets, weights and waveforms; with ``rng``, of only some of the plain beats."""
        found = examples(record, kind)
        targets = self._targets(record, kind)
        kept = np.isin(targets, self._classes)
        weights = np.ones(len(targets))
        if rng is not None:
            plenty = _PLENTY * max(len(targets) / len(record.reference.samples), 1)
            crowding = np.sqrt(plenty / np.bincount(targets[kept], minlength=len(CLASSES)).clip(plenty))
            crowding[_N] = 1
            early, surprise = (
                found["inputs"][:, feature_names().index(n)] for n in ("early", "qrs_surprise")
            )
            plain = (targets == _N) & (early > -0.7) & (surprise < 0.8) | (targets == _Q)
            chance = np.where(plain, _PLAIN_SHARE, 1)
            kept &= rng.random(len(targets)) < chance
            weights = (
                (_CLASS_WEIGHTS * crowding)[targets] / chance * (_SPLICED_WEIGHT if kind == "rhythms" else 1)
            )
        classes = np.searchsorted(self._classes, targets[kept])
        return [found["inputs"][kept], classes, weights[kept].astype(np.float32), found["waveforms"][kept]]

    def _tallies(self, model: Model, record: AnnotatedRecord) -> np.ndarray:
        reference = record.reference.from_s(self._skip_s)
        indices = np.array([CLASSES.index(name) for name in model.classes])
        tallies = []
        for found in (examples(record, kind) for kind in ("detected", "annotated")):
            labels = indices[predict(model, torch.from_numpy(found["inputs"])).argmax(1).numpy()]
            tallies.append(tally(reference, found["samples"], labels))
        return np.stack(tallies)
