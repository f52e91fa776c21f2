"""NARX fits of a cohort, beside SciPy and torch-levenberg-marquardt.

The peers get the same networks and the same starting weights, and run until their median sum of squared
errors is down to ours. Ours is timed whole, from the complexes to the residuals.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor
from torch_levenberg_marquardt.training import LevenbergMarquardtModule

from benchmarks.speed.timing import Row, best_time, now, require
from ecgnets.aiqp.measurement import as_tensors
from ecgnets.aiqp.methods.narx import NarxCohort
from ecgnets.aiqp.orders import DEFAULT_ORDERS
from ecgnets.aiqp.qrs import average_qrs
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study import ptb
from ecgnets.io import read_recording
from ecgnets.io.physionet import fetch_record
from ecgnets.nn import MLP

# Each complex is fitted from so many starts.
_STARTS = 8
_MOST_PEER_STEPS = 600
# Our median loss may exceed the peer's by this share.
_SAME_LOSS = 0.05
# The evaluations that SciPy needs are found on every so many problems.
_TRIAL_STEP = 5
_FRANK_LEADS = 3


class Problem(NamedTuple):
    """One fit. ``inputs`` ends in a column of ones, and ``start`` holds all the weights as `split` reads them."""

    inputs: np.ndarray
    targets: np.ndarray
    start: np.ndarray
    n_units: int

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the hidden weights ``(units, inputs)``, the output weights, and the output's bias."""
        n_hidden = len(values) - self.n_units - 1
        return values[:n_hidden].reshape(self.n_units, -1), values[n_hidden:-1], values[-1:]


class Ours(NamedTuple):
    """Our time for all the fits, each one's sum of squared errors on its scaled complex, and the problems."""

    seconds: float
    losses: np.ndarray
    problems: list[Problem]


def rows(device: str) -> list[Row]:
    leads = []
    for name in ptb.RECORDS:
        recording = read_recording(fetch_record("ptbdb", name, ()))
        leads += list(average_qrs(recording, Settings()).qrs_uv)
    complexes = as_tensors(leads, torch.device(device))

    # The second peer is too slow for more than one record.
    first = len(ptb.RECORDS) // 2 * _FRANK_LEADS
    of_middle_record = complexes[first : first + _FRANK_LEADS]
    return [_against_scipy(complexes), _against_torch_lm(of_middle_record)]


