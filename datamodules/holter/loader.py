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
# The entries of a batch that have a row for each beat.
_OF_BEATS = ("peaks", "classes", "rhythms", "weights", "stretches")

# The number of processes, and the rank of this one.
Ranks = tuple[int, int]


def own_beats(pools: Sequence[Pool], seconds: float, entropy: list[int], ranks: Ranks) -> dict[str, Any]:
    """Every process draws the whole batch, and keeps the beats of some of its stretches.

    A beat's context ends with its stretch, so the processes' gradients add up to that of the whole.
    """
    batch = _whole_batch(pools, seconds, entropy)
    n_processes, rank = ranks
    if n_processes == 1:
        return batch

    # Each stretch goes to the process in whose share of the beats its middle lies.
    stretches = batch["stretches"]
    first_beats = torch.searchsorted(stretches, stretches)
    stop_beats = torch.searchsorted(stretches, stretches + 1)
    owners = (first_beats + stop_beats) * n_processes // (2 * len(stretches))
    is_kept = owners == rank
    return batch | {name: batch[name][is_kept] for name in _OF_BEATS}


def own_seconds(pools: Sequence[Pool], seconds: float, entropy: list[int], ranks: Ranks) -> dict[str, Any]:
    """Every process draws its part of the seconds by itself: for a network whose context crosses the seams."""
    n_processes, rank = ranks
    return _whole_batch(pools, seconds / n_processes, [*entropy, rank])


def _whole_batch(pools: Sequence[Pool], seconds: float, entropy: list[int]) -> dict[str, Any]:
    """Draw the stretches, the ``key`` of their augmentation, and the number of ``leads`` to make of them."""
    rng = np.random.default_rng(entropy)
    batch: dict[str, Any] = draw_batch(pools, seconds, rng)
    batch["key"] = torch.from_numpy(rng.integers(KEY_RANGE, size=2))
    batch["leads"] = 1 + int(rng.choice(len(_LEAD_COUNTS), p=_LEAD_COUNTS))
    return batch


class _Batches(Dataset[dict[str, Tensor]]):
    """A batch for any number, also beyond the length, which is that of one epoch."""

    def __init__(self, draw: Callable[[list[int]], dict[str, Any]], per_epoch: int, seed: int) -> None:
        self._draw = draw
        self._per_epoch = per_epoch
        self._seed = seed

    def __len__(self) -> int:
        return self._per_epoch

    def __getitem__(self, number: int) -> dict[str, Any]:
        return self._draw([self._seed, number])


class _Numbers(DistributedSampler[int]):
    """Counts on from epoch to epoch, alike in every process.

    It is a `DistributedSampler` so that Lightning takes the batches for shared out, and does not divide them again.
    """

    def __iter__(self) -> Iterator[int]:
        first = self.epoch * self.total_size
        return iter(range(first, first + self.total_size))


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

    ``draw`` takes a batch's entropy, and returns this process's share of it, as `own_beats` does. Unless they
    are to be ``fresh``, every epoch has the same batches.
    """
    batches = _Batches(draw, per_epoch, seed)
    sampler_class = _Numbers if fresh else _SameNumbers
    sampler = sampler_class(batches, num_replicas=1, rank=0, shuffle=False)
    return DataLoader(
        batches, batch_size=None, sampler=sampler, num_workers=workers, persistent_workers=workers > 0
    )
