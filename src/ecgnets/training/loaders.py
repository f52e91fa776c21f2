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
from ecgnets.training.losses import weighted_by_class


def columns(samples: Samples) -> tuple[Tensor, ...]:
    """Return the samples as one batch."""
    if samples.weights is None:
        return samples.inputs, samples.targets
    return samples.inputs, samples.targets, samples.weights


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
    share = own_rows(columns(samples), trainer)
    return OneBatch(_on_device_if_small(share, trainer))


def minibatches(samples: Samples, trainer: Trainer, batch_size: int, seed: int) -> EpochBatches:
    """Return a loader of shuffled batches of features."""
    all_rows = _on_device_if_small(columns(samples), trainer)
    batches = Minibatches(all_rows, batch_size, seed)
    return EpochBatches(batches.loader(), trainer, seed)


def has_own_loader(data: SampleDataModule) -> bool:
    """Whether the data module makes its training batches itself."""
    return type(data).train_dataloader is not SampleDataModule.train_dataloader


def streams(data: SampleDataModule) -> bool:
    """Whether the training batches differ from epoch to epoch, so that features cannot be computed once."""
    augments = type(data).augmented is not SampleDataModule.augmented
    return has_own_loader(data) or augments


def stream(
    data: SampleDataModule,
    model: Model,
    trainer: Trainer,
    batch_size: int,
    seed: int,
    workers: int,
    class_weights: Tensor | None = None,
) -> EpochBatches:
    """Return a loader of the data module's own or augmented batches, with the model's features and scaling.

    Args:
        batch_size: of the augmented batches. A data module's own loader has its own, and its own workers.
        class_weights: for each class, a factor on the weights of its samples.
    """
    loader: Iterable[Any]
    if has_own_loader(data):
        loader = data.train_dataloader()
    else:
        train = data.samples("train")
        assert train is not None
        loader = Minibatches(columns(train), batch_size, seed, data.augmented).loader(workers)
    encode = _encoder(model, trainer.strategy.root_device, class_weights)
    return EpochBatches(loader, trainer, seed, encode)


def _on_device_if_small(batch: tuple[Tensor, ...], trainer: Trainer) -> tuple[Tensor, ...]:
    inputs = batch[0]
    if inputs.nbytes > RESIDENT_BYTES:
        return batch
    return tuple(column.to(trainer.strategy.root_device) for column in batch)


def _encoder(model: Model, device: torch.device, class_weights: Tensor | None) -> Callable[[Any], Chunk]:
    """Return the function that turns a raw batch into scaled features, targets and weights on the device."""
    dtype = torch.float64 if has_float64(device) else torch.float32
    reference = torch.empty(0, dtype=dtype, device=device)
    features = model.features
    if features:
        features.to(dtype).to(device)

    @torch.no_grad()
    def encode(batch: Any) -> Chunk:
        (inputs,), targets, weights = Chunk.of(batch).like(reference)
        if features is not None:
            inputs = features(inputs)
        if class_weights is not None:
            weights = weighted_by_class(weights, targets, class_weights.to(reference))

        inputs = _scaled(inputs, model.mean, model.scale)
        targets = _scaled(targets, model.target_mean, model.target_scale)
        return Chunk((inputs,), targets, weights)

    return encode


def _scaled(values: Tensor, mean: Tensor | None, scale: Tensor | None) -> Tensor:
    if mean is None or scale is None:
        return values
    values = values.reshape(len(values), *mean.shape)
    return (values - mean.to(values)) / scale.to(values)
