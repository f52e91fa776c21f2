"""Draw the training, validation and test splits."""

import hashlib

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError

_DRAWS = 50


def check_shares(val_share: float, test_share: float) -> None:
    """Refuse shares that are no shares."""
    if min(val_share, test_share) < 0 or val_share + test_share > 1:
        raise EcgnetsError("data.val_share and data.test_share must be from 0, and add up to at most 1.")


def table_checksum(table: pd.DataFrame) -> str:
    """Tell a model's own table, whose split it must keep, from another, whatever dialect it was saved in."""
    return hashlib.sha256(table.to_csv(index=False, lineterminator="\n").encode(errors="replace")).hexdigest()


def _names(count: int, val_share: float, test_share: float) -> np.ndarray:
    """Share out ``count`` items. Each split that is asked for gets one, training first."""
    room = count - (val_share + test_share < 1)
    n_test = min(max(round(count * test_share), test_share > 0), room)
    n_val = min(max(round(count * val_share), val_share > 0), room - n_test)
    return np.repeat(["test", "val", "train"], [n_test, n_val, count - n_test - n_val])


def split_rows(classes: np.ndarray, val_share: float, test_share: float, seed: int) -> np.ndarray:
    """Return each row's split, with every class shared out alike."""
    random = np.random.default_rng(seed)
    splits = np.full(len(classes), "train")
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        splits[random.permutation(rows)] = _names(len(rows), val_share, test_share)
    return splits


def split_groups(
    groups: np.ndarray, classes: np.ndarray, val_share: float, test_share: float, seed: int
) -> np.ndarray:
    """Return each row's split, with whole groups on one side.

    Of several draws, the one that leaves the fewest classes out of training, and then out of the other
    splits, is taken.
    """
    names, members = np.unique(groups, return_inverse=True)
    shared_out = _names(len(names), val_share, test_share)
    if (val_share and "val" not in shared_out) or (test_share and "test" not in shared_out):
        raise EcgnetsError(
            f"{len(names)} group(s) cannot fill the splits with whole groups. Add more, or set data.val_share=0."
        )
    holds = np.zeros((len(names), classes.max() + 1), bool)
    holds[members, classes] = True

    def coverage(draw: np.ndarray) -> list[int]:
        return [holds[draw == split].any(0).sum() for split in ("train", "test", "val")]

    random = np.random.default_rng(seed)
    return max((random.permutation(shared_out) for _ in range(_DRAWS)), key=coverage)[members]
