"""Small tensor helpers that layers, initialisers and optimisers share."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor


def has_float64(device: torch.device) -> bool:
    """Apple's MPS is the one common device without it."""
    return device.type != "mps"


def precise(tensor: Tensor) -> Tensor:
    """Return the tensor in float64, on the CPU if its device has none.

    Neither autocast nor TF32 touches float64, so solves made this way are safe from both.
    """
    return tensor.double() if has_float64(tensor.device) else tensor.cpu().double()


def like(tensor: Tensor, other: Tensor) -> Tensor:
    """Undo `precise`: cast first, so that float64 never reaches a device without it."""
    return tensor.to(other.dtype).to(other.device)


def no_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Suspend mixed precision, if it is on."""
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


def row_slices(n_rows: int, chunk_size: int | None) -> Iterator[slice]:
    """Cover ``n_rows`` rows in pieces of at most ``chunk_size``."""
    size = chunk_size or max(n_rows, 1)
    return (slice(start, start + size) for start in range(0, n_rows, size))