def _fit_ours(complexes: list[Tensor]) -> Ours:
    orders = list(DEFAULT_ORDERS["narx"]) * (len(complexes) // _FRANK_LEADS)

    def fit() -> NarxCohort:
        fits = NarxCohort(complexes, orders, _STARTS).fit()
        fits.residuals()
        return fits

    seconds, fitted = best_time(fit)

    # The starts are seeded, so a cohort that has not been fitted has the same ones.
    unfitted = NarxCohort(complexes, orders, _STARTS)
    losses = []
    problems = []
    for group, starts, ends in zip(unfitted.problems, unfitted.values, fitted.values, strict=True):
        every_fit = torch.arange(len(ends), device=ends.device)
        errors = group.residuals(ends.detach(), every_fit)
        losses += errors.square().sum(1).tolist()
        for row, start in enumerate(starts.detach().cpu().numpy()):
            # The columns are the regressors, ones, and the target. Rows of padding have no one.
            table = group.tables[row // _STARTS].T.cpu().numpy()
            table = table[table[:, -2] > 0]
            problems.append(Problem(table[:, :-1].copy(), table[:, -1].copy(), start, group.n_units))
    return Ours(seconds, np.array(losses), problems)


def _fit_scipy(problem: Problem, evaluations: int, trace: list[float] | None = None) -> float:
    """Return the sum of squared errors after MINPACK's Levenberg-Marquardt. ``trace`` gets that of each evaluation."""
    inputs = problem.inputs

    def residuals(values: np.ndarray) -> np.ndarray:
        hidden_weights, output_weights, bias = problem.split(values)
        errors = np.tanh(inputs @ hidden_weights.T) @ output_weights + bias - problem.targets
        if trace is not None:
            trace.append(errors @ errors)
        return errors

    def jacobian(values: np.ndarray) -> np.ndarray:
        hidden_weights, output_weights, _ = problem.split(values)
        hidden = np.tanh(inputs @ hidden_weights.T)
        slopes = (1 - hidden**2) * output_weights
        by_hidden_weights = (slopes[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)
        ones = inputs[:, -1:]
        return np.hstack([by_hidden_weights, hidden, ones])

    result = least_squares(
        residuals, problem.start, jacobian, method="lm", x_scale="jac", max_nfev=evaluations
    )
    # SciPy's cost is half of the sum.
    return 2 * result.cost


def _evaluations_needed(ours: Ours) -> int:
    """Find, by an untimed trial on a sample, the fewest evaluations that bring SciPy's median loss down to ours."""
    curves = []
    for problem in ours.problems[::_TRIAL_STEP]:
        trace: list[float] = []
        _fit_scipy(problem, _MOST_PEER_STEPS, trace)
        # A fit that stopped early keeps its loss.
        padded = trace + [trace[-1]] * _MOST_PEER_STEPS
        curves.append(np.minimum.accumulate(padded[:_MOST_PEER_STEPS]))
    is_still_worse = np.median(curves, axis=0) > np.median(ours.losses[::_TRIAL_STEP])
    return min(int(is_still_worse.sum()) + 1, _MOST_PEER_STEPS)


def _against_scipy(complexes: list[Tensor]) -> Row:
    ours = _fit_ours(complexes)
    needed = _evaluations_needed(ours)
    peer_seconds, peer_losses = best_time(
        lambda: [_fit_scipy(each, needed) for each in ours.problems], repeats=1
    )
    note = _compared(ours.losses, peer_losses, f"{needed} evaluations")
    return Row(f"NARX, {len(ours.problems):,} fits", "SciPy least_squares", ours.seconds, peer_seconds, note)


class _TorchLmFit:
    """One problem, as torch-levenberg-marquardt takes it."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        hidden_weights, output_weights, bias = problem.split(problem.start)
        # A torch layer keeps its biases apart, after its weights.
        values = np.concatenate([hidden_weights[:, :-1].ravel(), hidden_weights[:, -1], output_weights, bias])
        self._inputs = torch.tensor(problem.inputs[:, :-1], device=device)
        self._targets = torch.tensor(problem.targets[:, None], device=device)

        self._network = MLP(self._inputs.shape[1], problem.n_units, 1).double()
        torch.nn.utils.vector_to_parameters(torch.tensor(values), self._network.parameters())
        self._module = LevenbergMarquardtModule(self._network.to(device), solve_method="cholesky")

    def step(self) -> None:
        self._module.training_step(self._inputs, self._targets)

    @torch.no_grad()
    def loss(self) -> float:
        return float((self._network(self._inputs) - self._targets).square().sum())


def _against_torch_lm(complexes: list[Tensor]) -> Row:
    ours = _fit_ours(complexes)
    fits = [_TorchLmFit(problem, complexes[0].device) for problem in ours.problems]

    peer_seconds = 0.0
    peer_losses = [np.inf]
    steps = 0
    while np.median(peer_losses) > np.median(ours.losses) and steps < _MOST_PEER_STEPS:
        began = now()
        for fit in fits:
            fit.step()
        peer_seconds += now() - began
        steps += 1
        peer_losses = [fit.loss() for fit in fits]

    note = _compared(ours.losses, peer_losses, f"{steps} steps")
    return Row(f"NARX, {len(fits)} fits", "torch-levenberg-marquardt", ours.seconds, peer_seconds, note)


def _compared(losses: np.ndarray, peer_losses: list[float], effort: str) -> str:
    own = np.median(losses)
    peer = np.median(peer_losses)
    require(own <= peer * (1 + _SAME_LOSS), f"the median loss is {own:.3g}, and the peer's {peer:.3g}")
    return f"Median loss {own:.3g}; the peer's {peer:.3g} after {effort}"
