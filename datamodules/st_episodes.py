"""Excursions of the ST level, labelled by marked episodes; and the score of the episodes that are found."""

from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgnets._shipped import SHIPPED
from ecgnets.datamodules.progress import with_progress
from ecgnets.datamodules.st_episode_report import (
    COUNT_COLUMNS,
    episode_report,
    found_episodes,
    lead_counts,
    tally_record,
)
from ecgnets.datamodules.st_marked import MarkedLead, annotated_records, marked_leads, patient_of
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.io.output import write_table
from ecgnets.io.physionet import data_folder
from ecgnets.models import Model, load_model
from ecgnets.st.analyse import check_episode_uv
from ecgnets.st.episodes import ec57
from ecgnets.st.episodes.course import MARKED_UV, Judge
from ecgnets.st.episodes.traits import TRAITS, TRAITS_NAME
from ecgnets.st.frames import frame_kind
from ecgnets.st.models import episode_classifier, judge_excursions, judges_episodes
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.scoring import Report

# Some marked episodes never come before the network. This weight evens out the misses and the false alarms.
_EPISODE_WEIGHT = 1.6
_CREDIT = "Long-Term ST Database (Jager et al., 2003), from PhysioNet (Goldberger et al., 2000)"


class MarkedEpisodes(SampleDataModule):
    """The records of a folder with European ST-T or Long-Term ST annotations.

    A model is scored on all of them: as ``train`` on the patients that it has learnt from, as ``val`` on the
    others of ``train``, and as ``test`` on the rest.

    Args:
        folder: a path, or a database's name in the data folder.
        train: the records to learn from; by default all.
        fold: which of ``folds`` shares of their patients to hold out.
        skip_s: the time at the start of each record that is not scored.
    """

    def __init__(
        self,
        folder: str,
        train: list[str] | None = None,
        annotator: str | None = None,
        episode_uv: float = MARKED_UV,
        fold: int | None = None,
        folds: int = 5,
        skip_s: int = 0,
    ) -> None:
        super().__init__()
        check_episode_uv(episode_uv)
        if fold is not None and not 0 <= fold < folds:
            raise EcgnetsError(f"data.fold must be from 0 to {folds - 1}, or null.")
        given = Path(str(folder)).expanduser()
        self._folder = given if given.is_dir() else data_folder() / given
        self._train = None if train is None else list(map(str, train))
        self._annotator = annotator
        self._episode_uv = episode_uv
        self._fold = fold
        self._folds = folds
        self._skip_s = int(skip_s)

    def load(self, split: str) -> Samples | None:
        all_traits = []
        all_labels = []
        patients = []
        for record in with_progress(self._records(split), "ST trends"):
            for lead in marked_leads(self._files[record]):
                traits, labels = _examples(lead, self._episode_uv)
                all_traits.append(traits)
                all_labels.append(labels)
                patients.append(patient_of(record))
        if not patients:
            return None

        inputs = torch.from_numpy(np.concatenate(all_traits))
        targets = torch.from_numpy(np.concatenate(all_labels))
        weights = torch.where(targets == 1, _EPISODE_WEIGHT, 1.0)
        groups = np.repeat(patients, [len(labels) for labels in all_labels])
        return Samples(inputs, targets, weights, groups)

    def metadata(self) -> dict[str, Any]:
        credit = {"credit": _CREDIT} if self._folder.name.startswith("ltstdb") else {}
        return {
            "classes": ["other", "episode"],
            "lead": "any",
            "preprocessing": {"st_traits": TRAITS_NAME, "traits": TRAITS},
            "training_data": {"folder": self._folder.name, "records": self._records("train")} | credit,
        }

    def adopt(self, model: Model) -> None:
        """Refuse a model that is neither of ST episodes nor of ST shapes."""
        if not judges_episodes(model.metadata):
            try:
                frame_kind(model.metadata)
            except EcgnetsError as error:
                raise UsageError(
                    "These data score ST episodes. Use run=st_episodes, or such a run."
                ) from error

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score the episodes by EC57, and write each lead's counts to ``records.csv``."""
        if not judges_episodes(model.metadata):
            # A model of shapes has no say in the episodes, so it is scored with the shipped model of those.
            model = load_model(SHIPPED / "st_episodes")
        learnt_patients = set(map(patient_of, model.metadata["training_data"]["records"]))
        held_out = set(self._records("val")) if self._fold is not None else set()
        records = with_progress(list(self._files), "ST trends")
        leads_of_records = {record: marked_leads(self._files[record]) for record in records}
        if not any(len(lead.marked) for lead in chain(*leads_of_records.values())):
            raise EcgnetsError(f"{self._folder}: no ST episode is marked there. Check data.annotator.")

        judge = _judge_of(model)
        tallies: dict[str, dict[str, np.ndarray]] = {"train": {}, "val": {}, "test": {}}
        rows = []
        for record, leads in leads_of_records.items():
            patient = patient_of(record)
            if patient in learnt_patients:
                split = "train"
            else:
                split = "val" if record in held_out else "test"

            tallied = tally_record(leads, judge, self._episode_uv, self._skip_s)
            tallies[split][patient] = tallies[split].get(patient, 0) + tallied.both_ways()
            for lead, tally in zip(leads, tallied.by_lead, strict=True):
                rows.append((split, record, lead.name, *lead_counts(tally)))

        table = pd.DataFrame(rows, columns=["split", "record", "lead", *COUNT_COLUMNS])
        write_table(table, folder / "records.csv")
        return episode_report(tallies)

    def try_scoring(self, model: Model, folder: Path) -> None:
        first_record = self._records("train")[0]
        leads = marked_leads(self._files[first_record])
        tally_record(leads, _judge_of(model), self._episode_uv, self._skip_s)

    @cached_property
    def _files(self) -> dict[str, Path]:
        """The annotation file of each record."""
        return annotated_records(self._folder, self._annotator)

    def _records(self, split: str) -> list[str]:
        """Return the listed records of a split. None is in ``test``, which only scoring knows."""
        listed = list(self._files) if self._train is None else self._train
        for record in listed:
            if record not in self._files:
                raise EcgnetsError(
                    f"{self._folder}: has no annotated record {record}. List its records in data.train, or set "
                    "that to null for all."
                )

        patients = sorted(set(map(patient_of, listed)))
        held_out = [] if self._fold is None else patients[self._fold :: self._folds]
        if split == "train":
            return [record for record in listed if patient_of(record) not in held_out]
        if split == "val":
            return [record for record in listed if patient_of(record) in held_out]
        return []


def _judge_of(model: Model) -> Judge:
    return partial(judge_excursions, episode_classifier(model))


def _examples(lead: MarkedLead, episode_uv: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the traits of each excursion that the analysis puts before the network, and 1 for each marked one."""
    traits = np.empty((0, len(TRAITS)), np.float32)

    def accept_all(asked: np.ndarray) -> np.ndarray:
        nonlocal traits
        traits = asked
        return np.ones(len(asked), bool)

    # With a judge that accepts all, the episodes are the excursions that it was asked about.
    excursions = found_episodes(lead, accept_all, episode_uv)
    times_s = excursions[: len(traits), :3]
    is_marked = ec57.matched(times_s, lead.marked, len(lead.present))
    return traits, is_marked.astype(np.int64)
