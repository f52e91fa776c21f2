"""Excursions of the ST level, labelled by marked episodes; and the score of the episodes that are found."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from rich.console import Console
from rich.progress import track
from rich.table import Table

from ecgnets._shipped import SHIPPED
from ecgnets.datamodules.st_marked import MarkedLead, annotated_records, marked_leads, patient_of
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.io.output import write_table
from ecgnets.io.physionet import data_folder
from ecgnets.models import Model, load_model
from ecgnets.signal.quality import runs_of
from ecgnets.st.analyse import check_episode_uv
from ecgnets.st.episodes import ec57
from ecgnets.st.episodes.course import MARKED_UV, Judge, follow_level
from ecgnets.st.episodes.traits import TRAITS, TRAITS_NAME
from ecgnets.st.frames import frame_kind
from ecgnets.st.models import episode_classifier, judge_excursions, judges_episodes
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent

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
        rows = [
            (record, *_examples(lead, self._episode_uv)) for record, lead in self._leads(self._records(split))
        ]
        if not rows:
            return None
        records, traits, targets = zip(*rows, strict=True)
        groups = np.repeat(list(map(patient_of, records)), list(map(len, targets)))
        inputs, labels = (torch.from_numpy(np.concatenate(part)) for part in (traits, targets))
        return Samples(inputs, labels, torch.where(labels == 1, _EPISODE_WEIGHT, 1.0), groups)

    def metadata(self) -> dict[str, Any]:
        credit = {"credit": _CREDIT} if self._folder.name.startswith("ltstdb") else {}
        return {
            "classes": ["other", "episode"],
            "lead": "any",
            "preprocessing": {"st_traits": TRAITS_NAME, "traits": TRAITS},
            "training_data": {"folder": self._folder.name, "records": self._records("train")} | credit,
        }

    def adopt(self, model: Model) -> None:
        """A model of shapes has no say in the episodes, so it is scored with the shipped model of those."""
        if not judges_episodes(model.metadata):
            try:
                frame_kind(model.metadata)
            except EcgnetsError as error:
                raise UsageError(
                    "These data score ST episodes. Use run=st_episodes, or such a run."
                ) from error

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score the episodes by EC57, and write each lead's counts to ``records.csv``."""
        model = model if judges_episodes(model.metadata) else load_model(SHIPPED / "st_episodes")
        learnt = set(map(patient_of, model.metadata["training_data"]["records"]))
        held_out = set(self._records("val")) if self._fold is not None else set()
        by_record: dict[str, list[MarkedLead]] = {}
        for record, lead in self._leads(list(self._files)):
            by_record.setdefault(record, []).append(lead)
        if not any(len(lead.marked) for leads in by_record.values() for lead in leads):
            raise EcgnetsError(f"{self._folder}: no ST episode is marked there. Check data.annotator.")
        tallies: dict[str, dict[str, np.ndarray]] = {"train": {}, "val": {}, "test": {}}
        rows = []
        for record, leads in by_record.items():
            patient = patient_of(record)
            split = "train" if patient in learnt else "val" if record in held_out else "test"
            by_lead, merged = self._tallies(leads, partial(judge_excursions, episode_classifier(model)))
            tallies[split][patient] = tallies[split].get(patient, 0) + np.stack([sum(by_lead), merged])
            rows += [
                (split, record, lead.name, *t.flat[:6], t[3, 1])
                for lead, t in zip(leads, by_lead, strict=True)
            ]
        counts = ["detected", "marked", "right", "found", "overlap_s", "marked_s", "found_s"]
        write_table(pd.DataFrame(rows, columns=["split", "record", "lead", *counts]), folder / "records.csv")
        report = _report({split: np.stack(list(each.values())) for split, each in tallies.items() if each})
        report.outcomes = [_outcomes(split, each) for split, each in tallies.items() if each]
        return report

    def try_scoring(self, model: Model, folder: Path) -> None:
        leads = marked_leads(self._files[self._records("train")[0]])
        self._tallies(leads, partial(judge_excursions, episode_classifier(model)))

    def _tallies(self, leads: list[MarkedLead], judge: Judge) -> tuple[list[np.ndarray], np.ndarray]:
        """Each lead's tally, and that of the episodes of all leads taken together."""
        courses = (follow_level(lead.trend, self._episode_uv, None, judge) for lead in leads)
        found = [np.array(course.episodes).reshape(-1, 4) for course in courses]
        by_lead = [
            ec57.tally(lead.marked, own, lead.present, self._skip_s)
            for lead, own in zip(leads, found, strict=True)
        ]
        present = np.any([lead.present for lead in leads], axis=0)
        marked = _merged([lead.marked for lead in leads], len(present))
        return by_lead, ec57.tally(marked, _merged(found, len(present)), present, self._skip_s)

    @cached_property
    def _files(self) -> dict[str, Path]:
        return annotated_records(self._folder, self._annotator)

    def _records(self, split: str) -> list[str]:
        listed = list(self._files) if self._train is None else self._train
        if missing := [record for record in listed if record not in self._files]:
            raise EcgnetsError(
                f"{self._folder}: has no annotated record {missing[0]}. List its records in data.train, or set "
                "that to null for all."
            )
        held_out = (
            [] if self._fold is None else sorted(set(map(patient_of, listed)))[self._fold :: self._folds]
        )
        return [
            record for record in listed if split == ("val" if patient_of(record) in held_out else "train")
        ]

    def _leads(self, records: list[str]) -> list[tuple[str, MarkedLead]]:
        console = Console(stderr=True)
        steps = track(records, "ST trends", console=console, transient=True, disable=not console.is_terminal)
        return [(record, lead) for record in steps for lead in marked_leads(self._files[record])]


