"""Hybrid learning: a least-squares read-out, then an adaptive step on the units (Messadeg et al.)."""

from typing import Any

import torch
from torch import Tensor, nn

from ecgnets._tensors import like, no_autocast, precise
from ecgnets.errors import EcgnetsError
from ecgnets.optim.adaptive import AdaptiveStep
from ecgnets.optim.objective import Objective, as_values

# Fades out singular values of the activations below about 3e-5. Cutting them off instead would make the
# loss jump, and the adaptive step stalls at such an edge.
_RIDGE = 1e-9


def has_linear_readout(model: Any) -> bool:
    """Whether the model, or its class, is ``readout(hidden(x))``."""
    return callable(getattr(model, "hidden", None))


@torch.no_grad()
def solve_readout(objective: Objective) -> Tensor:
    """Set the read-out to its least-squares optimum, and return the tiny penalty that makes it unique.

    The normal equations are summed in float64 over chunks and processes, and solved by SVD. ``lstsq``
    would not do: on CUDA it assumes full rank, and a unit that no sample reaches breaks that.
    """
    model: Any = objective.model
    if not (has_linear_readout(model) and hasattr(model, "readout")):
        raise EcgnetsError(
            f"{type(model).__name__} has no `hidden` method and linear `readout` to solve for. "
            "Use the adaptive step or Levenberg-Marquardt."
        )
    readout: nn.Linear = model.readout
    size = readout.in_features + (readout.bias is not None)
    sums = precise(readout.weight).new_zeros(size, size + readout.out_features)
    with no_autocast(readout.weight.device):
        for inputs, targets, weights in objective.chunks():
            hidden = precise(model.hidden(*inputs))
            values = precise(as_values(targets, readout.weight.new_empty(len(hidden), readout.out_features)))
            if readout.bias is not None:
                hidden = nn.functional.pad(hidden, (0, 1), value=1.0)
            weighted = hidden if weights is None else hidden * precise(weights)[:, None]
            sums += weighted.T @ torch.cat([hidden, values], 1)
    # A trial move can overflow. The SVD would raise; a finite read-out lets the loss reject the move.
    sums = (objective.sum_over_ranks([sums])[0] / precise(objective.total_weight)).nan_to_num(0.0, 0.0, 0.0)
    gram, moments = sums[:, :size], sums[:, size:]
    gram.diagonal().add_(_RIDGE)
    solution = like(torch.linalg.pinv(gram) @ moments, readout.weight)
    readout.weight.copy_(solution[: readout.in_features].T)
    if readout.bias is not None:
        readout.bias.copy_(solution[-1])
    return solution.square().sum() * (_RIDGE / 2)


class HybridLearning(AdaptiveStep):
    """`AdaptiveStep` on the hidden units, with the read-out solved by least squares at every point tried.

    For the squared error of an `RBF`, `NEBF` or `MLP`, or any model with a ``hidden`` method and a
    linear ``readout``. It takes the arguments of `AdaptiveStep`, and all the model's parameters.
    """

    def step(self, closure: Objective | None = None) -> Tensor:  # type: ignore[override]
        """Take one step on an `Objective`, and return the loss where the parameters now stand."""
        if not isinstance(closure, Objective) or closure.loss != "squared_error":
            raise EcgnetsError("Hybrid learning needs step(objective), with an Objective of squared error.")

        def solve_then_differentiate() -> Tensor:
            loss = solve_readout(closure) + closure()
            closure.model.get_submodule("readout").zero_grad()
            return loss

        return super().step(solve_then_differentiate)
