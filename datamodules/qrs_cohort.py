"""Cohorts of averaged QRS complexes, from recordings or simulated."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.aiqp.qrs import average_qrs
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study import ptb
from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.cache import cached_arrays
from ecgnets.io.paths import locate, recordings_in
from ecgnets.io.physionet import fetch_record
from ecgnets.io.reader import check_options, read_recording
from ecgnets.io.recording import Recording
from ecgnets.simulate.frank import simulate_frank
from ecgnets.training.cohort.data import CohortDataModule, Subject


class RecordedCohort(CohortDataModule):
    """Recordings with Frank leads, averaged as by ``ecgnets aiqp``. An unusable one is left out, with a warning.

    Args:
        records: files, folders or names of PTB records. By default the 42 that the docs report on.
        groups: a table of ``record``, ``group`` and optionally ``patient``. By default PTB's diagnoses.
        compare: the names of the controls and of the cases.
    """

    def __init__(
        self,
        records: Sequence[str] | str | None = None,
        groups: str | None = None,
        compare: Sequence[str] | None = None,
        fs: float | None = None,
        units: str | None = None,
        contrast: str = "injected",
        shape: str = "burst",
        injected_uv: float = 10.0,
        val_share: float = 0.3,
        test_share: float = 0.3,
        seed: int = 0,
    ) -> None:
        super().__init__(contrast, shape, injected_uv, val_share, test_share, seed)
        check_options(fs, units)
        if compare is not None and (isinstance(compare, str) or len(compare) != 2):
            raise EcgnetsError("data.compare takes two groups: [controls,cases].")
        named = ptb.RECORDS if records is None else [records] if isinstance(records, str) else records
        self._records = list(map(str, named))
        self._fs = fs
        self._units = units
        self._table = Path(groups) if groups else None
        self._compare = compare and list(map(str, compare))

    def load(self) -> list[Subject]:
        uses_groups = self.contrast == "groups" or self._table
        groups = Groups(self._table, self._compare) if uses_groups else None
        paths = list(dict.fromkeys(path for record in self._records for path in _paths_of(record)))
        stems = [path.stem for path in paths]
        subjects = []
        members = []
        for path in paths:
            name = path.stem if stems.count(path.stem) == 1 else f"{path.parent.name}_{path.stem}"
            try:
                recording = read_recording(path, fs=self._fs, units=self._units)
                member = (
                    groups.member(recording, name) if groups else Member("", ptb.patient_of(path) or name)
                )
                if member:
                    options = {"fs": self._fs, "units": self._units}
                    qrs = cached_arrays("qrs", options, [path], partial(_averaged, recording))["qrs_uv"]
                    subjects.append(Subject(name, member.patient, np.array(qrs)))
                    members.append(member)
            except EcgnetsError as error:
                message = f"{path}: left out: {str(error).removeprefix(f'{path}: ')}"
                warnings.warn(message, EcgnetsWarning, stacklevel=2)
        if groups is None:
            return subjects
        return [s._replace(is_case=case) for s, case in zip(subjects, groups.are_cases(members), strict=True)]

    def describe(self) -> dict[str, Any]:
        is_ptb = all(map(ptb.is_ptb_name, self._records))
        return {
            "source": "PTB Diagnostic ECG Database (Bousseljot et al., PhysioNet)"
            if is_ptb
            else "own records"
        }


class SimulatedCohort(CohortDataModule):
    """Simulated patients, for a run with no recordings at hand. As groups, every other one has a burst."""

    def __init__(
        self,
        patients: int = 12,
        duration_s: float = 40,
        contrast: str = "injected",
        shape: str = "burst",
        injected_uv: float = 10.0,
        val_share: float = 0.3,
        test_share: float = 0.3,
        seed: int = 0,
    ) -> None:
        super().__init__(contrast, shape, injected_uv, val_share, test_share, seed)
        if patients < 2 or duration_s < 30:
            raise EcgnetsError("A simulated cohort needs patients >= 2 and duration_s >= 30.")
        if contrast == "groups" and shape != "burst":
            raise EcgnetsError(
                "The simulated cases have bursts. For another shape, use data.contrast=injected."
            )
        self._patients = patients
        self._duration_s = duration_s

    def load(self) -> list[Subject]:
        subjects = []
        for patient, seed in enumerate(
            np.random.SeedSequence(self.seed).generate_state(self._patients).tolist()
        ):
            is_case = self.contrast == "groups" and patient % 2 == 1
            ecg = simulate_frank(self._duration_s, seed=seed, aiqp_uv=self.injected_uv * is_case)
            qrs = _averaged(read_recording(ecg.signal, fs=ecg.fs))["qrs_uv"]
            subjects.append(Subject(f"simulated{patient}", str(patient), qrs, is_case))
        return subjects

    def describe(self) -> dict[str, Any]:
        return {"simulated": True, "patients": self._patients}


def _averaged(recording: Recording) -> dict[str, np.ndarray]:
    return {"qrs_uv": average_qrs(recording, Settings()).qrs_uv}


def _paths_of(record: str) -> list[Path]:
    path = Path(record).expanduser()
    if path.is_dir():
        return recordings_in(path)[0]
    if ptb.is_ptb_name(record) and not Path(f"{path}.hea").exists():
        path = fetch_record("ptbdb", record, ())
    return [locate(path)]
