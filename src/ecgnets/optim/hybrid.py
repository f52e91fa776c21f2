"""Hybrid learning: a least-squares read-out, then an adaptive step on the units (Messadeg et al.)."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import torch
from torch import Tensor, nn

from ecgnets._tensors import like, no_autocast, precise
from ecgnets.errors import EcgnetsError
from ecgnets.nn import MLP
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import basis_head, steady
from ecgnets.optim.adaptive import AdaptiveStep
from ecgnets.optim.objective import Chunk, Objective, as_values

# Fades out singular values of the activations below about 3e-5. Cutting them off instead would make the
# loss jump, and the adaptive step stalls at such an edge.
_RIDGE = 1e-9
# These are known to be `readout(hidden(x))` and nothing more.
_PLAIN_FORWARDS = (BasisNetwork.forward, MLP.forward)


def has_linear_readout(model: Any) -> bool:
    """Whether the model, or its class, is ``readout(hidden(x))``."""
    return callable(getattr(model, "hidden", None))


def find_readout(model: nn.Module) -> nn.Linear | None:
    """Return the linear read-out of the model, or of its head if it has an encoder, or None."""
    for part in (model, basis_head(model), *reversed(list(model.modules()))):
        if has_linear_readout(part) and isinstance(readout := getattr(part, "readout", None), nn.Linear):
            return readout
    return None


def is_readout_last(model: nn.Module, inputs: tuple[Tensor, ...]) -> bool:
    """Whether the model's output is its read-out's, with nothing after it."""
    readout = find_readout(model)
    with torch.no_grad(), steady(model):
        return readout is not None and _watch_readout(model, readout, inputs) is not None


def _watch_readout(model: nn.Module, readout: nn.Linear, inputs: tuple[Tensor, ...]) -> Tensor | None:
    """Run the model, and return what its read-out saw; None if the output is not the read-out's."""
    calls: list[tuple[Tensor, Tensor]] = []
    with readout.register_forward_hook(lambda _, seen, output: calls.append((seen[0], output))):
        output = model(*inputs)
    if len(calls) != 1 or not isinstance(output, Tensor):
        return None
    # A view, as from squeeze or flatten, holds the same numbers.
    hidden, own = calls[0]
    is_own = output is own or (
        output._base is own and output.numel() == own.numel() and output.is_contiguous()
    )
    return hidden if is_own else None


class _Readout:
    """A model's read-out, and its least-squares problem on an objective."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        layer = find_readout(objective.model)
        if layer is None:
            raise EcgnetsError(
                f"{type(objective.model).__name__} has no RBF or NEBF head, and no `hidden` method and linear "
                "`readout`, to solve for. Use the adaptive step or Levenberg-Marquardt."
            )
        self.layer = layer

    def hidden(self, chunk: Chunk) -> Tensor:
        model: Any = self._objective.model
        if type(model).forward in _PLAIN_FORWARDS:
            return model.hidden(*chunk.inputs)
        hidden = _watch_readout(model, self.layer, chunk.inputs)
        if hidden is None and has_linear_readout(model) and getattr(model, "readout", None) is self.layer:
            return model.hidden(*chunk.inputs)
        if hidden is None:
            raise EcgnetsError(
                f"{type(model).__name__} changes the output of its read-out, so least squares cannot solve for "
                "that. End the network with its head, or use the adaptive step or Levenberg-Marquardt."
            )
        return hidden

    @torch.no_grad()
    def solve(self, activations: Iterable[tuple[Tensor, Chunk]]) -> Tensor:
        layer = self.layer
        objective = self._objective
        size = layer.in_features + (layer.bias is not None)
        sums = precise(layer.weight).new_zeros(size, size + layer.out_features)
        for hidden, (_, targets, weights) in activations:
            values = as_values(targets, hidden.new_empty(*hidden.shape[:-1], layer.out_features))
            hidden = precise(hidden)
            values = precise(values)
            if layer.bias is not None:
                hidden = nn.functional.pad(hidden, (0, 1), value=1.0)
            weighted = (
                hidden if weights is None else hidden * precise(weights).view(-1, *[1] * (hidden.ndim - 1))
            )
            sums += weighted.flatten(0, -2).T @ torch.cat([hidden, values], -1).flatten(0, -2)
        # A trial move can overflow. The SVD would raise; a finite read-out lets the loss reject the move.
        sums = (objective.sum_over_ranks([sums])[0] / precise(objective.total_weight)).nan_to_num(
            0.0, 0.0, 0.0
        )
        gram = sums[:, :size]
        moments = sums[:, size:]
        gram.diagonal().add_(_RIDGE)
        solution = like(torch.linalg.pinv(gram) @ moments, layer.weight)
        layer.weight.copy_(solution[: layer.in_features].T)
        if layer.bias is not None:
            layer.bias.copy_(solution[-1])
        return solution.square().sum() * (_RIDGE / 2)


@torch.no_grad()
def solve_readout(objective: Objective) -> Tensor:
    """Set the read-out to its least-squares optimum, and return the tiny penalty that makes it unique.

    The normal equations are summed in float64 over chunks and processes, and solved by SVD. ``lstsq``
    would not do: on CUDA it assumes full rank, and a unit that no sample reaches breaks that.
    """
    readout = _Readout(objective)
    with no_autocast(readout.layer.weight.device):
        return readout.solve((readout.hidden(chunk), chunk) for chunk in objective.chunks())


class HybridLearning(AdaptiveStep):
    """`AdaptiveStep` on the hidden units, with the read-out solved by least squares at every point tried.

    For the squared error of an `RBF`, `NEBF` or `MLP`, of a network that ends in one, or of any model that is
    a linear ``readout`` of its method ``hidden``. It takes the arguments of `AdaptiveStep`, and all the
    model's parameters, so an encoder learns with the units.
    """

    def step(self, closure: Objective | None = None) -> Tensor:  # type: ignore[override]
        """Take one step on an `Objective`, and return the loss where the parameters now stand."""
        if not isinstance(closure, Objective) or closure.loss != "squared_error":
            raise EcgnetsError("Hybrid learning needs step(objective), with an Objective of squared error.")
        return super().step(partial(_solve_then_differentiate, closure))


def _solve_then_differentiate(objective: Objective) -> Tensor:
    readout = _Readout(objective)
    with no_autocast(readout.layer.weight.device):
        first = list(islice(objective.chunks(), 2))
        if len(first) == 1 and type(objective.model).forward in _PLAIN_FORWARDS:
            # The activations of a single chunk can be kept, which saves a pass.
            hidden = readout.hidden(first[0])
            penalty = readout.solve([(hidden, first[0])])
            loss = objective.loss_and_gradients(
                first, objective.total_weight, lambda *_: readout.layer(hidden)
            )
        else:
            penalty = solve_readout(objective)
            loss = objective()
    for parameter in readout.layer.parameters():
        parameter.grad = None
    return penalty + loss
