"""Beats of annotated WFDB records, split by record, for a model that meets new patients."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ecgnets.beats.ec57 import CLASSES, LEFT_OUT, NO_BEAT, tally
from ecgnets.beats.features.table import FEATURE_SET, feature_names
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.datamodules.beat_examples import AUGMENTATIONS, examples
from ecgnets.datamodules.beat_records import AnnotatedRecord, credits_for
from ecgnets.datamodules.beat_report import ec57_report
from ecgnets.datamodules.beat_splits import NOTHING_TO_SCORE, Entries, RecordSplits
from ecgnets.datamodules.progress import with_progress
from ecgnets.errors import EcgnetsError, check_choice
from ecgnets.models import Model
from ecgnets.signal.filters import WORKING_RATE
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.scoring import Report, predict

_N = CLASSES.index("N")
_Q = CLASSES.index("Q")
# The weights in the loss were chosen by cross-validation over the training patients.
_CLASS_WEIGHTS = np.array([1, 1.5, 1.5, 1, 0.5])
_SPLICED_WEIGHT = 0.5
# Beyond this many beats of an ectopic class, a record's weight grows only with their square root.
_PLENTY = 300
# Of the beats that are plainly normal, or paced, this share is kept, and weighs more for it.
_PLAIN_SHARE = 0.2
# A normal beat is plain if its feature `early` is above this,
_PLAIN_EARLY = -0.7
# and its `qrs_surprise` is below this.
_PLAIN_SURPRISE = 0.8
# A record with this share of Q beats or more is taken for paced.
_PACED_Q_SHARE = 0.05


class _Rows(NamedTuple):
    """Beats to learn from or validate on. The ``targets`` are indices into the model's own classes."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    waveforms: np.ndarray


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
        for name in augment:
            check_choice("augmentation", name, AUGMENTATIONS)
        if min(jitter, skip_s) < 0:
            raise EcgnetsError("data.jitter and data.skip_s cannot be negative.")
        self._records = RecordSplits(
            train=train,
            val=val,
            test=test,
            folder=folder,
            annotator=annotator,
            lead=lead,
            fold=fold,
            folds=folds,
            allow_overlap=allow_overlap,
            seed=seed,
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
        is_training = split == "train"
        kinds = ("detected", *self._augment) if is_training else ("detected",)
        rng = np.random.default_rng(self._seed)
        parts = []
        for record in with_progress(self.splits[split], f"Extracting the {split} beats"):
            parts += [self._rows(record, kind, rng if is_training else None) for kind in kinds]
        if not parts:
            return None

        inputs, targets, weights, waveforms = map(np.concatenate, zip(*parts, strict=True))
        if is_training and len(inputs):
            deviations = self._jitter * inputs.std(axis=0)
            inputs += deviations * rng.standard_normal(inputs.shape, np.float32)
        return Samples(
            inputs=torch.from_numpy(inputs),
            targets=torch.from_numpy(targets),
            weights=torch.from_numpy(weights),
            waveforms=torch.from_numpy(waveforms),
        )

    def real_inputs(self) -> torch.Tensor:
        """Return the features of the training records' own beats, with no alteration or jitter."""
        inputs = [examples(record)["inputs"] for record in self.splits["train"]]
        return torch.from_numpy(np.concatenate(inputs))

    def metadata(self) -> dict[str, Any]:
        records = self.splits["train"]
        sources = {record.name.split("/")[0] for record in records}
        if "noise" in self._augment:
            sources.add("nstdb")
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
        preprocessing = model.metadata["preprocessing"] or {}
        if preprocessing.get("feature_set") != FEATURE_SET:
            raise EcgnetsError(
                "The model does not take the features of these data. Score it on its own kind."
            )

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score by EC57, end to end and at the annotated positions."""
        splits, notes = self._records.to_score(model)
        if not splits:
            raise EcgnetsError(NOTHING_TO_SCORE)

        tallies = {}
        for split, records in splits.items():
            steps = with_progress(records, f"Scoring the {split} records")
            tallies[split] = {record.name: self._tallies(model, record) for record in steps}
        report = ec57_report(tallies, folder, figures)
        report.display += notes
        return report

    def try_scoring(self, model: Model, folder: Path) -> None:
        splits, _ = self._records.to_score(model)
        if not splits:
            raise EcgnetsError(NOTHING_TO_SCORE)
        self._tallies(model, self.splits["train"][0])

    @cached_property
    def _classes(self) -> np.ndarray:
        """The indices in `CLASSES` of N, and of the others that the training records have."""
        by_record = [_targets(record, examples(record)["truth"]) for record in self.splits["train"]]
        targets = np.concatenate([[_N], *by_record])
        return np.unique(targets[targets != LEFT_OUT])

    def _rows(self, record: AnnotatedRecord, kind: str, rng: np.random.Generator | None) -> _Rows:
        """Return a record's beats of one kind. With ``rng`` they are weighted, and few of the plain ones are kept."""
        beats = examples(record, kind)
        targets = _targets(record, beats["truth"])
        kept = np.isin(targets, self._classes)
        weights = np.ones(len(targets))
        if rng is not None:
            n_copies = max(len(targets) / len(record.reference.samples), 1)
            class_weights = _class_weights(targets[kept], plenty=_PLENTY * n_copies)
            chances = np.where(_is_plain(beats["inputs"], targets), _PLAIN_SHARE, 1)
            kept &= rng.random(len(targets)) < chances
            weights = class_weights[targets] / chances
            if kind == "rhythms":
                weights *= _SPLICED_WEIGHT

        return _Rows(
            inputs=beats["inputs"][kept],
            targets=np.searchsorted(self._classes, targets[kept]),
            weights=weights[kept].astype(np.float32),
            waveforms=beats["waveforms"][kept],
        )

    def _tallies(self, model: Model, record: AnnotatedRecord) -> np.ndarray:
        """Return a record's two tallies, as `ec57_report` takes them."""
        reference = record.reference.from_s(self._skip_s)
        class_of_output = np.array([CLASSES.index(name) for name in model.classes])
        tallies = []
        for kind in ("detected", "annotated"):
            beats = examples(record, kind)
            outputs = predict(model, torch.from_numpy(beats["inputs"]))
            classes = class_of_output[outputs.argmax(1).numpy()]
            tallies.append(tally(reference, beats["samples"], classes))
        return np.stack(tallies)


def _targets(record: AnnotatedRecord, truth: np.ndarray) -> np.ndarray:
    """Return the index in `CLASSES` that each beat is to learn, or `LEFT_OUT`."""
    targets = np.array(truth)
    # A stray Q in an unpaced record is a beat that its annotator could not read: nothing to learn from.
    if np.mean(record.reference.classes == _Q) < _PACED_Q_SHARE:
        targets[targets == _Q] = LEFT_OUT
    # An artefact taken for a beat does least harm as N.
    return np.where(targets == NO_BEAT, _N, targets)


def _class_weights(targets: np.ndarray, plenty: float) -> np.ndarray:
    """Return the weight of a beat of each class in one record, which falls for a class with more than ``plenty``."""
    counts = np.bincount(targets, minlength=len(CLASSES))
    discounts = np.sqrt(plenty / counts.clip(plenty))
    discounts[_N] = 1
    return _CLASS_WEIGHTS * discounts


def _is_plain(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Tell which beats are paced, or are normal beats on time and of the usual shape."""
    early = inputs[:, feature_names().index("early")]
    surprise = inputs[:, feature_names().index("qrs_surprise")]
    is_plainly_normal = (targets == _N) & (early > _PLAIN_EARLY) & (surprise < _PLAIN_SURPRISE)
    return is_plainly_normal | (targets == _Q)
