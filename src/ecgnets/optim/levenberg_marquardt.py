"""Levenberg-Marquardt for any module.

With the residuals r and their Jacobian J, a step solves ``(JᵀJ + λI) step = -Jᵀr``. A small damping λ makes that a
Gauss-Newton step, and a large one a short step down the gradient. λ falls while the loss follows the quadratic model,
and grows ever faster while steps fail.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap
from torch.optim.optimizer import ParamsT

from ecgnets._tensors import like, no_autocast, precise
from ecgnets.errors import EcgnetsError
from ecgnets.optim.objective import Objective, as_values

# A chunk's Jacobian has about so many numbers, if the model has the usual few outputs.
_JACOBIAN_ELEMENTS = 2**22
_USUAL_OUTPUTS = 4
_DAMPING_BOUNDS = (1e-12, 1e20)
# A step that stands lowers the damping to no less than this share.
_MOST_RELIEF = 1 / 3
# A rejected one multiplies it by a factor that starts at the first, and doubles with each further rejection.
FIRST_GROWTH = 2.0
_MOST_GROWTH = 1024


class Verdict(NamedTuple):
    """Whether a step stands, and the damping and its growth factor for the next."""

    accepted: Tensor
    damping: Tensor
    growth: Tensor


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

    terms = step * (damping[..., None] * step - gradient)
    return step, terms.sum(-1) / 2


def judge_step(actual: Tensor, predicted: Tensor, damping: Tensor, growth: Tensor) -> Verdict:
    """Judge a step by Nielsen's rule, from the ``actual`` and the ``predicted`` decrease of the loss."""
    accepted = (actual > 0) & (predicted > 0)
    # From -1 where nothing was gained, to 1 where the model was right.
    agreement = 2 * actual / predicted - 1
    relief = (1 - agreement**3).clamp_min(_MOST_RELIEF)
    factor = torch.where(accepted, relief, growth)
    return Verdict(
        accepted=accepted,
        damping=(damping * factor).clamp(*_DAMPING_BOUNDS),
        growth=torch.where(accepted, FIRST_GROWTH, (2 * growth).clamp_max(_MOST_GROWTH)),
    )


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
        parameters = self._named_parameters(closure.model)
        first = next(iter(parameters.values()))
        # torch saves state by parameter, so what belongs to all is kept with the first.
        state = self.state[first]
        if not state:
            state["damping"] = first.new_full((), self.param_groups[0]["damping"])
            state["growth"] = first.new_full((), FIRST_GROWTH)

        with no_autocast(first.device):
            curvature, gradient = _normal_equations(closure, parameters)
        step, predicted = damped_step(curvature, gradient, precise(state["damping"]))

        loss = closure.value()
        before = [parameter.clone() for parameter in parameters.values()]
        moves = like(step, first).split([parameter.numel() for parameter in before])
        for parameter, move in zip(parameters.values(), moves, strict=True):
            parameter.add_(move.view_as(parameter))
        trial_loss = closure.value()

        # The objective is a mean, and the prediction is of the sum.
        gain = (loss - trial_loss) * closure.total_weight
        verdict = judge_step(gain, like(predicted, first), state["damping"], state["growth"])
        state["damping"] = verdict.damping
        state["growth"] = verdict.growth
        for parameter, previous in zip(parameters.values(), before, strict=True):
            parameter.copy_(torch.where(verdict.accepted, parameter, previous))
        return torch.where(verdict.accepted, trial_loss, loss)

    def _named_parameters(self, model: torch.nn.Module) -> dict[str, torch.nn.Parameter]:
        """Return the optimiser's trainable parameters under the model's names for them, as `torch.func` needs."""
        own = set()
        for group in self.param_groups:
            own |= {id(parameter) for parameter in group["params"] if parameter.requires_grad}
        parameters = {name: parameter for name, parameter in model.named_parameters() if id(parameter) in own}
        if not own or len(parameters) != len(own):
            raise EcgnetsError("The optimiser's parameters must be trainable ones of the objective's model.")
        return parameters


def _normal_equations(objective: Objective, parameters: dict[str, torch.nn.Parameter]) -> list[Tensor]:
    """Return JᵀJ and Jᵀr, summed over chunks and processes."""

    def one_sample(values: dict[str, Tensor], inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        batch_of_one = tuple(row[None] for row in inputs)
        outputs = functional_call(objective.model, values, batch_of_one)[0]
        # Once to be differentiated, and once to be handed through.
        return outputs, outputs

    jacobians_and_outputs = vmap(jacrev(one_sample, has_aux=True), in_dims=(None, 0))
    values = {name: parameter.detach() for name, parameter in parameters.items()}
    size = sum(value.numel() for value in values.values())
    any_value = next(iter(values.values()))
    gradient = precise(any_value).new_zeros(size)
    curvature = gradient.new_zeros(size, size)

    most_rows = _JACOBIAN_ELEMENTS // (_USUAL_OUTPUTS * size) + 1
    for inputs, targets, weights in objective.chunks(at_most=most_rows):
        of_parameters, outputs = jacobians_and_outputs(values, inputs)
        # (samples, outputs), and (samples, outputs, parameters).
        residuals = precise(outputs - as_values(targets, outputs)).reshape(len(outputs), -1)
        blocks = [block.reshape(*residuals.shape, -1) for block in of_parameters.values()]
        jacobian = precise(torch.cat(blocks, 2))
        if weights is not None:
            roots = precise(weights).sqrt()[:, None]
            residuals = residuals * roots
            jacobian = jacobian * roots[..., None]

        jacobian = jacobian.flatten(0, 1)
        curvature += jacobian.T @ jacobian
        gradient += residuals.flatten() @ jacobian
    return objective.sum_over_ranks([curvature, gradient])
