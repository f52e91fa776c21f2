"""Draw the training, validation and test splits."""

import hashlib

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError

# Groups are shared out so many times, and the draw that covers the classes best is taken.
_DRAWS = 50


def check_shares(val_share: float, test_share: float) -> None:
    """Refuse shares that are no shares."""
    if min(val_share, test_share) < 0 or val_share + test_share > 1:
        raise EcgnetsError("data.val_share and data.test_share must be from 0, and add up to at most 1.")


def table_checksum(table: pd.DataFrame) -> str:
    """Tell a model's own table, whose split it must keep, from another, whatever dialect it was saved in."""
    text = table.to_csv(index=False, lineterminator="\n")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _split_names(count: int, val_share: float, test_share: float) -> np.ndarray:
    """Return the splits of ``count`` items, in blocks. Each split that is asked for gets one, training first."""
    has_training = val_share + test_share < 1
    available = count - 1 if has_training else count
    n_test = min(_wanted(count, test_share), available)
    n_val = min(_wanted(count, val_share), available - n_test)
    n_train = count - n_test - n_val
    return np.repeat(["test", "val", "train"], [n_test, n_val, n_train])


def _wanted(count: int, share: float) -> int:
    """Return a share of ``count`` items, which is at least one unless the share is 0."""
    least = 1 if share > 0 else 0
    return max(round(count * share), least)


def split_rows(classes: np.ndarray, val_share: float, test_share: float, seed: int) -> np.ndarray:
    """Return each row's split, with every class shared out alike."""
    random = np.random.default_rng(seed)
    splits = np.full(len(classes), "train")
    for label in np.unique(classes):
        rows = np.flatnonzero(classes == label)
        splits[random.permutation(rows)] = _split_names(len(rows), val_share, test_share)
    return splits


def split_groups(
    groups: np.ndarray, classes: np.ndarray, val_share: float, test_share: float, seed: int
) -> np.ndarray:
    """Return each row's split, with whole groups on one side.

    Of several draws, the one that leaves the fewest classes out of training, and then out of the other
    splits, is taken.
    """
    names, group_of_row = np.unique(groups, return_inverse=True)
    splits = _split_names(len(names), val_share, test_share)
    lacks_val = val_share and "val" not in splits
    lacks_test = test_share and "test" not in splits
    if lacks_val or lacks_test:
        raise EcgnetsError(
            f"{len(names)} group(s) cannot fill the splits with whole groups. Add more, or set data.val_share=0."
        )

    has_class = np.zeros((len(names), classes.max() + 1), bool)
    has_class[group_of_row, classes] = True

    def classes_covered(split_of_group: np.ndarray) -> list[int]:
        return [has_class[split_of_group == split].any(0).sum() for split in ("train", "test", "val")]

    random = np.random.default_rng(seed)
    draws = (random.permutation(splits) for _ in range(_DRAWS))
    best_draw = max(draws, key=classes_covered)
    return best_draw[group_of_row]
