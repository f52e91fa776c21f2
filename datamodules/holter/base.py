"""What the data of both networks have in common: the records, the strips, and the stream of batches."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader

from ecgnets.beats.holter.losses import Targets
from ecgnets.beats.holter.names import RATE
from ecgnets.datamodules.beat_records import credits_for
from ecgnets.datamodules.beat_splits import NOTHING_TO_SCORE, Entries, RecordSplits
from ecgnets.datamodules.holter.annotated import annotated_source
from ecgnets.datamodules.holter.loader import Ranks, batch_loader, own_seconds
from ecgnets.datamodules.holter.monitored import MONITORED, monitored_sources, obtainable_databases
from ecgnets.datamodules.holter.monitors import monitored_records
from ecgnets.datamodules.holter.noise import noise_blocks
from ecgnets.datamodules.holter.sources import Source, cached_sources
from ecgnets.datamodules.holter.spliced import RECIPE, spliced_sources
from ecgnets.datamodules.holter.stretches import Pool
from ecgnets.datamodules.holter.weak_labels import PeakFinder, strip_sources
from ecgnets.datamodules.progress import with_progress
from ecgnets.datamodules.strips.findings import find_strips
from ecgnets.datamodules.strips.public import DATABASES, Strip
from ecgnets.errors import EcgnetsError, check_choice, suggest
from ecgnets.models.signal_model import SignalModel
from ecgnets.training.scoring import Report

# The default shares of a batch's time. They need not add up to 1.
_SHARES = {"records": 0.45, "strips": 0.27, "spliced": 0.28, "monitored": 0.1}
# Simulated beats count for less than real ones.
_SPLICED_WEIGHT = 0.7
_VALIDATION_BATCHES = 20


class LeadStretches(LightningDataModule):
    """Stretches of raw leads, drawn afresh for every batch and augmented on the batch's device.

    Args:
        train, val, test, folder, annotator, lead, fold, folds, skip_s, allow_overlap: the records with a label
            for each beat, as for `AnnotatedBeats`. With no ``lead``, all ECG leads are used.
        strips: recordings with one label each, to train on: tables of ``record`` and ``label``, or the names
            challenge-2017, ecg-arrhythmia and ptb-xl. With ``fold``, that share of the patients validates.
        test_strips: the same, to score on. Of a database, these are other patients than the above.
        monitored: databases whose beats are model-labelled where that is plain: challenge-2015 (alarms in
            intensive care) and vfdb; and qtdb_sinus. A fixed third of the records of each is never read.
            ``auto`` takes all that can be had if ``strips`` names a public database, and otherwise none.
        spliced: how many simulated recordings to make from the training patients' beats.
        recorded_noise: add the noise of nstdb, as well as drawn noise.
        shares: of a batch's time, for ``records``, ``strips``, ``spliced`` and ``monitored``.
        batch_s, batches: the seconds of signal in a batch, and the batches in an epoch.
    """

    # How several processes divide a batch.
    own_share = staticmethod(own_seconds)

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
        strips: Sequence[str] | str = (),
        test_strips: Sequence[str] | str = (),
        spliced: int = 0,
        recorded_noise: bool = False,
        shares: Mapping[str, float] | None = None,
        batch_s: float = 900,
        batches: int = 100,
        skip_s: float = 0,
        allow_overlap: bool = False,
        workers: int = 0,
        seed: int = 0,
        monitored: Sequence[str] | str = (),
    ) -> None:
        super().__init__()
        self._shares = _SHARES | dict(shares or {})
        for name in self._shares:
            check_choice("share", name, _SHARES)
        if min(batch_s, batches) <= 0 or min(spliced, skip_s, *self._shares.values()) < 0:
            raise EcgnetsError("data.batch_s and data.batches must be above 0, and no other number below it.")

        self.records = RecordSplits(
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
        if monitored != "auto":
            _check_monitored(_listed(monitored))
        self._wanted_monitored = monitored
        self._strip_entries = {"train": _listed(strips), "test": _listed(test_strips)}
        self._fold = fold
        self._folds = folds
        self._spliced = spliced
        self._recorded_noise = recorded_noise
        self._batch_s = batch_s
        self._batches = batches
        self._workers = workers
        self._seed = seed
        self.skip_s = skip_s
        self._allow_overlap = allow_overlap

    def peak_finder(self) -> tuple[PeakFinder, str]:
        """Return what places the beats that nobody annotated, and its name for the cache."""
        raise NotImplementedError

    def examples(self, batch: dict[str, Tensor], noise: Tensor) -> tuple[tuple[Tensor, ...], Targets]:
        """Augment a batch, and return the network's inputs and targets."""
        raise NotImplementedError

    def score(self, model: SignalModel, folder: Path, figures: bool) -> Report:
        """Score a model end to end, on the validation and test splits."""
        raise NotImplementedError

    @cached_property
    def training_strips(self) -> list[list[Strip]]:
        """The strips to train on, as a group for each database or table that has any."""
        groups = []
        for entry in self._strip_entries["train"]:
            kept = [strip for strip in find_strips([entry], "train") if not self._validates(strip)]
            if kept:
                groups.append(kept)
        return groups

    @cached_property
    def _monitored(self) -> list[str]:
        """The names of the monitored databases to train on."""
        if self._wanted_monitored != "auto":
            return _listed(self._wanted_monitored)
        # They belong to the public recipe: whoever has left all its strips out wants no other database either.
        is_public = any(entry in DATABASES for entry in self._strip_entries["train"])
        return obtainable_databases() if is_public and self._shares["monitored"] else []

    def strips_to_score(self, model: SignalModel) -> dict[str, list[Strip]]:
        """Return the validation and test strips, if there are any."""
        val_entries = [] if self._fold is None else self._strip_entries["train"]
        splits = {
            "val": list(filter(self._validates, find_strips(val_entries, "train"))),
            "test": find_strips(self._strip_entries["test"], "test"),
        }
        learnt = set(model.metadata["training_data"].get("strip_patients", "").split())
        for strip in chain(*splits.values()):
            if _digest(strip.patient) in learnt and not self._allow_overlap:
                raise EcgnetsError(
                    f"{strip.path}: its patient is also in the model's training data, so its score would flatter "
                    "the model. Put each patient on one side, or ask for this with data.allow_overlap=true."
                )
        return {split: strips for split, strips in splits.items() if strips}

    def check_scorable(self, model: SignalModel) -> None:
        """Refuse data that leave nothing to score this model on."""
        records, _ = self.records.to_score(model)
        if not (records or self.strips_to_score(model)):
            raise EcgnetsError(NOTHING_TO_SCORE)

    @cached_property
    def pools(self) -> list[Pool]:
        """All that is trained on."""
        records = with_progress(self.records.splits["train"], "Reading the records")
        annotated = [annotated_source(record) for record in records]
        groups = with_progress(self.training_strips, "Reading the strips")
        strips = [strip_sources(group, *self.peak_finder()) for group in groups]
        monitored = {name: monitored_sources(name, *self.peak_finder()) for name in self._monitored}
        spliced = self._spliced_from(annotated, [*strips, *monitored.values()])

        pools = [
            Pool(annotated, self._shares["records"]),
            Pool(spliced, self._shares["spliced"], _SPLICED_WEIGHT),
            *_strip_pools(strips, self._shares["strips"]),
            *_monitored_pools(monitored, self._shares["monitored"]),
        ]
        pools = [pool for pool in pools if pool.sources and pool.share]
        if not pools:
            raise EcgnetsError("There is nothing to train on. Set data.train, data.folder or data.strips.")
        return pools

    def train_dataloader(self, ranks: Ranks | None = None) -> DataLoader[dict[str, Tensor]]:
        draw = partial(self.own_share, self.pools, self._batch_s, ranks=ranks or self._ranks)
        return batch_loader(draw, self._batches, self._seed, self._workers)

    def val_dataloader(self, ranks: Ranks | None = None) -> DataLoader[dict[str, Tensor]] | list[Any]:
        """The same augmented stretches of the validation records each time, or none."""
        sources = [annotated_source(record) for record in self.records.splits["val"]]
        if not sources:
            return []
        draw = partial(self.own_share, [Pool(sources, 1)], self._batch_s, ranks=ranks or self._ranks)
        return batch_loader(draw, _VALIDATION_BATCHES, seed=0, fresh=False)

    def on_after_batch_transfer(self, batch: dict[str, Tensor], dataloader_idx: int = 0) -> Any:
        """Augment the batch on its device. The noise moves there with the first batch, and stays."""
        self._noise: Tensor = self._noise.to(batch["signal"])
        return self.examples(batch, self._noise)

    def setup(self, stage: str = "fit") -> None:
        self._noise = noise_blocks(self._recorded_noise)

    def metadata(self) -> dict[str, Any]:
        """Return what a model trained on these data says of its inputs and of them."""
        return {
            "sampling_rate": RATE,
            "lead": "any number of ECG leads, in any order and polarity",
            "training_data": self._training_data(),
        }

    def _training_data(self) -> dict[str, Any]:
        records = self.records.splits["train"]
        strips = list(chain(*self.training_strips))
        patients = sorted({_digest(strip.patient) for strip in strips})

        databases = {_database_of(record.name) for record in records}
        databases.update(_database_of(strip.name) for strip in strips)
        databases.update(self._monitored)
        if self._recorded_noise:
            databases.add("nstdb")

        about: dict[str, Any] = {
            "records": {record.name: record.fingerprint for record in records},
            "strips": {_database_of(group[0].name): len(group) for group in self.training_strips},
            "strip_patients": " ".join(patients),
            "simulated_recordings": self._spliced,
            "credit": credits_for(databases),
        }
        if self._monitored:
            about["monitored"] = {
                name: " ".join(monitored_records(name, "train")) for name in self._monitored
            }
        return about

    @property
    def _ranks(self) -> Ranks:
        if not self.trainer:
            return 1, 0
        return self.trainer.world_size, self.trainer.global_rank

    def _validates(self, strip: Strip) -> bool:
        """Tell whether the strip's patient falls in the fold that is held out."""
        patient_fold = int(_digest(strip.patient), 16) % self._folds
        return patient_fold == self._fold

    def _spliced_from(self, annotated: list[Source], others: list[list[Source]]) -> list[Source]:
        """Return the simulated sources, from the cache if it has those of these donors."""
        if not (self._spliced and self._shares["spliced"]):
            return []
        # Two fifths of the donors are annotated records, which alone have beats that are surely V.
        annotated_turns = max(2 * len(others) // 3, 1)
        groups = [annotated] * annotated_turns + others
        settings = {"kind": "spliced", "count": self._spliced, "donors": _checksum(groups), "rhythms": RECIPE}
        rng = np.random.default_rng(0)
        return cached_sources(settings, [], lambda: spliced_sources(groups, self._spliced, rng))


def _check_monitored(names: list[str]) -> None:
    for name in names:
        if name not in MONITORED:
            raise EcgnetsError(f"data.monitored has no database '{name}'. {suggest(name, MONITORED)}")


def _strip_pools(groups: list[list[Source]], share: float) -> list[Pool]:
    """Divide the share by the root of each group's duration: between equal parts and a part for each second."""
    durations = [sum(source.signal.shape[1] for source in group) for group in groups]
    sizes = np.sqrt(durations)
    return [Pool(group, share * size / sizes.sum()) for group, size in zip(groups, sizes, strict=True)]


def _monitored_pools(groups: dict[str, list[Source]], share: float) -> list[Pool]:
    """Divide the share among the databases that are there, by their parts in `MONITORED`."""
    total_parts = sum(MONITORED[name] for name in groups)
    return [Pool(group, share / total_parts * MONITORED[name]) for name, group in groups.items()]


def _checksum(groups: list[list[Source]]) -> str:
    """Return a checksum of the sources' beats and of the start of their signals."""
    content = hashlib.sha256()
    for source in chain(*groups):
        content.update(source.peaks.tobytes())
        content.update(source.classes.tobytes())
        content.update(source.signal[:, :RATE].tobytes())
    return content.hexdigest()


def _database_of(name: str) -> str:
    return name.split("/")[0]


def _listed(entries: Sequence[str] | str | None) -> list[str]:
    return [entries] if isinstance(entries, str) else list(entries or ())


def _digest(patient: str) -> str:
    """Return a checksum of the patient's name: a model remembers whom it has met, and not who they are."""
    return hashlib.sha256(f"fold/{patient}".encode()).hexdigest()[-10:]
