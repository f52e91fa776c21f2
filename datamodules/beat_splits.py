"""Share annotated records out for training, validation and testing, so that none is on two sides."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
from rich.console import Console
from rich.progress import track

from ecgnets.beats.ec57 import CLASSES
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.errors import EcgnetsError
from ecgnets.models import Model

Entries = Sequence[str | int] | None
Item = TypeVar("Item")
NOTHING_TO_SCORE = "There is no record to score that the model has not learnt from. Set data.test."
_S = CLASSES.index("S")


class RecordSplits:
    """The arguments are those of `AnnotatedBeats`."""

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
        listed = {"train": train, "val": val, "test": test}
        self._entries = {split: [x] if isinstance(x, str | int) else x for split, x in listed.items()}
        self._where = (folder and str(Path(folder).expanduser()), annotator, lead)
        self._fold = fold
        self._folds = folds
        self._allow_overlap = allow_overlap
        self._seed = seed

    @cached_property
    def splits(self) -> dict[str, list[AnnotatedRecord]]:
        """The records of each split."""
        splits = {split: self._listed(split) for split in self._entries}
        if self._entries["train"] is None and self._where[0]:
            taken = {record.name for split in splits.values() for record in split}
            rest = [record for record in find_records(["."], *self._where) if record.name not in taken]
            order = np.random.default_rng(self._seed).permutation(len(rest))
            held = 0 if self._entries["test"] is not None or len(rest) < 2 else max(round(len(rest) / 5), 1)
            splits["test"] += [rest[i] for i in sorted(order[:held])]
            splits["train"] = [rest[i] for i in sorted(order[held:])]
        if self._fold is not None:
            # Dealt out by their S beats, the scarce ones, so that every fold has some.
            ranked = sorted(splits["train"], key=lambda record: -(record.reference.classes == _S).sum())
            splits["val"] = ranked[self._fold :: self._folds]
            splits["train"] = [record for record in splits["train"] if record not in splits["val"]]
        for split, others in (("val", ["train"]), ("test", ["train", "val"])):
            for other in others:
                self._refuse_overlap(
                    splits[split], {r.fingerprint for r in splits[other]}, f"the {other} split"
                )
        return splits

    def to_score(self, model: Model) -> tuple[dict[str, list[AnnotatedRecord]], list[str]]:
        """Return the validation and test records, if there are any, and notes for the user."""
        learnt = set(model.metadata["training_data"]["records"].values())
        splits = {"val": self._listed("val") if self._fold is None else self.splits["val"]}
        splits["test"], notes = self._listed("test"), []
        if self._entries["test"] is None and self._where[0]:
            # Of a folder, all that the model has not met: for its own run, the test split.
            met = set() if self._allow_overlap else learnt | {record.fingerprint for record in splits["val"]}
            everyone = find_records(["."], *self._where)
            splits["test"] = [record for record in everyone if record.fingerprint not in met]
            if left_out := len(everyone) - len(splits["test"]):
                notes.append(f"{left_out} of the folder's records served in training, and are not tested.")
        for records in splits.values():
            self._refuse_overlap(records, learnt, "the model's training data")
        return {split: records for split, records in splits.items() if records}, notes

    def _listed(self, split: str) -> list[AnnotatedRecord]:
        return find_records(self._entries[split] or (), *self._where)

    def _refuse_overlap(self, records: list[AnnotatedRecord], others: set[str], where: str) -> None:
        shared = [record for record in records if record.fingerprint in others]
        if shared and not self._allow_overlap:
            raise EcgnetsError(
                f"{shared[0].path}: is also in {where}, so its score would flatter the model. Put each record "
                "on one side, or ask for this with data.allow_overlap=true."
            )


def with_progress(records: Sequence[Item], what: str) -> Iterable[Item]:
    console = Console(stderr=True)
    return track(records, what, console=console, transient=True, disable=not console.is_terminal)
