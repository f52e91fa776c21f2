from collections import Counter

import numpy as np
import pytest

from ecgnets.training.splits import split_groups, split_rows


def test_rows_are_shared_out_within_each_class_as_the_seed_says():
    classes = np.repeat([0, 1], [100, 10])
    splits = split_rows(classes, val_share=0.1, test_share=0.3, seed=0)
    assert Counter(splits[:100]) == {"train": 60, "val": 10, "test": 30}
    assert Counter(splits[100:]) == {"train": 6, "val": 1, "test": 3}
    assert (splits == split_rows(classes, 0.1, 0.3, seed=0)).all()
    assert (splits != split_rows(classes, 0.1, 0.3, seed=1)).any()


@pytest.mark.parametrize("seed", range(5))
def test_groups_stay_whole_and_a_rare_class_reaches_every_split(seed):
    groups = np.random.default_rng(0).permutation(np.arange(10).repeat(4))
    classes = (groups < 3).astype(int)
    splits = split_groups(groups, classes, val_share=0.2, test_share=0.3, seed=seed)
    assert Counter(split for _, split in set(zip(groups, splits, strict=True))) == {
        "train": 5,
        "val": 2,
        "test": 3,
    }
    assert set(splits[classes == 1]) == {"train", "val", "test"}
