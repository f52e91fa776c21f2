"""The loaders of a supervised run: features computed once, or raw inputs encoded batch by batch."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import torch
from lightning import Trainer
from torch import Tensor

from ecgnets._tensors import has_float64
from ecgnets.models import Model
from ecgnets.optim.objective import Chunk
from ecgnets.training.batches import EpochBatches, Minibatches, own_rows
from ecgnets.training.data import SampleDataModule, Samples
from ecgnets.training.full_batch import RESIDENT_BYTES


def columns(samples: Samples) -> tuple[Tensor, ...]:
    """Return the samples as one batch."""
    return samples.inputs, samples.targets, *(() if samples.weights is None else (samples.weights,))


class OneBatch:
    """A loader of one batch. Lightning would take a list that holds it for several loaders."""

    def __init__(self, batch: tuple[Tensor, ...]) -> None:
        self._batch = batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        yield self._batch


def one_batch(samples: Samples, trainer: Trainer) -> OneBatch:
    """Return a loader whose only batch is this rank's share of the samples."""
    return OneBatch(_near(own_rows(columns(samples), trainer), trainer))


def minibatches(samples: Samples, trainer: Trainer, batch_size: int, seed: int) -> EpochBatches:
    """Return a loader of shuffled batches of features."""
    return EpochBatches(
        Minibatches(_near(columns(samples), trainer), batch_size, seed).loader(), trainer, seed
    )


def has_own_loader(data: SampleDataModule) -> bool:
    """Whether the data module makes its training batches itself."""
    return type(data).train_dataloader is not SampleDataModule.train_dataloader


def streams(data: SampleDataModule) -> bool:
    """Whether the training batches differ from epoch to epoch, so that features cannot be computed once."""
    return has_own_loader(data) or type(data).augmented is not SampleDataModule.augmented


def stream(
    data: SampleDataModule,
    model: Model,
    trainer: Trainer,
    batch_size: int,
    seed: int,
    workers: int,
    class_weights: Tensor | None = None,
) -> EpochBatches:
    """Return a loader of the data module's own or augmented batches, with the model's features and scaling."""
    loader: Iterable[Any]
    if has_own_loader(data):
        loader = data.train_dataloader()
    else:
        train = data.samples("train")
        assert train is not None
        loader = Minibatches(columns(train), batch_size, seed, data.augmented).loader(workers)
    return EpochBatches(loader, trainer, seed, _encoder(model, trainer.strategy.root_device, class_weights))


def _near(batch: tuple[Tensor, ...], trainer: Trainer) -> tuple[Tensor, ...]:
    fits = batch[0].nbytes <= RESIDENT_BYTES
    return tuple(column.to(trainer.strategy.root_device) for column in batch) if fits else batch


def _encoder(model: Model, device: torch.device, class_weights: Tensor | None) -> Callable[[Any], Chunk]:
    reference = torch.empty(0, dtype=torch.float64 if has_float64(device) else torch.float32, device=device)
    features = model.features and model.features.to(reference.dtype).to(device)

    def scaled(values: Tensor, mean: Tensor | None, scale: Tensor | None) -> Tensor:
        if mean is None or scale is None:
            return values
        return (values.reshape(len(values), *mean.shape) - mean.to(values)) / scale.to(values)

    @torch.no_grad()
    def encode(batch: Any) -> Chunk:
        (inputs,), targets, weights = Chunk.of(batch).like(reference)
        inputs = scaled(inputs if features is None else features(inputs), model.mean, model.scale)
        if class_weights is not None:
            weights = class_weights.to(reference)[targets] * (1 if weights is None else weights)
        return Chunk((inputs,), scaled(targets, model.target_mean, model.target_scale), weights)

    return encode
