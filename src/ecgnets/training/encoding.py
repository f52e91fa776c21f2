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
# The samples that are handled at a time.
_CHUNK = 8192
# A column whose deviation is a smaller share of its mean is constant, and varies by rounding alone.
_LEAST_RELATIVE_DEVIATION = 1e-9


def check_splits(splits: dict[str, Samples], classes: list[str]) -> None:
    """Refuse empty classes, and patients on both sides of a split."""
    if classes:
        counts = torch.bincount(splits["train"].targets, minlength=len(classes))
        empty = [name for name, count in zip(classes, counts, strict=True) if count == 0]
        if empty:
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
    working_dtype = torch.float64 if has_float64(device) else torch.float32
    if features is not None:
        features.to(working_dtype).to(device)

    computed = None
    for rows in row_slices(len(samples.inputs), _CHUNK):
        chunk = samples.inputs[rows]
        if features is not None:
            chunk = features(chunk.to(device, working_dtype)).cpu()
        _check_finite(chunk, "feature", split, rows.start)
        _check_finite(samples.targets[rows].reshape(len(chunk), -1), "target", split, rows.start)

        if computed is None:  # only the first chunk tells the features' shape
            computed = _allocate((len(samples.inputs), *chunk.shape[1:]), dtype)
        computed[rows] = chunk
    assert computed is not None

    targets = samples.targets
    if targets.is_floating_point():
        targets = targets.to(dtype, copy=True)  # they will be scaled in place
    weights = None if samples.weights is None else samples.weights.to(dtype)
    return replace(samples, inputs=computed, targets=targets, weights=weights)


def _check_finite(chunk: Tensor, what: str, split: str, first_row: int) -> None:
    is_finite = chunk.isfinite()
    if is_finite.all():
        return
    first_bad_place = (~is_finite).nonzero()[0].tolist()
    row, column = first_bad_place[:2]
    raise EcgnetsError(
        f"In the {split} split, {what} {column} of sample {first_row + row} is NaN or infinite. "
        "Fill in or remove such samples."
    )


def standardise(train: Tensor, others: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Scale all in place by the mean and deviation of ``train`` alone, and return those."""
    chunks = train.split(_CHUNK)
    sums = torch.stack([chunk.double().sum(0) for chunk in chunks])
    mean = sums.sum(0) / len(train)
    sums_of_squares = torch.stack([(chunk - mean).square().sum(0) for chunk in chunks])
    deviation = (sums_of_squares.sum(0) / len(train)).sqrt()

    # A constant column must not be blown up.
    varies = deviation > _LEAST_RELATIVE_DEVIATION * mean.abs()
    scale = torch.where(varies, deviation, 1.0)

    for values in (train, *others):
        for chunk in values.split(_CHUNK):
            chunk.copy_((chunk - mean) / scale)
    return mean, scale


def _allocate(shape: tuple[int, ...], dtype: torch.dtype) -> Tensor:
    """Return an empty floating-point tensor: in memory if it is small, and otherwise mapped to a file."""
    n_bytes = np.prod(shape) * dtype.itemsize
    if n_bytes <= _MEMORY_BYTES:
        return torch.empty(shape, dtype=dtype)

    cache_folder().mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        mapped = np.memmap(file, dtype=f"f{dtype.itemsize}", mode="w+", shape=shape)
    return torch.from_numpy(mapped)
