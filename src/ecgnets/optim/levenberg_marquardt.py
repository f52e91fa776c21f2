"""Levenberg-Marquardt for any module."""

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap
from torch.optim.optimizer import ParamsT

from ecgnets._tensors import like, no_autocast, precise
from ecgnets.errors import EcgnetsError
from ecgnets.optim.objective import Objective, as_values

_JACOBIAN_ELEMENTS = 2**22
_DAMPING_BOUNDS = (1e-12, 1e20)


def damped_step(curvature: Tensor, gradient: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """Solve ``(JᵀJ + λI) step = -Jᵀr``, for one problem or a batch.

    Returns the step and the predicted decrease of ``|r|²/2``. Both are zero where the system is singular,
    which counts as a rejection.
    """
    damped = curvature.clone()
    damped.diagonal(dim1=-2, dim2=-1).add_(damping[..., None])
    # The _ex form reports failure in a tensor, where cholesky would make the host wait in order to raise.
    factor, failure = torch.linalg.cholesky_ex(damped)
    halfway = torch.linalg.solve_triangular(factor, -gradient[..., None], upper=False)
    step = torch.linalg.solve_triangular(factor.mT, halfway, upper=True)[..., 0]
    solved = (failure == 0) & step.isfinite().all(-1)
    step = torch.where(solved[..., None], step, 0.0)
    return step, (step * (damping[..., None] * step - gradient)).sum(-1) / 2


def judge_step(actual: Tensor, predicted: Tensor, damping: Tensor, growth: Tensor) -> tuple[Tensor, ...]:
    """Return whether a step stands, and the next damping and growth factor, by Nielsen's rule."""
    accepted = (actual > 0) & (predicted > 0)
    relief = (1 - (2 * actual / predicted - 1) ** 3).clamp_min(1 / 3)
    damping = (damping * torch.where(accepted, relief, growth)).clamp(*_DAMPING_BOUNDS)
    return accepted, damping, torch.where(accepted, 2.0, (2 * growth).clamp_max(1024))


class LevenbergMarquardt(torch.optim.Optimizer):
    """Damped Gauss-Newton steps on a squared error, with Jacobians from ``torch.func``.

    The damping follows the ratio of the actual to the predicted decrease. A rejected step restores the
    parameters, and a singular system raises the damping. The model must treat its samples independently,
    and should have at most a few thousand parameters: a step solves a system of that size, in float64.

    >>> line, x = torch.nn.Linear(1, 1), torch.arange(10.0)[:, None]
    >>> optimizer, objective = LevenbergMarquardt(line.parameters()), Objective(line, x, 2 * x + 1)
    >>> for _ in range(10):
    ...     loss = optimizer.step(objective)
    >>> round(line.weight.item(), 4), round(line.bias.item(), 4)
    (2.0, 1.0)
    """

    def __init__(self, params: ParamsT, damping: float = 1.0) -> None:
        if not damping > 0:
            raise EcgnetsError(f"The damping must be positive, but is {damping}.")
        super().__init__(params, {"damping": damping})

    @torch.no_grad()
    def step(self, closure: Objective | None = None) -> Tensor:  # type: ignore[override]
        """Try one step on an `Objective`, and return the loss where the parameters now stand."""
        if not isinstance(closure, Objective) or closure.loss != "squared_error":
            raise EcgnetsError(
                "Levenberg-Marquardt needs step(objective), with an Objective of squared error."
            )
        own = {id(p) for group in self.param_groups for p in group["params"] if p.requires_grad}
        parameters = {name: p for name, p in closure.model.named_parameters() if id(p) in own}
        if not own or len(parameters) != len(own):
            raise EcgnetsError("The optimiser's parameters must be trainable ones of the objective's model.")
        first = next(iter(parameters.values()))
        state = self.state[first]
        if not state:
            state["damping"] = first.new_full((), self.param_groups[0]["damping"])
            state["growth"] = first.new_full((), 2.0)

        with no_autocast(first.device):
            curvature, gradient = _normal_equations(closure, parameters)
        step, predicted = damped_step(curvature, gradient, precise(state["damping"]))
        loss = closure.value()
        before = [parameter.clone() for parameter in parameters.values()]
        moves = like(step, first).split([parameter.numel() for parameter in before])
        for parameter, move in zip(parameters.values(), moves, strict=True):
            parameter.add_(move.view_as(parameter))
        trial_loss = closure.value()
        accepted, state["damping"], state["growth"] = judge_step(
            (loss - trial_loss) * closure.total_weight,
            like(predicted, first),
            state["damping"],
            state["growth"],
        )
        for parameter, previous in zip(parameters.values(), before, strict=True):
            parameter.copy_(torch.where(accepted, parameter, previous))
        return torch.where(accepted, trial_loss, loss)


def _normal_equations(objective: Objective, parameters: dict[str, torch.nn.Parameter]) -> list[Tensor]:
    """Return JᵀJ and Jᵀr, summed over chunks and processes."""

    def one_sample(values: dict[str, Tensor], inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        outputs = functional_call(objective.model, values, tuple(row[None] for row in inputs))[0]
        return outputs, outputs

    values = {name: parameter.detach() for name, parameter in parameters.items()}
    size = sum(value.numel() for value in values.values())
    gradient = precise(next(iter(values.values()))).new_zeros(size)
    curvature = gradient.new_zeros(size, size)
    for inputs, targets, weights in objective.chunks(at_most=_JACOBIAN_ELEMENTS // (4 * size) + 1):
        blocks, outputs = vmap(jacrev(one_sample, has_aux=True), in_dims=(None, 0))(values, inputs)
        residuals = precise(outputs - as_values(targets, outputs)).reshape(len(outputs), -1)
        jacobian = precise(torch.cat([block.reshape(*residuals.shape, -1) for block in blocks.values()], 2))
        if weights is not None:
            roots = precise(weights).sqrt()[:, None]
            residuals = residuals * roots
            jacobian = jacobian * roots[..., None]
        jacobian = jacobian.flatten(0, 1)
        curvature += jacobian.T @ jacobian
        gradient += residuals.flatten() @ jacobian
    return objective.sum_over_ranks([curvature, gradient])
