"""Batches that depend on the seed and the epoch alone: not on the ranks, the workers or a resume."""

import random
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ecgnets._tensors import map_tensors

# Keeps the streams of neighbouring seeds apart for this many epochs.
_SEED_STRIDE = 1_000_003


def own_rows(batch: Any, trainer: Trainer) -> Any:
    """Return this rank's share of the rows of every tensor in the batch."""
    rank = trainer.global_rank
    n_ranks = trainer.world_size
    if n_ranks == 1:
        return batch

    def share(tensor: Tensor) -> Tensor:
        start = len(tensor) * rank // n_ranks
        stop = len(tensor) * (rank + 1) // n_ranks
        return tensor[start:stop]

    return map_tensors(share, batch)


def _seed_from(*numbers: int) -> int:
    """Return a seed that depends on all these numbers."""
    state = np.random.SeedSequence(list(numbers)).generate_state(1)
    return int(state[0])


class EpochBatches:
    """Makes any loader repeatable, and shares each of its batches among the ranks.

    Before each epoch the generators of torch, NumPy and Python are seeded from ``seed`` and the epoch, which
    also seeds a ``DataLoader``'s shuffling and workers, and dropout. The loader, its ``dataset`` and its
    ``sampler`` get a call of ``set_epoch(epoch)``, if they have one. Every rank draws the same batch and keeps
    its own rows, unless the loader has a ``DistributedSampler``.

    Args:
        prepare: turns this rank's rows into what the module takes.
    """

    def __init__(
        self, loader: Iterable[Any], trainer: Trainer, seed: int, prepare: Callable[[Any], Any] | None = None
    ) -> None:
        self._loader = loader
        self._trainer = trainer
        self._seed = seed
        self._prepare = prepare

    def __len__(self) -> int:
        if not isinstance(self._loader, Sized):
            raise TypeError("This stream has no length.")
        return len(self._loader)

    def __iter__(self) -> Iterator[Any]:
        # A generator, since Lightning may ask for the iterator before it has restored the epoch.
        # Just after a resume, `current_epoch` is still one behind.
        progress: Any = self._trainer.fit_loop.epoch_progress.current
        self._start_epoch(progress.processed)

        is_shared_out = isinstance(getattr(self._loader, "sampler", None), DistributedSampler)
        for batch in self._loader:
            if not is_shared_out:
                batch = own_rows(batch, self._trainer)
            yield self._prepare(batch) if self._prepare else batch

    def _start_epoch(self, epoch: int) -> None:
        """Seed the global generators, and tell the loader's parts which epoch it is."""
        seed = _seed_from(self._seed, epoch)
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        torch.manual_seed(seed)

        dataset = getattr(self._loader, "dataset", None)
        sampler = getattr(self._loader, "sampler", None)
        for part in (self._loader, dataset, sampler):
            if part is not None and hasattr(part, "set_epoch"):
                part.set_epoch(epoch)


class Minibatches(Dataset[Any]):
    """The shuffled rows of inputs, targets and perhaps weights, which may be memory-mapped. An item is a batch.

    Args:
        augment: takes a batch's inputs and a generator of that batch's own, and returns other inputs.
    """

    def __init__(
        self,
        columns: tuple[Tensor, ...],
        batch_size: int,
        seed: int,
        augment: Callable[[Tensor, torch.Generator], Tensor] | None = None,
    ) -> None:
        self._columns = columns
        self._batch_size = batch_size
        self._seed = seed
        self._augment = augment
        self.set_epoch(0)

    def set_epoch(self, epoch: int) -> None:
        """Shuffle for this epoch."""
        generator = torch.Generator().manual_seed(self._seed * _SEED_STRIDE + epoch)
        inputs = self._columns[0]
        shuffled_rows = torch.randperm(len(inputs), generator=generator).to(inputs.device)
        self._epoch = epoch
        self._rows_of_batches = shuffled_rows.split(self._batch_size)

    def __len__(self) -> int:
        return len(self._rows_of_batches)

    def __getitem__(self, index: int) -> tuple[Tensor, ...]:
        rows = self._rows_of_batches[index]
        inputs, *other_columns = [column[rows] for column in self._columns]
        if self._augment:
            seed = _seed_from(self._seed, self._epoch, index)
            inputs = self._augment(inputs, torch.Generator().manual_seed(seed))
        return inputs, *other_columns

    def loader(self, workers: int = 0) -> DataLoader[Any]:
        """Return a loader of the batches, made by so many other processes."""
        return DataLoader(self, batch_size=None, num_workers=workers)
