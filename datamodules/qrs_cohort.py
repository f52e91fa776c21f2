"""Cohorts of averaged QRS complexes, from recordings or simulated."""

import warnings
from collections.abc import Sequence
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
        if records is None:
            records = ptb.RECORDS
        elif isinstance(records, str):
            records = [records]
        self._records = list(map(str, records))
        self._fs = fs
        self._units = units
        self._table = Path(groups) if groups else None
        self._compare = None if compare is None else list(map(str, compare))

    def load(self) -> list[Subject]:
        uses_groups = self.contrast == "groups" or self._table is not None
        groups = Groups(self._table, self._compare) if uses_groups else None
        subjects = []
        members = []
        for path, name in self._named_paths().items():
            try:
                recording = read_recording(path, fs=self._fs, units=self._units)
                if groups:
                    member = groups.member(recording, name)
                else:
                    member = Member("", ptb.patient_of(path) or name)
                if member:
                    subjects.append(Subject(name, member.patient, self._qrs_uv(path, recording)))
                    members.append(member)
            except EcgnetsError as error:
                cause = str(error).removeprefix(f"{path}: ")
                warnings.warn(f"{path}: left out: {cause}", EcgnetsWarning, stacklevel=2)
        if groups is None:
            return subjects

        are_cases = groups.are_cases(members)
        return [
            subject._replace(is_case=is_case) for subject, is_case in zip(subjects, are_cases, strict=True)
        ]

    def describe(self) -> dict[str, Any]:
        if all(map(ptb.is_ptb_name, self._records)):
            return {"source": "PTB Diagnostic ECG Database (Bousseljot et al., PhysioNet)"}
        return {"source": "own records"}

    def _named_paths(self) -> dict[Path, str]:
        """Return each recording once, with its name: its stem, after its folder's name if the stem is not unique."""
        listed = []
        for record in self._records:
            listed += _paths_of(record)
        paths = list(dict.fromkeys(listed))
        stems = [path.stem for path in paths]

        names = {}
        for path in paths:
            is_unique = stems.count(path.stem) == 1
            names[path] = path.stem if is_unique else f"{path.parent.name}_{path.stem}"
        return names

    def _qrs_uv(self, path: Path, recording: Recording) -> np.ndarray:
        """Return the averaged QRS, from the cache if it is there."""
        options = {"fs": self._fs, "units": self._units}
        arrays = cached_arrays("qrs", options, [path], lambda: {"qrs_uv": _averaged_uv(recording)})
        return np.array(arrays["qrs_uv"])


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
        seeds = np.random.SeedSequence(self.seed).generate_state(self._patients).tolist()
        for patient, seed in enumerate(seeds):
            is_case = self.contrast == "groups" and patient % 2 == 1
            aiqp_uv = self.injected_uv if is_case else 0.0
            ecg = simulate_frank(self._duration_s, seed=seed, aiqp_uv=aiqp_uv)
            qrs = _averaged_uv(read_recording(ecg.signal, fs=ecg.fs))
            subjects.append(Subject(f"simulated{patient}", str(patient), qrs, is_case))
        return subjects

    def describe(self) -> dict[str, Any]:
        return {"simulated": True, "patients": self._patients}


def _averaged_uv(recording: Recording) -> np.ndarray:
    return average_qrs(recording, Settings()).qrs_uv


def _paths_of(record: str) -> list[Path]:
    """Return the recordings of a folder, or the one of a file or of PTB's name, which is downloaded if need be."""
    path = Path(record).expanduser()
    if path.is_dir():
        return recordings_in(path)[0]
    if ptb.is_ptb_name(record) and not Path(f"{path}.hea").exists():
        path = fetch_record("ptbdb", record, ())
    return [locate(path)]
