"""Tell whether a run would go on with the data that it began on."""

import math
from collections.abc import Iterable
from pathlib import Path

import torch
from torch import Tensor

from ecgnets.errors import EcgnetsError

# A name that must be equal, or sums that must be close.
Fingerprint = str | list[float]

# Data made again on another processor may differ in their last digits, which a checksum would refuse.
_TOLERANCE = 1e-6
_CHUNK_VALUES = 2**20


def fingerprint(tensors: Iterable[Tensor]) -> list[float]:
    """Return a few sums that change with any value or its place, but hardly with rounding."""
    sums = []
    for tensor in tensors:
        generator = torch.Generator().manual_seed(0)
        energy = 0.0
        projection = 0.0
        rows = tensor[..., None].flatten(1)
        for chunk in rows.split(max(_CHUNK_VALUES // max(rows.shape[1], 1), 1)):
            values = chunk.double().nan_to_num(0.0, 0.0, 0.0)
            # Column by column, so that one in large units does not hide the others.
            values = (values / values.abs().amax(0).clamp_min(1e-300)).flatten()
            projection += float(values @ torch.randn(len(values), generator=generator, dtype=torch.float64))
            energy += float(chunk.double().nan_to_num(0.0, 0.0, 0.0).square().sum())
        sums += [float(len(rows)), math.log1p(energy), projection / math.sqrt(max(tensor.numel(), 1))]
    return sums


def same_data(then: Fingerprint, now: Fingerprint) -> bool:
    """Whether two fingerprints are of the same data."""
    if isinstance(then, str) or isinstance(now, str) or len(then) != len(now):
        return then == now
    return all(abs(old - new) <= _TOLERANCE for old, new in zip(then, now, strict=True))


def other_data(run: Path) -> EcgnetsError:
    """Return the error for a run whose data have changed."""
    return EcgnetsError(
        f"{run}: the data have changed since this run was trained, so it cannot go on. Its results are "
        "untouched. Restore the data, or train a new run without resume."
    )
