"""Levenberg-Marquardt for many small, independent least-squares problems at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.optim.optimizer import ParamsT

from ecgnets import _kernels
from ecgnets.errors import EcgnetsError
from ecgnets.optim.levenberg_marquardt import damped_step, judge_step

# On a CPU the Jacobians of one pass should stay in the last-level cache; a GPU wants as many as memory allows.
_CPU_ELEMENTS = 2**20
_GPU_ELEMENTS = 2**26
# A step that gains little may be a poorly damped one, so one alone does not end a fit.
_PATIENCE = 4
# A larger system leaves the first-level cache, and LAPACK solves it faster.
_MOST_KERNEL_VALUES = 96


class Problems(Protocol):
    """Least-squares problems of one shape. ``rows`` says which of them ``values`` belong to."""

    n_residuals: int

    def linearise(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each problem's JᵀJ, Jᵀr and loss, ``|r|²/2``."""

    def settle(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values and their losses, after solving exactly for any that enter linearly."""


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
        return torch.cat([state["idle_steps"] >= _PATIENCE for _, state, _ in self._entries()])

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
        shapes = closure() if callable(closure) else None
        if not isinstance(shapes, Sequence) or len(shapes) != len(entries):
            raise EcgnetsError(
                "Batched Levenberg-Marquardt needs a closure that returns each parameter's problems."
            )
        finished = self.converged()
        # Values on the meta device cannot be read.
        active = torch.ones(len(finished), dtype=torch.bool) if finished.is_meta else ~finished.cpu()
        own = active.clone()
        if distributed:
            own &= active.cumsum(0) % torch.distributed.get_world_size() == torch.distributed.get_rank()
        counts = [len(values) for values, _, _ in entries]
        for (values, state, group), problems, mask in zip(entries, shapes, own.split(counts), strict=True):
            elements = _CPU_ELEMENTS if values.is_cpu else _GPU_ELEMENTS
            at_once = max(elements // (values.shape[1] * problems.n_residuals), 1)
            if mask.any():
                for rows in mask.nonzero()[:, 0].to(values.device, non_blocking=True).split(at_once):
                    _advance(values, state, group, problems, rows)
        if distributed:
            # Rank 0 speaks for the finished problems.
            _exchange(entries, (own | (~active & (torch.distributed.get_rank() == 0))).split(counts))
        return torch.cat([state["loss"] for _, state, _ in entries])

    def _entries(self) -> list[tuple[Tensor, dict[str, Tensor], dict[str, Any]]]:
        entries = [
            (values, self.state[values], group) for group in self.param_groups for values in group["params"]
        ]
        for values, state, group in entries:
            if not state:
                starts = {"damping": group["damping"], "growth": 2.0, "idle_steps": 0.0, "loss": 0.0}
                state.update({key: values.new_full((len(values),), start) for key, start in starts.items()})
        return entries


def aligned_step(curvature: Tensor, gradient: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """`damped_step`, rounding each problem alike wherever it stands in the batch.

    LAPACK's rounding depends on a matrix's address, and some fits amplify a last digit a million times
    over. Padded to a multiple of eight, every matrix starts on a cache line.
    """
    n_problems, size = gradient.shape
    system = curvature, gradient, damping
    if (
        _kernels.serves(*system)
        and all(tensor.dtype == torch.float64 for tensor in system)
        and curvature.shape == (*damping.shape, size, size) == (n_problems, size, size)
        and size <= _MOST_KERNEL_VALUES
    ):
        results = gradient.new_empty(n_problems, size), gradient.new_empty(n_problems)
        scratch = gradient.new_empty(size, size)
        _kernels.call("damped_steps", *map(Tensor.contiguous, system), *results, scratch, n_problems, size)
        return results
    padding = (0, -size % 8)
    step, predicted = damped_step(pad(curvature, padding * 2), pad(gradient, padding), damping)
    return step[:, :size], predicted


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
def _advance(
    values: Tensor, state: dict[str, Tensor], group: dict[str, Any], problems: Problems, rows: Tensor
) -> None:
    current = values[rows]
    damping = state["damping"][rows]
    curvature, gradient, loss = problems.linearise(current, rows)
    step, predicted = aligned_step(curvature, gradient, damping)
    trial, trial_loss = problems.settle(current + step, rows)
    accepted, state["damping"][rows], state["growth"][rows] = judge_step(
        loss - trial_loss, predicted, damping, state["growth"][rows]
    )
    values[rows] = torch.where(accepted[:, None], trial, current)
    state["loss"][rows] = torch.where(accepted, trial_loss, loss)
    promising = torch.maximum(predicted, (loss - trial_loss).nan_to_num()) > group["tolerance"] * loss
    state["idle_steps"][rows] = torch.where(promising, 0.0, state["idle_steps"][rows] + 1)


def _exchange(entries: list[tuple[Tensor, dict[str, Tensor], Any]], owned: Sequence[Tensor]) -> None:
    """Give every rank each row from the one rank that owns it. The others add zeros, which is exact."""
    tensors = []
    parts = []
    for (values, state, _), mask in zip(entries, owned, strict=True):
        mask = mask.to(values.device, non_blocking=True)[:, None]
        for tensor in (values, *(state[key][:, None] for key in sorted(state))):
            tensors.append(tensor)
            parts.append(torch.where(mask, tensor, 0.0).flatten())
    flat = torch.cat(parts)
    torch.distributed.all_reduce(flat)
    for tensor, part in zip(tensors, flat.split([len(part) for part in parts]), strict=True):
        tensor.copy_(part.view_as(tensor))
