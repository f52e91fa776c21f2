"""Share annotated records out for training, validation and testing, so that none is on two sides.

Records are told apart by their fingerprints, so a copy under another name counts as the same record.
"""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.errors import EcgnetsError
from ecgnets.models import Model

# What `find_records` takes. None is a split that was not set, which differs from an empty one.
Entries = Sequence[str | int] | None
NOTHING_TO_SCORE = "There is no record to score that the model has not learnt from. Set data.test."
_S = CLASSES.index("S")
# Of a folder's records, one in so many is for testing.
_TEST_ONE_IN = 5


class RecordSplits:
    """The records of each split, which are found when first needed. The arguments are those of `AnnotatedBeats`."""

    def __init__(
        self,
        train: Entries,
        val: Entries,
        test: Entries,
        folder: str | None,
        annotator: str,
        lead: str | int | None,
        fold: int | None,
        folds: int,
        allow_overlap: bool,
        seed: int,
    ) -> None:
        if folds < 2 or fold not in (None, *range(folds)):
            raise EcgnetsError("data.folds must be at least 2, and data.fold null or from 0 to folds - 1.")
        if fold is not None and val:
            raise EcgnetsError("data.fold and data.val both choose the validation records. Set only one.")
        self._entries = {"train": _as_list(train), "val": _as_list(val), "test": _as_list(test)}
        self._folder = str(Path(folder).expanduser()) if folder else folder
        self._annotator = annotator
        self._lead = lead
        self._fold = fold
        self._folds = folds
        self._allow_overlap = allow_overlap
        self._seed = seed

    @cached_property
    def splits(self) -> dict[str, list[AnnotatedRecord]]:
        """The records of each split."""
        train = self._listed("train")
        val = self._listed("val")
        test = self._listed("test")
        if self._entries["train"] is None and self._folder:
            train, drawn_for_test = self._share_out_folder(taken=val + test)
            test += drawn_for_test

        if self._fold is not None:
            # Dealt out by their S beats, the scarce ones, so that every fold has some.
            ranked = sorted(train, key=_count_s_beats, reverse=True)
            val = ranked[self._fold :: self._folds]
            train = [record for record in train if record not in val]

        learnt = _fingerprints(train)
        self._refuse_overlap(val, learnt, "the train split")
        self._refuse_overlap(test, learnt, "the train split")
        self._refuse_overlap(test, _fingerprints(val), "the val split")
        return {"train": train, "val": val, "test": test}

    def to_score(self, model: Model) -> tuple[dict[str, list[AnnotatedRecord]], list[str]]:
        """Return the validation and test records, if there are any, and notes for the user."""
        learnt = set(model.metadata["training_data"]["records"].values())
        val = self._listed("val") if self._fold is None else self.splits["val"]
        test = self._listed("test")
        notes = []
        if self._entries["test"] is None and self._folder:
            # Of a folder, all that the model has not met: for its own run, the test split.
            met = set() if self._allow_overlap else learnt | _fingerprints(val)
            in_folder = self._find(["."])
            test = [record for record in in_folder if record.fingerprint not in met]
            n_left_out = len(in_folder) - len(test)
            if n_left_out:
                notes.append(f"{n_left_out} of the folder's records served in training, and are not tested.")

        self._refuse_overlap(val + test, learnt, "the model's training data")
        splits = {"val": val, "test": test}
        return {split: records for split, records in splits.items() if records}, notes

    def _share_out_folder(
        self, taken: list[AnnotatedRecord]
    ) -> tuple[list[AnnotatedRecord], list[AnnotatedRecord]]:
        """Return the folder's other records as those for training, and those for testing if no test split is set."""
        taken_names = {record.name for record in taken}
        rest = [record for record in self._find(["."]) if record.name not in taken_names]
        if self._entries["test"] is not None or len(rest) < 2:
            return rest, []

        n_test = max(round(len(rest) / _TEST_ONE_IN), 1)
        order = np.random.default_rng(self._seed).permutation(len(rest))
        train = [rest[index] for index in sorted(order[n_test:])]
        test = [rest[index] for index in sorted(order[:n_test])]
        return train, test

    def _listed(self, split: str) -> list[AnnotatedRecord]:
        return self._find(self._entries[split] or ())

    def _find(self, entries: Sequence[str | int]) -> list[AnnotatedRecord]:
        return find_records(entries, self._folder, self._annotator, self._lead)

    def _refuse_overlap(self, records: list[AnnotatedRecord], fingerprints: set[str], where: str) -> None:
        shared = [record for record in records if record.fingerprint in fingerprints]
        if shared and not self._allow_overlap:
            raise EcgnetsError(
                f"{shared[0].path}: is also in {where}, so its score would flatter the model. Put each record "
                "on one side, or ask for this with data.allow_overlap=true."
            )


def _as_list(entries: Entries | int) -> Entries:
    """Let a config give a single entry without brackets."""
    return [entries] if isinstance(entries, str | int) else entries


def _fingerprints(records: list[AnnotatedRecord]) -> set[str]:
    return {record.fingerprint for record in records}


def _count_s_beats(record: AnnotatedRecord) -> int:
    return int((record.reference.classes == _S).sum())
