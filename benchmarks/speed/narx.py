"""NARX fits of a cohort, beside SciPy and torch-levenberg-marquardt.

The peers get the same networks and the same starting weights, and run until their median sum of squared
errors is down to ours. Ours is timed whole, from the complexes to the residuals.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor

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

STARTS = 8
MOST_PEER_STEPS = 600
SAME_LOSS = 0.05


class Problem(NamedTuple):
    """One fit. ``inputs`` ends in a column of ones."""

    inputs: np.ndarray
    targets: np.ndarray
    start: np.ndarray
    n_units: int


def rows(device: str) -> list[Row]:
    recordings = (read_recording(fetch_record("ptbdb", name, ())) for name in ptb.RECORDS)
    leads = [qrs for recording in recordings for qrs in average_qrs(recording, Settings()).qrs_uv]
    complexes = as_tensors(leads, torch.device(device))
    middle = len(complexes) // 6 * 3
    return [against_scipy(complexes), against_torch_lm(complexes[middle : middle + 3])]


def ours(complexes: list[Tensor]) -> tuple[float, np.ndarray, list[Problem]]:
    """Return the time, each fit's sum of squared errors on its scaled complex, and the problems."""
    orders = list(DEFAULT_ORDERS["narx"]) * (len(complexes) // 3)

    def fit() -> NarxCohort:
        fits = NarxCohort(complexes, orders, STARTS).fit()
        fits.residuals()
        return fits

    (seconds, fitted) = best_time(fit)
    fresh = NarxCohort(complexes, orders, STARTS)
    losses = []
    problems = []
    for shape, starts, ends in zip(fresh.problems, fresh.values, fitted.values, strict=True):
        errors = shape.residuals(ends.detach(), torch.arange(len(ends), device=ends.device))
        losses += errors.square().sum(1).tolist()
        for row, start in enumerate(starts.detach().cpu().numpy()):
            table = shape.tables[row // STARTS].T.cpu().numpy()
            table = table[table[:, -2] > 0]
            problems.append(Problem(table[:, :-1].copy(), table[:, -1].copy(), start, shape.n_units))
    return seconds, np.array(losses), problems


def scipy_fit(problem: Problem, evaluations: int, trace: list[float] | None = None) -> float:
    x, y, start, units = problem

    def residuals(values: np.ndarray) -> np.ndarray:
        hidden = np.tanh(x @ values[: -units - 1].reshape(units, -1).T)
        errors = hidden @ values[-units - 1 : -1] + values[-1] - y
        if trace is not None:
            trace.append(errors @ errors)
        return errors

    def jacobian(values: np.ndarray) -> np.ndarray:
        hidden = np.tanh(x @ values[: -units - 1].reshape(units, -1).T)
        slopes = (1 - hidden**2) * values[-units - 1 : -1]
        return np.hstack([(slopes[:, :, None] * x[:, None]).reshape(len(x), -1), hidden, x[:, -1:]])

    return (
        2 * least_squares(residuals, start, jacobian, method="lm", x_scale="jac", max_nfev=evaluations).cost
    )


def against_scipy(complexes: list[Tensor]) -> Row:
    seconds, losses, problems = ours(complexes)
    # An untimed trial on a sample finds the fewest evaluations that SciPy needs.
    sample = slice(None, None, 5)
    curves = []
    for problem in problems[sample]:
        trace: list[float] = []
        scipy_fit(problem, MOST_PEER_STEPS, trace)
        curves.append(np.minimum.accumulate(trace + trace[-1:] * MOST_PEER_STEPS)[:MOST_PEER_STEPS])
    needed = min(int((np.median(curves, axis=0) > np.median(losses[sample])).sum()) + 1, MOST_PEER_STEPS)
    peer_seconds, peer_losses = best_time(lambda: [scipy_fit(problem, needed) for problem in problems], 1)
    note = _compared(losses, np.array(peer_losses), f"{needed} evaluations")
    return Row(f"NARX, {len(problems):,} fits", "SciPy least_squares", seconds, peer_seconds, 20, note)


def against_torch_lm(complexes: list[Tensor]) -> Row:
    from torch_levenberg_marquardt.training import LevenbergMarquardtModule

    seconds, losses, problems = ours(complexes)
    fits: list[Any] = []
    for x, y, start, units in problems:
        network = MLP(x.shape[1] - 1, units, 1).double()
        inner = start[: -units - 1].reshape(units, -1)
        values = np.concatenate([inner[:, :-1].ravel(), inner[:, -1], start[-units - 1 :]])
        torch.nn.utils.vector_to_parameters(torch.tensor(values), network.parameters())
        data = (torch.tensor(array, device=complexes[0].device) for array in (x[:, :-1], y[:, None]))
        fits.append(
            (LevenbergMarquardtModule(network.to(complexes[0].device), solve_method="cholesky"), *data)
        )
    peer_seconds = 0.0
    steps = 0
    peer_losses = np.array([np.inf])
    while np.median(peer_losses) > np.median(losses) and steps < MOST_PEER_STEPS:
        began = now()
        for module, inputs, targets in fits:
            module.training_step(inputs, targets)
        peer_seconds = peer_seconds + now() - began
        steps = steps + 1
        with torch.no_grad():
            peer_losses = np.array([float((module.model(x) - y).square().sum()) for module, x, y in fits])
    note = _compared(losses, peer_losses, f"{steps} steps")
    return Row(f"NARX, {len(problems)} fits", "torch-levenberg-marquardt", seconds, peer_seconds, 50, note)


def _compared(losses: np.ndarray, peer_losses: np.ndarray, effort: str) -> str:
    own = np.median(losses)
    peer = np.median(peer_losses)
    require(own <= peer * (1 + SAME_LOSS), f"the median loss is {own:.3g}, and the peer's {peer:.3g}")
    return f"median loss {own:.3g}; the peer's {peer:.3g} after {effort}"
