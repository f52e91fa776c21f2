"""What a data module hands to an AIQP run: averaged complexes, in two groups and three splits."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from lightning import LightningDataModule

from ecgnets.errors import EcgnetsError, suggest
from ecgnets.simulate.potentials import SHAPES, potentials_within_qrs
from ecgnets.training.splits import check_shares, split_rows

CONTRASTS = ("injected", "groups")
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
        return [qrs / 1000 for subject in self.subjects for qrs in subject.qrs_uv]

    @property
    def fingerprint(self) -> str:
        """Tells whether a model's networks were fitted to these very complexes."""
        return hashlib.sha256(np.concatenate(self.complexes_mv).round(7).tobytes()).hexdigest()[:16]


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
        for key, value, known in (("contrast", contrast, CONTRASTS), ("shape", shape, SHAPES)):
            if value not in known:
                raise EcgnetsError(f"data.{key} cannot be '{value}'. {suggest(str(value), known)}")
        if not injected_uv > 0:
            raise EcgnetsError(f"data.injected_uv must be above 0, not {injected_uv}.")
        check_shares(val_share, test_share)
        self.contrast = contrast
        self.shape = shape
        self.injected_uv = injected_uv
        self.seed = seed
        self._shares = val_share, test_share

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
            subjects = [copy for subject in subjects for copy in self._untouched_and_injected(subject)]
        if len({subject.is_case for subject in subjects}) < 2:
            raise EcgnetsError("The cohort lacks usable records of one or both groups. Check data.records.")
        _, first, owners = np.unique([s.patient for s in subjects], return_index=True, return_inverse=True)
        kinds = np.array([subjects[index].is_case for index in first])
        return Cohort(subjects, split_rows(kinds, *self._shares, self.seed)[owners])

    def _untouched_and_injected(self, subject: Subject) -> tuple[Subject, Subject]:
        # Drawn from the name, so that a subject gets the same potential in any cohort.
        rng = np.random.default_rng([self.seed, *subject.name.encode()])
        added = potentials_within_qrs(self.shape, self.injected_uv, subject.qrs_uv.shape[1], FS, rng)
        injected = Subject(f"{subject.name}+{self.shape}", subject.patient, subject.qrs_uv + added, True)
        return subject._replace(is_case=False), injected
