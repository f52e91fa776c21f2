"""Hybrid learning: a least-squares read-out, then an adaptive step on the units (Messadeg et al.).

The output is linear in the read-out's weights, so for any placing of the units the best ones can be solved for. Only
the units then need to descend, on a loss that is always that of their best read-out.
"""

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
    last_parts_first = reversed(list(model.modules()))
    for part in (model, basis_head(model), *last_parts_first):
        readout = getattr(part, "readout", None)
        if has_linear_readout(part) and isinstance(readout, nn.Linear):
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

    def note_call(_layer: nn.Module, arguments: tuple[Tensor, ...], result: Tensor) -> None:
        calls.append((arguments[0], result))

    with readout.register_forward_hook(note_call):
        output = model(*inputs)
    if len(calls) != 1 or not isinstance(output, Tensor):
        return None
    hidden, readout_output = calls[0]
    return hidden if _holds_the_same(output, readout_output) else None


def _holds_the_same(tensor: Tensor, original: Tensor) -> bool:
    """Whether a tensor is the original, or a view of all its numbers in order, as from squeeze or flatten."""
    if tensor is original:
        return True
    # torch has no public name for the tensor that a view is of.
    is_view = tensor._base is original
    return is_view and tensor.numel() == original.numel() and tensor.is_contiguous()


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
        """Return what the read-out sees of a chunk."""
        model: Any = self._objective.model
        if type(model).forward in _PLAIN_FORWARDS:
            return model.hidden(*chunk.inputs)
        hidden = _watch_readout(model, self.layer, chunk.inputs)
        if hidden is not None:
            return hidden
        # A model that has the method and owns the layer is taken at its word.
        if has_linear_readout(model) and getattr(model, "readout", None) is self.layer:
            return model.hidden(*chunk.inputs)
        raise EcgnetsError(
            f"{type(model).__name__} changes the output of its read-out, so least squares cannot solve for "
            "that. End the network with its head, or use the adaptive step or Levenberg-Marquardt."
        )

    @torch.no_grad()
    def solve(self, activations: Iterable[tuple[Tensor, Chunk]]) -> Tensor:
        """Set the layer from each chunk's `hidden`, and return the ridge's penalty."""
        layer = self.layer
        n_unknowns = layer.in_features if layer.bias is None else layer.in_features + 1
        sums = precise(layer.weight).new_zeros(n_unknowns, n_unknowns + layer.out_features)
        for hidden, chunk in activations:
            sums += self._normal_equations(hidden, chunk)
        (sums,) = self._objective.sum_over_ranks([sums])
        means = sums / precise(self._objective.total_weight)
        # A trial move can overflow. The SVD would raise; a finite read-out lets the loss reject the move.
        means = means.nan_to_num(nan=0.0, posinf=0.0, neginf=0.0)

        gram = means[:, :n_unknowns]
        moments = means[:, n_unknowns:]
        gram.diagonal().add_(_RIDGE)
        solution = like(torch.linalg.pinv(gram) @ moments, layer.weight)
        layer.weight.copy_(solution[: layer.in_features].T)
        if layer.bias is not None:
            layer.bias.copy_(solution[-1])
        return solution.square().sum() * (_RIDGE / 2)

    def _normal_equations(self, hidden: Tensor, chunk: Chunk) -> Tensor:
        """Return ``[HᵀWH, HᵀWY]`` in float64, for the activations H, the weights W and the targets Y."""
        like_outputs = hidden.new_empty(*hidden.shape[:-1], self.layer.out_features)
        wanted = precise(as_values(chunk.targets, like_outputs))
        hidden = precise(hidden)
        if self.layer.bias is not None:
            hidden = nn.functional.pad(hidden, (0, 1), value=1.0)

        weighted = hidden
        if chunk.weights is not None:
            other_axes = [1] * (hidden.ndim - 1)
            weighted = hidden * precise(chunk.weights).view(-1, *other_axes)
        # Each step of a sequence is a row too.
        return weighted.flatten(0, -2).T @ torch.cat([hidden, wanted], -1).flatten(0, -2)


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
    """Solve for the read-out, and return the loss with the gradients of all other parameters set."""
    readout = _Readout(objective)
    with no_autocast(readout.layer.weight.device):
        first_chunks = list(islice(objective.chunks(), 2))
        if len(first_chunks) == 1 and type(objective.model).forward in _PLAIN_FORWARDS:
            # The activations of a single chunk can be kept, which saves a pass.
            (chunk,) = first_chunks
            hidden = readout.hidden(chunk)
            penalty = readout.solve([(hidden, chunk)])
            loss = objective.loss_and_gradients(
                [chunk], objective.total_weight, lambda *_: readout.layer(hidden)
            )
        else:
            penalty = solve_readout(objective)
            loss = objective()
    # The adaptive step leaves alone what has no gradient.
    for parameter in readout.layer.parameters():
        parameter.grad = None
    return penalty + loss
