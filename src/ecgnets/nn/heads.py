"""Build the head of a network that has an encoder; find it, and what the encoder feeds it."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from ecgnets._tensors import to_like
from ecgnets.errors import EcgnetsError, check_choice
from ecgnets.nn.basis import NEBF, RBF, BasisNetwork
from ecgnets.nn.mlp import MLP

HEADS = ("nebf", "rbf", "mlp", "linear")
# An untrained encoder's outputs lie near 0, so the units start nearer to it than a layer alone draws them.
_CENTRE_SCALE = 0.7
# Rows that pass through an encoder at a time. Raw signals make large activations.
_ENCODED_ROWS = 1024


def build_head(kind: str, in_features: int, n_units: int, out_features: int) -> nn.Module:
    """Return an ``nebf``, ``rbf``, ``mlp`` or ``linear`` head for an encoder. The last has no units.

    Raises:
        EcgnetsError: if there is no such kind.

    >>> build_head("rbf", in_features=16, n_units=32, out_features=5)(torch.zeros(7, 16)).shape
    torch.Size([7, 5])
    """
    check_choice("head", kind, HEADS)
    if kind == "linear":
        return nn.Linear(in_features, out_features)
    if kind == "mlp":
        return MLP(in_features, n_units, out_features)
    layer = NEBF if kind == "nebf" else RBF
    head = layer(in_features, n_units, out_features)
    with torch.no_grad():
        head.centres.mul_(_CENTRE_SCALE)
    return head


def basis_head(network: nn.Module) -> BasisNetwork | None:
    """Return the network if it is an `RBF` or `NEBF`, or else the last that it holds, or None."""
    heads = _basis_layers(network)
    return heads[-1] if heads else None


def _basis_layers(network: nn.Module) -> list[BasisNetwork]:
    return [part for part in network.modules() if isinstance(part, BasisNetwork)]


@torch.no_grad()
def head_inputs(network: nn.Module, inputs: Tensor | tuple[Tensor, ...]) -> Tensor:
    """Return what reaches the `basis_head`, ``(rows, features)``, on the device of the inputs.

    Dropout is off. The network, and its running statistics, stay as they are.
    """
    data = (inputs,) if isinstance(inputs, Tensor) else tuple(inputs)
    head = basis_head(network)
    assert head is not None

    # Each piece takes every n-th row, so that batch normalisation sees all classes of sorted data in it.
    n_rows = len(data[0])
    n_pieces = math.ceil(n_rows / _ENCODED_ROWS)
    pieces = []
    for first in range(n_pieces):
        pieces.append([tensor[first::n_pieces] for tensor in data])
    encoded = inputs_of_heads(network, _call_module, pieces, [head])[head]

    # A sample may give several rows, as a sequence does. Unless all give as many, their order cannot be restored.
    if len(encoded) % n_rows:
        return encoded
    rows_as_taken = torch.cat([torch.arange(first, n_rows, n_pieces) for first in range(n_pieces)])
    original_order = rows_as_taken.argsort().to(data[0].device)
    return encoded.view(n_rows, -1)[original_order].view_as(encoded)


def _call_module(module: nn.Module, *inputs: Tensor) -> object:
    return module(*inputs)


@torch.no_grad()
def inputs_of_heads(
    network: nn.Module,
    call: Callable[..., object],
    batches: Sequence[Sequence[Tensor]],
    heads: Iterable[BasisNetwork] | None = None,
) -> dict[BasisNetwork, Tensor]:
    """Return the rows that reach some ``heads``, or all, in ``call(network, *batch)``; as for `head_inputs`."""
    seen: dict[BasisNetwork, list[Tensor]] = {head: [] for head in heads or _basis_layers(network)}
    # A copy is watched, so that the network's running statistics stay. Copied together, the heads are the copy's own.
    watched, watched_heads = copy.deepcopy((network, list(seen)))
    data_device = batches[0][0].device
    for head, rows in zip(watched_heads, seen.values(), strict=True):
        _note_inputs(head, rows, data_device)

    reference = next(watched.parameters())
    with steady(watched, (_DropoutNd,)):
        for batch in batches:
            call(watched, *(to_like(x, reference) for x in batch))
    if any(len(rows) != len(batches) for rows in seen.values()):
        raise EcgnetsError(f"{type(network).__name__} must use its RBF or NEBF once in each forward pass.")
    return {head: torch.cat(rows) for head, rows in seen.items()}


def _note_inputs(head: BasisNetwork, rows: list[Tensor], device: torch.device) -> None:
    """Make a head append each of its inputs to ``rows``."""
    # On the method, since a network may call `hidden` or `exponents` and never the head itself.
    exponents: Any = head.exponents

    def note(x: Tensor) -> Tensor:
        rows.append(x.reshape(-1, x.shape[-1]).to(device))
        return exponents(x)

    head.exponents = note  # type: ignore[method-assign]
    # The compiled loop of a large batch would pass the method by. It leaves a read-out with a hook to torch.
    head.readout.register_forward_pre_hook(lambda *_: None)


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
