"""An endless stream of batches, each of which depends on its number and the seed alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ecgnets.datamodules.holter.draws import KEY_RANGE
from ecgnets.datamodules.holter.stretches import Pool, draw_batch

# The shares of the batches with one, two and three leads. More differ only in how many a gate chooses from.
_LEAD_COUNTS = (0.4, 0.5, 0.1)
_OF_BEATS = ("peaks", "classes", "rhythms", "weights", "stretches")

# The number of processes, and the rank of this one.
Ranks = tuple[int, int]


def own_beats(pools: Sequence[Pool], seconds: float, entropy: list[int], ranks: Ranks) -> dict[str, Any]:
    """Every process draws the whole batch, and keeps the beats of some of its stretches.

    A beat's context ends with its stretch, so the processes' gradients add up to that of the whole.
    """
    batch = _whole_batch(pools, seconds, entropy)
    (world, rank) = ranks
    if world == 1:
        return batch
    stretches = batch["stretches"]
    # Each stretch goes to the process in whose share of the beats its middle lies.
    twice_middles = torch.searchsorted(stretches, stretches) + torch.searchsorted(stretches, stretches + 1)
    is_own = twice_middles * world // (2 * len(stretches)) == rank
    return batch | {name: batch[name][is_own] for name in _OF_BEATS}


def own_seconds(pools: Sequence[Pool], seconds: float, entropy: list[int], ranks: Ranks) -> dict[str, Any]:
    """Every process draws its part of the seconds by itself: for a network whose context crosses the seams."""
    world, rank = ranks
    return _whole_batch(pools, seconds / world, [*entropy, rank])


def _whole_batch(pools: Sequence[Pool], seconds: float, entropy: list[int]) -> dict[str, Any]:
    rng = np.random.default_rng(entropy)
    batch: dict[str, Any] = draw_batch(pools, seconds, rng)
    return batch | {
        "key": torch.from_numpy(rng.integers(KEY_RANGE, size=2)),
        "leads": 1 + int(rng.choice(len(_LEAD_COUNTS), p=_LEAD_COUNTS)),
    }


class _Batches(Dataset[dict[str, Tensor]]):
    def __init__(self, draw: Callable[[list[int]], dict[str, Any]], per_epoch: int, seed: int) -> None:
        self._draw = draw
        self._per_epoch = per_epoch
        self._seed = seed

    def __len__(self) -> int:
        return self._per_epoch

    def __getitem__(self, number: int) -> dict[str, Any]:
        return self._draw([self._seed, number])


class _Numbers(DistributedSampler[int]):
    """Counts on from epoch to epoch, alike in every process. Its class says that the batches are shared out."""

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.epoch * self.total_size, (self.epoch + 1) * self.total_size))


class _SameNumbers(_Numbers):
    def set_epoch(self, epoch: int) -> None:
        """Validation repeats its batches."""


def batch_loader(
    draw: Callable[[list[int]], dict[str, Any]],
    per_epoch: int,
    seed: int,
    workers: int = 0,
    fresh: bool = True,
) -> DataLoader[dict[str, Tensor]]:
    """Return a loader of ``per_epoch`` batches, each with the key of its augmentation.

    ``draw`` takes a batch's entropy, and returns this process's share of it, as `own_beats` does.
    """
    batches = _Batches(draw, per_epoch, seed)
    sampler = (_Numbers if fresh else _SameNumbers)(batches, num_replicas=1, rank=0, shuffle=False)
    return DataLoader(
        batches, batch_size=None, sampler=sampler, num_workers=workers, persistent_workers=workers > 0
    )
