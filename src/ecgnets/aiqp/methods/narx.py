"""Gomis's NARX model of a QRS, for any number of complexes and random starts at once.

A small network predicts each sample of the QRS from the samples before it and from a ramp. What it leaves depends
on its random start, so each complex is fitted from many, and the start with the median error stands.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgnets._tensors import precise
from ecgnets.aiqp.methods.batches import by_shape, padded
from ecgnets.aiqp.methods.one_step_errors import OneStepErrors
from ecgnets.aiqp.orders import Order, parameter_count
from ecgnets.nn.batched import BatchedMLP
from ecgnets.nn.narx import narx_regressors
from ecgnets.optim.batched import BatchedLevenbergMarquardt, one_thread

# With 31 starts the median of the worst lead still varied by over 10% between seeds.
STARTS = 63
# Each start takes so many steps of Levenberg-Marquardt.
STEPS = 50
# The starting weights are uniform up to this size.
_START_SPREAD = 2.0
# Each complex is divided by its largest sample, or by this if it is flat.
_LEAST_SCALE = 1e-30


def ramp_regressors(qrs: Tensor, ny: int, nu: int) -> Tensor:
    """Return the network's inputs, ``(samples, ny + nu + 1)``, for a ramp from -1 to 1."""
    ramp = torch.linspace(-1, 1, len(qrs), dtype=qrs.dtype, device=qrs.device)
    return narx_regressors(ramp, qrs, ny, nu)


class NarxCohort(nn.Module):
    """The NARX fits of many complexes, each from several random starts, on the complexes' device.

    ``orders`` holds ``(ny, nu, hidden units)`` for each complex. The first ``max(ny, nu)`` samples have no
    past, and are not predicted. After them a ramp's past is a linear function of its present, so only
    ``u(t)`` is fitted, and the weights of its lags stay zero: the same model with fewer unknowns.

    Attributes:
        problems: one batch for each group of complexes with the same padded length and order.
        values: each group's weights, with a row for each start of each of its complexes.
    """

    def __init__(
        self, complexes: Sequence[Tensor], orders: Sequence[Order], starts: int = STARTS, seed: int = 0
    ) -> None:
        super().__init__()
        complexes = [precise(qrs) for qrs in complexes]
        self.starts = starts
        self._lengths = [len(qrs) for qrs in complexes]
        self._scales = [qrs.abs().max().clamp_min(_LEAST_SCALE) for qrs in complexes]
        self._groups = by_shape(complexes, orders)
        self.problems: list[OneStepErrors] = []
        self.values = nn.ParameterList()

        for (length, order), members in self._groups.items():
            ny, nu, n_units = map(int, order)
            scaled = [complexes[index] / self._scales[index] for index in members]
            tables = torch.stack([padded(_table(qrs, ny, nu), length) for qrs in scaled])
            problems = OneStepErrors(tables, n_units, starts)
            self.problems.append(problems)

            # Every complex gets the same starts, wherever it stands in whichever batch.
            drawn = _random_starts(starts, parameter_count("narx", order), seed)
            drawn = drawn.to(tables.device).repeat(len(members), 1)
            with one_thread():
                settled, _ = problems.settle(drawn, _all_rows(drawn))
            self.values.append(nn.Parameter(settled))

    def fit(self, steps: int = STEPS, optimizer: BatchedLevenbergMarquardt | None = None) -> "NarxCohort":
        """Take the steps that a training run would, without Lightning."""
        optimizer = optimizer or BatchedLevenbergMarquardt(self.parameters())
        for _ in range(steps):
            optimizer.step(lambda: self.problems)
        return self

    @torch.no_grad()
    def start_residuals(self) -> list[Tensor]:
        """Return what each start leaves of each complex, ``(starts, samples)``, in the complex's unit."""
        residuals = {}
        for members, problems, values in zip(self._groups.values(), self.problems, self.values, strict=True):
            errors = problems.residuals(values, _all_rows(values))
            by_complex = errors.unflatten(0, (-1, self.starts))
            for index, padded_errors in zip(members, by_complex, strict=True):
                # An error is the model less the QRS, and a residual the opposite.
                residuals[index] = -self._scales[index] * padded_errors[:, : self._lengths[index]]
        return [residuals[index] for index in sorted(residuals)]

    def residuals(self) -> list[Tensor]:
        """Return each complex's residual from its median start."""
        return [by_start[_median_start(by_start)][0] for by_start in self.start_residuals()]

    @torch.no_grad()
    def networks(self) -> BatchedMLP:
        """Return the median start of each complex, for `ramp_regressors` in the complex's unit.

        All the complexes must have the same ``ny`` and ``nu``. Units that a complex lacks have weights of zero.
        """
        lags = {(int(ny), int(nu)) for _, (ny, nu, _) in self._groups}
        ((ny, nu),) = lags
        most_units = max(problems.n_units for problems in self.problems)
        # The network's random start is thrown away, and must not move the caller's random numbers.
        with torch.random.fork_rng(devices=[]):
            network = BatchedMLP(len(self._lengths), ny + nu + 1, most_units).to(self.values[0])
        for parameter in network.parameters():
            parameter.zero_()

        residuals = self.start_residuals()
        for members, problems, values in zip(self._groups.values(), self.problems, self.values, strict=True):
            units = slice(problems.n_units)
            for index, by_start in zip(members, values.split(self.starts), strict=True):
                median = by_start[_median_start(residuals[index])]
                (hidden,), (readout,) = problems.split(median)
                # The fit was of the scaled complex. The ramp, which is input ny, has no unit.
                scale = self._scales[index]
                network.weights[index, units, :ny] = hidden[:, :ny] / scale
                network.weights[index, units, ny] = hidden[:, ny]
                network.biases[index, units] = hidden[:, -1]
                network.readout_weights[index, units] = scale * readout[:-1]
                network.readout_biases[index] = scale * readout[-1]
        return network


def _random_starts(n_starts: int, n_values: int, seed: int) -> Tensor:
    """Draw on the CPU, so that every device gets the same starts."""
    generator = torch.Generator().manual_seed(seed)
    draws = torch.rand(n_starts, n_values, generator=generator, dtype=torch.float64)
    return _START_SPREAD * (2 * draws - 1)


def _table(qrs: Tensor, ny: int, nu: int) -> Tensor:
    """Return a complex's table for `OneStepErrors`, in which the samples without a past do not count."""
    inputs = ramp_regressors(qrs, ny, 0).T
    table = torch.cat([inputs, torch.ones_like(qrs)[None], qrs[None]])
    table[:, : max(ny, nu)] = 0
    return table


def _all_rows(values: Tensor) -> Tensor:
    return torch.arange(len(values), device=values.device)


def _median_start(residuals: Tensor) -> Tensor:
    """The index of the median start, of an even number the lower, as a tensor: the host need not wait."""
    middle = (len(residuals) - 1) // 2
    best_first = residuals.square().sum(1).argsort(stable=True)
    return best_first[middle : middle + 1]
