"""Levenberg-Marquardt for many small, independent least-squares problems at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.optim.optimizer import ParamsT

from ecgnets import _kernels
from ecgnets._tensors import sum_over_ranks
from ecgnets.errors import EcgnetsError
from ecgnets.optim.levenberg_marquardt import FIRST_GROWTH, damped_step, judge_step

# On a CPU the Jacobians of one pass should stay in the last-level cache; a GPU wants as many as memory allows.
_CPU_ELEMENTS = 2**20
_GPU_ELEMENTS = 2**26
# A step that gains little may be a poorly damped one, so one alone does not end a fit.
_PATIENCE = 4
# A larger system leaves the first-level cache, and LAPACK solves it faster.
_MOST_KERNEL_VALUES = 96
# So many numbers in float64 fill a cache line.
_CACHE_LINE_VALUES = 8


class Problems(Protocol):
    """Least-squares problems of one shape. ``rows`` says which of them ``values`` belong to."""

    n_residuals: int

    def linearise(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each problem's JᵀJ, Jᵀr and loss, ``|r|²/2``."""

    def settle(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values and their losses, after solving exactly for any that enter linearly."""


class _Entry(NamedTuple):
    """One parameter, ``(problems, values)``, with a row of ``state`` for each problem, and its group's settings."""

    values: Tensor
    state: dict[str, Tensor]
    group: dict[str, Any]


class BatchedLevenbergMarquardt(torch.optim.Optimizer):
    """Levenberg-Marquardt on each row of each parameter, as if it were alone.

    A parameter is ``(problems, values)``, best in float64. Every problem keeps its own damping, and costs
    nothing once it has converged. A step makes the host wait once, to learn which have.

    Args:
        tolerance: a problem has converged when four steps in a row gain less than this share of its loss.
    """

    def __init__(self, params: ParamsT, damping: float = 1.0, tolerance: float = 1e-3) -> None:
        if not (damping > 0 and tolerance >= 0):
            raise EcgnetsError(f"Need damping > 0 and tolerance >= 0, not {damping} and {tolerance}.")
        super().__init__(params, {"damping": damping, "tolerance": tolerance})

    def converged(self) -> Tensor:
        """Return which problems are finished, in the order of the parameters and their rows."""
        return torch.cat([entry.state["idle_steps"] >= _PATIENCE for entry in self._entries()])

    @torch.no_grad()
    def step(  # type: ignore[override]
        self, closure: Callable[[], Sequence[Problems]] | None = None, *, distributed: bool = False
    ) -> Tensor:
        """Try one step on each unfinished problem, and return the losses of all.

        Args:
            closure: returns the `Problems` of each parameter.
            distributed: every process holds all the problems, steps a share of them, and gets the rest.
        """
        entries = self._entries()
        all_problems = closure() if callable(closure) else None
        if not isinstance(all_problems, Sequence) or len(all_problems) != len(entries):
            raise EcgnetsError(
                "Batched Levenberg-Marquardt needs a closure that returns each parameter's problems."
            )

        # These masks have a value for each problem of each parameter, and lie on the CPU.
        is_active = self._unfinished()
        is_own = is_active & _is_this_ranks_turn(is_active) if distributed else is_active
        counts = [len(entry.values) for entry in entries]
        for entry, problems, chosen in zip(entries, all_problems, is_own.split(counts), strict=True):
            for rows in _in_passes(chosen, entry.values, problems):
                _advance(entry, problems, rows)

        if distributed:
            # Rank 0 speaks for the finished problems.
            speaks_for = is_own | ~is_active if torch.distributed.get_rank() == 0 else is_own
            _exchange(entries, speaks_for.split(counts))
        return torch.cat([entry.state["loss"] for entry in entries])

    def _unfinished(self) -> Tensor:
        finished = self.converged()
        # Values on the meta device cannot be read.
        if finished.is_meta:
            return torch.ones(len(finished), dtype=torch.bool)
        return ~finished.cpu()

    def _entries(self) -> list[_Entry]:
        """Return every parameter. One that has no state yet gets it."""
        entries = []
        for group in self.param_groups:
            first_state = {
                "damping": group["damping"],
                "growth": FIRST_GROWTH,
                "idle_steps": 0.0,
                "loss": 0.0,
            }
            for values in group["params"]:
                state = self.state[values]
                if not state:
                    for key, value in first_state.items():
                        state[key] = values.new_full((len(values),), value)
                entries.append(_Entry(values, state, group))
        return entries


def _is_this_ranks_turn(is_active: Tensor) -> Tensor:
    """Deal the active problems out in turn, so that every process has as much to do."""
    return is_active.cumsum(0) % torch.distributed.get_world_size() == torch.distributed.get_rank()


def _in_passes(chosen: Tensor, values: Tensor, problems: Problems) -> Sequence[Tensor]:
    """Split the chosen problems into passes whose Jacobians fit, as indices on the values' device."""
    if not chosen.any():
        return []
    most_elements = _CPU_ELEMENTS if values.is_cpu else _GPU_ELEMENTS
    jacobian_elements = values.shape[1] * problems.n_residuals
    rows = chosen.nonzero()[:, 0].to(values.device, non_blocking=True)
    return rows.split(max(most_elements // jacobian_elements, 1))


def aligned_step(curvature: Tensor, gradient: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """`damped_step`, rounding each problem alike wherever it stands in the batch.

    LAPACK's rounding depends on a matrix's address, and some fits amplify a last digit a million times
    over. Padded to a multiple of eight, every matrix starts on a cache line.
    """
    if _suits_kernel(curvature, gradient, damping):
        return _step_in_kernel(curvature, gradient, damping)
    size = gradient.shape[1]
    lacking = -size % _CACHE_LINE_VALUES
    padded_curvature = pad(curvature, (0, lacking, 0, lacking))
    step, predicted = damped_step(padded_curvature, pad(gradient, (0, lacking)), damping)
    return step[:, :size], predicted


def _suits_kernel(curvature: Tensor, gradient: Tensor, damping: Tensor) -> bool:
    n_problems, size = gradient.shape
    is_float64 = curvature.dtype == gradient.dtype == damping.dtype == torch.float64
    shapes_fit = curvature.shape == (n_problems, size, size) and damping.shape == (n_problems,)
    return (
        _kernels.serves(curvature, gradient, damping)
        and is_float64
        and shapes_fit
        and size <= _MOST_KERNEL_VALUES
    )


def _step_in_kernel(curvature: Tensor, gradient: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    n_problems, size = gradient.shape
    step = gradient.new_empty(n_problems, size)
    predicted = gradient.new_empty(n_problems)
    scratch = gradient.new_empty(size, size)
    system = (curvature.contiguous(), gradient.contiguous(), damping.contiguous())
    _kernels.call("damped_steps", *system, step, predicted, scratch, n_problems, size)
    return step, predicted


@contextmanager
def one_thread() -> Iterator[None]:
    """Where threads divide a tensor decides its rounding too, and these are too small to gain from them."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@one_thread()
@torch.inference_mode()  # these operations are so small that autograd's bookkeeping shows
def _advance(entry: _Entry, problems: Problems, rows: Tensor) -> None:
    """Try one step on some of a parameter's problems, in place."""
    values, state, group = entry
    current = values[rows]
    damping = state["damping"][rows]
    curvature, gradient, loss = problems.linearise(current, rows)
    step, predicted = aligned_step(curvature, gradient, damping)
    trial, trial_loss = problems.settle(current + step, rows)

    gain = loss - trial_loss
    verdict = judge_step(gain, predicted, damping, state["growth"][rows])
    values[rows] = torch.where(verdict.accepted[:, None], trial, current)
    state["loss"][rows] = torch.where(verdict.accepted, trial_loss, loss)
    state["damping"][rows] = verdict.damping
    state["growth"][rows] = verdict.growth

    # A step that was rejected but promised much is no sign of convergence.
    is_promising = torch.maximum(predicted, gain.nan_to_num()) > group["tolerance"] * loss
    state["idle_steps"][rows] = torch.where(is_promising, 0.0, state["idle_steps"][rows] + 1)


def _exchange(entries: list[_Entry], owned: Sequence[Tensor]) -> None:
    """Give every rank each row from the one rank that owns it. The others add zeros, which is exact."""
    tensors = []
    own_parts = []
    for (values, state, _), is_owned in zip(entries, owned, strict=True):
        is_owned = is_owned.to(values.device, non_blocking=True)[:, None]
        # These are views, so a copy into one reaches the state.
        state_columns = [state[key][:, None] for key in sorted(state)]
        for tensor in (values, *state_columns):
            tensors.append(tensor)
            own_parts.append(torch.where(is_owned, tensor, 0.0))
    for tensor, whole in zip(tensors, sum_over_ranks(own_parts), strict=True):
        tensor.copy_(whole)