def _examples(lead: MarkedLead, episode_uv: float) -> tuple[np.ndarray, np.ndarray]:
    """The traits of all that the analysis puts before the network, and 1 for each that is marked."""
    heard = [np.empty((0, len(TRAITS)), np.float32)]

    def accept_all(traits: np.ndarray) -> np.ndarray:
        heard.append(traits)
        return np.ones(len(traits), bool)

    excursions = follow_level(lead.trend, episode_uv, None, accept_all).episodes
    spans = np.array(excursions).reshape(-1, 4)[: len(heard[-1]), :3]
    return heard[-1], ec57.matched(spans, lead.marked, len(lead.present)).astype(np.int64)


def _merged(leads: list[np.ndarray], length: int) -> np.ndarray:
    """Join the episodes that overlap in time. Each keeps the largest of its extremes."""
    episodes = np.concatenate(leads)
    episodes = episodes[np.argsort(-np.abs(episodes[:, 3]))]
    rows = [
        (start, end, episodes[(episodes[:, 0] < end) & (episodes[:, 1] > start), 2][0])
        for start, end in runs_of(ec57.covered(episodes, length)).tolist()
    ]
    return np.array(rows).reshape(-1, 3)


def _outcomes(split: str, by_patient: dict[str, np.ndarray]) -> Outcomes:
    patients = sorted(by_patient)
    by_lead, any_lead = np.stack([by_patient[patient] for patient in patients], axis=1)
    # The number and the duration of the marked episodes.
    marks = by_lead[:, ::2, 1]
    found = Outcomes(split, digest(patients, marks), patients)
    for prefix, tallies in (("", by_lead), ("any_lead/", any_lead)):
        for index, measure in enumerate(ec57.MEASURES):
            found.add_ratio(prefix + measure, *tallies[:, index].T)
    return found


def _report(tallies: dict[str, np.ndarray]) -> Report:
    """Each split has the tallies ``(patients, 2, measures, 2)``: lead by lead, and of all leads together."""
    metrics: dict[str, float] = {}
    tables: list[Any] = []
    for split, both in tallies.items():
        results = [ec57.gross(both[:, way]) for way in range(2)]
        for prefix, measures in zip((split, f"{split}/any_lead"), results, strict=True):
            for measure, values in measures.items():
                named = zip(("", "_low", "_high"), values, strict=True)
                metrics |= {f"{prefix}/{measure}{end}": value for end, value in named if np.isfinite(value)}
        marked, found = both[:, 0, :2, 1].sum(axis=0).tolist()
        metrics |= {f"{split}/marked": marked, f"{split}/found": found}
        seen = ", which the model has learnt from" if split == "train" else ""
        tables.append(
            _table(f"{split}: {len(both)} patient(s){seen}; {marked} marked, {found} found", results)
        )
    if "val" in tallies:
        metrics["val/score"] = min(metrics.get(f"val/{measure}", 0) for measure in ec57.MEASURES[:2])
    return Report(metrics, tables)


def _table(title: str, results: list[dict[str, tuple[float, float, float]]]) -> Table:
    table = new_table(title, "EC57, gross", "by lead", "95% interval", "any lead", "95% interval")
    for measure in ec57.MEASURES:
        cells = []
        for value, low, high in (result.get(measure, (None, np.nan, np.nan)) for result in results):
            cells += [percent(value), f"{100 * low:.0f}-{100 * high:.0f}" if np.isfinite(low) else "-"]
        table.add_row(measure.replace("positive_predictivity", "pos. pred.").replace("_", " "), *cells)
    return table
