"""An endless stream of batches, each of which depends on its number and the seed alone."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ecgnets.datamodules.holter.stretches import Pool, draw_batch

# The shares of the batches with one, two and three leads. More differ only in how many a gate chooses from.
_LEAD_COUNTS = (0.4, 0.5, 0.1)


class _Batches(Dataset[dict[str, Tensor]]):
    def __init__(self, pools: Sequence[Pool], seconds: float, per_epoch: int, seed: int) -> None:
        self._pools, self._seconds, self._per_epoch, self._seed = pools, seconds, per_epoch, seed

    def __len__(self) -> int:
        return self._per_epoch

    def __getitem__(self, number: int) -> dict[str, Any]:
        rng = np.random.default_rng([self._seed, number])
        batch: dict[str, Any] = draw_batch(self._pools, self._seconds, rng)
        return batch | {
            "seed": int(rng.integers(2**62)),
            "leads": 1 + int(rng.choice(len(_LEAD_COUNTS), p=_LEAD_COUNTS)),
        }


class _Numbers(DistributedSampler[int]):
    """Counts on from epoch to epoch. Each process takes other batches, so their gradients add up."""

    def __iter__(self) -> Iterator[int]:
        return (
            self.epoch * self.total_size + number
            for number in range(self.rank, self.total_size, self.num_replicas)
        )


class _SameNumbers(_Numbers):
    def set_epoch(self, epoch: int) -> None:
        """Validation repeats its batches."""


def batch_loader(
    pools: Sequence[Pool],
    seconds: float,
    per_epoch: int,
    seed: int,
    ranks: tuple[int, int],
    workers: int = 0,
    fresh: bool = True,
) -> DataLoader[dict[str, Tensor]]:
    """Return a loader of ``per_epoch`` batches from `draw_batch`, with the seed of their augmentation.

    ``ranks`` are the number of processes, and the rank of this one.
    """
    batches = _Batches(pools, seconds, per_epoch, seed)
    sampler = (_Numbers if fresh else _SameNumbers)(batches, *ranks, shuffle=False)
    return DataLoader(
        batches, batch_size=None, sampler=sampler, num_workers=workers, persistent_workers=workers > 0
    )
