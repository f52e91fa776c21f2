"""What a data module hands to an AIQP run: averaged complexes, in two groups and three splits."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from lightning import LightningDataModule

from ecgnets.errors import EcgnetsError, suggest
from ecgnets.simulate.potentials import SHAPES, potentials_within_qrs
from ecgnets.training.splits import check_shares, split_rows

CONTRASTS = ("injected", "groups")
# The sampling rate of every complex, in Hz.
FS = 1000.0


class Subject(NamedTuple):
    """A record's averaged QRS, ``(3, samples)`` in µV at 1 kHz, and whether it is a case."""

    name: str
    patient: str
    qrs_uv: np.ndarray
    is_case: bool = False


@dataclass(frozen=True)
class Cohort:
    """The subjects, and the split that each is in."""

    subjects: list[Subject]
    splits: np.ndarray

    @property
    def is_case(self) -> np.ndarray:
        return np.array([subject.is_case for subject in self.subjects])

    @property
    def complexes_mv(self) -> list[np.ndarray]:
        """X, Y and Z of the first subject, then of the second: the order of the model's networks."""
        complexes = []
        for subject in self.subjects:
            complexes += [lead_uv / 1000 for lead_uv in subject.qrs_uv]
        return complexes

    @property
    def fingerprint(self) -> str:
        """Tells whether a model's networks were fitted to these very complexes."""
        rounded_mv = np.concatenate(self.complexes_mv).round(7)
        return hashlib.sha256(rounded_mv.tobytes()).hexdigest()[:16]


class CohortDataModule(LightningDataModule):
    """A cohort of QRS complexes. Subclasses define `load` and `describe`, and read nothing before.

    Args:
        contrast: what a run must tell apart. ``"injected"``: each subject from a copy with a potential of
            ``shape`` and ``injected_uv`` in it. ``"groups"``: the cohort's cases from its controls.
    """

    def __init__(
        self, contrast: str, shape: str, injected_uv: float, val_share: float, test_share: float, seed: int
    ) -> None:
        super().__init__()
        _check_choice("contrast", contrast, CONTRASTS)
        _check_choice("shape", shape, SHAPES)
        if not injected_uv > 0:
            raise EcgnetsError(f"data.injected_uv must be above 0, not {injected_uv}.")
        check_shares(val_share, test_share)

        self.contrast = contrast
        self.shape = shape
        self.injected_uv = injected_uv
        self.seed = seed
        self._val_share = val_share
        self._test_share = test_share

    def load(self) -> list[Subject]:
        """Return the subjects. ``is_case`` matters only if the contrast is between groups."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Return what the saved model should say of its data, with ``simulated`` if they are."""
        raise NotImplementedError

    @cached_property
    def cohort(self) -> Cohort:
        """The subjects, with any injected copies, split by patient."""
        subjects = self.load()
        if self.contrast == "injected":
            subjects = self._with_injected_copies(subjects)
        groups = {subject.is_case for subject in subjects}
        if len(groups) < 2:
            raise EcgnetsError("The cohort lacks usable records of one or both groups. Check data.records.")

        # For the split, a patient is in the group of their first subject.
        patients = [subject.patient for subject in subjects]
        _, first_subjects, patient_of_subject = np.unique(patients, return_index=True, return_inverse=True)
        patient_is_case = np.array([subjects[index].is_case for index in first_subjects])
        split_of_patient = split_rows(patient_is_case, self._val_share, self._test_share, self.seed)
        return Cohort(subjects, split_of_patient[patient_of_subject])

    def _with_injected_copies(self, subjects: list[Subject]) -> list[Subject]:
        """Return each subject as a control, followed by its copy with a potential in it as a case."""
        both = []
        for subject in subjects:
            # Drawn from the name, so that a subject gets the same potential in any cohort.
            rng = np.random.default_rng([self.seed, *subject.name.encode()])
            n_samples = subject.qrs_uv.shape[1]
            added_uv = potentials_within_qrs(self.shape, self.injected_uv, n_samples, FS, rng)

            copy_name = f"{subject.name}+{self.shape}"
            both.append(subject._replace(is_case=False))
            both.append(Subject(copy_name, subject.patient, subject.qrs_uv + added_uv, is_case=True))
        return both


def _check_choice(key: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise EcgnetsError(f"data.{key} cannot be '{value}'. {suggest(str(value), choices)}")
