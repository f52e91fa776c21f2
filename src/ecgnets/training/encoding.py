"""Check the training data, and turn them into scaled features, a chunk at a time."""

import tempfile
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from ecgnets._tensors import has_float64, row_slices
from ecgnets.errors import EcgnetsError
from ecgnets.io.cache import cache_folder
from ecgnets.training.data import Samples, refuse_shared_groups

# Larger features go to a nameless file, which the system pages in and out.
_MEMORY_BYTES = 2**30
_CHUNK = 8192


def check_splits(splits: dict[str, Samples], classes: list[str]) -> None:
    """Refuse empty classes, and patients on both sides of a split."""
    if classes:
        counts = torch.bincount(splits["train"].targets, minlength=len(classes))
        if empty := [name for name, count in zip(classes, counts, strict=True) if count == 0]:
            raise EcgnetsError(
                f"The training split has no sample of class {', '.join(empty)}. Add some, leave the class out, "
                "or draw another split with seed=N."
            )
        if len(classes) < 2:
            raise EcgnetsError(f"The data have only one class, {classes[0]}. A classifier needs two.")
    refuse_shared_groups(splits)


@torch.no_grad()
def compute_features(
    samples: Samples, split: str, features: nn.Module | None, dtype: torch.dtype, device: torch.device
) -> Samples:
    """Return the samples with fresh, finite features on the CPU in place of their inputs."""
    working = torch.float64 if has_float64(device) else torch.float32
    computed = None
    for rows in row_slices(len(samples.inputs), _CHUNK):
        chunk = samples.inputs[rows]
        if features is not None:
            chunk = features.to(working).to(device)(chunk.to(device, working)).cpu()
        for what, values in (("feature", chunk), ("target", samples.targets[rows].reshape(len(chunk), -1))):
            if not values.isfinite().all():
                row, column = (~values.isfinite()).nonzero()[0].tolist()[:2]
                raise EcgnetsError(
                    f"In the {split} split, {what} {column} of sample {rows.start + row} is NaN or infinite. "
                    "Fill in or remove such samples."
                )
        if computed is None:
            computed = _allocate((len(samples.inputs), *chunk.shape[1:]), dtype)
        computed[rows] = chunk
    assert computed is not None
    targets = samples.targets.to(dtype, copy=True) if samples.targets.is_floating_point() else samples.targets
    weights = None if samples.weights is None else samples.weights.to(dtype)
    return replace(samples, inputs=computed, targets=targets, weights=weights)


def standardise(train: Tensor, others: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Scale all in place by the mean and deviation of ``train`` alone, and return those."""
    chunks = train.split(_CHUNK)
    mean = torch.stack([chunk.double().sum(0) for chunk in chunks]).sum(0) / len(train)
    deviation = (torch.stack([(chunk - mean).square().sum(0) for chunk in chunks]).sum(0) / len(train)).sqrt()
    # A constant column varies by rounding alone, and must not be blown up.
    scale = torch.where(deviation > 1e-9 * mean.abs(), deviation, 1.0)
    for values in (train, *others):
        for chunk in values.split(_CHUNK):
            chunk.copy_((chunk - mean) / scale)
    return mean, scale


def _allocate(shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    if np.prod(shape) * dtype.itemsize <= _MEMORY_BYTES:
        return torch.empty(shape, dtype=dtype)
    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        return torch.from_numpy(np.memmap(file, f"f{dtype.itemsize}", "w+", shape=shape))
