"""Tell whether a run would go on with the data that it began on.

A tensor is summed up in three numbers: its rows, its energy, and its projection on a fixed random direction. The
projection changes with any value and with their order. Unlike a checksum, all three bear rounding.
"""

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
# A tensor may be memory-mapped, so it is read about so many values at a time.
_CHUNK_VALUES = 2**20
# Keeps a column of zeros from being divided by 0.
_LEAST_PEAK = 1e-300


def fingerprint(tensors: Iterable[Tensor]) -> list[float]:
    """Return a few sums that change with any value or its place, but hardly with rounding."""
    sums = []
    for tensor in tensors:
        sums += _sums_of(tensor)
    return sums


def _sums_of(tensor: Tensor) -> list[float]:
    """Return a tensor's number of rows, the logarithm of its energy, and its random projection."""
    rows = tensor[..., None].flatten(1)
    n_columns = max(rows.shape[1], 1)
    rows_in_chunk = max(_CHUNK_VALUES // n_columns, 1)

    generator = torch.Generator().manual_seed(0)
    energy = 0.0
    projection = 0.0
    for chunk in rows.split(rows_in_chunk):
        values = chunk.double().nan_to_num(nan=0.0, posinf=0.0, neginf=0.0)
        energy += float(values.square().sum())

        # Scaled column by column, so that one in large units does not hide the others.
        peaks = values.abs().amax(0).clamp_min(_LEAST_PEAK)
        scaled = (values / peaks).flatten()
        direction = torch.randn(len(scaled), generator=generator, dtype=torch.float64)
        projection += float(scaled @ direction)

    n_values = max(tensor.numel(), 1)
    return [float(len(rows)), math.log1p(energy), projection / math.sqrt(n_values)]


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
