"""Find the head of a network that has an encoder, and what the encoder feeds it."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from ecgnets._tensors import to_like
from ecgnets.errors import EcgnetsError
from ecgnets.nn.basis import BasisNetwork

# Rows that pass through an encoder at a time. Raw signals make large activations.
_ENCODED_ROWS = 1024


def basis_head(network: nn.Module) -> BasisNetwork | None:
    """Return the network if it is an `RBF` or `NEBF`, or else the last that it holds, or None."""
    return next((part for part in reversed(list(network.modules())) if isinstance(part, BasisNetwork)), None)


@torch.no_grad()
def head_inputs(network: nn.Module, inputs: Tensor | tuple[Tensor, ...]) -> Tensor:
    """Return what reaches the `basis_head`, ``(rows, features)``, on the device of the inputs.

    Dropout is off. The network, and its running statistics, stay as they are.
    """
    network, data = copy.deepcopy(network), (inputs,) if isinstance(inputs, Tensor) else tuple(inputs)
    n_rows = len(data[0])
    head, home, reference = basis_head(network), data[0].device, next(network.parameters())
    assert head is not None
    seen: list[Tensor] = []
    # On the method, since a network may call `hidden` or `exponents` and never the head itself.
    exponents: Any = head.exponents

    def note(x: Tensor) -> Tensor:
        seen.append(x.reshape(-1, x.shape[-1]).to(home))
        return exponents(x)

    head.exponents = note  # type: ignore[method-assign]
    n_pieces = -(-n_rows // _ENCODED_ROWS)
    with steady(network, (_DropoutNd,)):
        # Every n-th row, so that batch normalisation sees all classes of sorted data in each piece.
        for piece in range(n_pieces):
            network(*(to_like(x[piece::n_pieces], reference) for x in data))
    if len(seen) != n_pieces:
        raise EcgnetsError(f"{type(network).__name__} must use its RBF or NEBF once in each forward pass.")
    encoded = torch.cat(seen)
    order = torch.cat([torch.arange(piece, n_rows, n_pieces) for piece in range(n_pieces)]).argsort()
    if len(encoded) % n_rows:
        return encoded
    return encoded.view(n_rows, -1)[order.to(home)].view_as(encoded)


@contextmanager
def steady(network: nn.Module, kinds: tuple[type, ...] = (_DropoutNd, _BatchNorm)) -> Iterator[None]:
    """Hold in evaluation mode the layers that make a sample's output depend on chance, or on its batch."""
    layers = [layer for layer in network.modules() if isinstance(layer, kinds) and layer.training]
    for layer in layers:
        layer.eval()
    try:
        yield
    finally:
        for layer in layers:
            layer.train()
