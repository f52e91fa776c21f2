"""Gomis's NARX model of a QRS, for any number of complexes and random starts at once."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgnets import _kernels
from ecgnets._tensors import precise
from ecgnets.aiqp.methods.batches import by_shape, padded
from ecgnets.aiqp.orders import Order
from ecgnets.nn.batched import BatchedMLP
from ecgnets.nn.narx import narx_regressors
from ecgnets.optim.batched import BatchedLevenbergMarquardt, aligned_step, one_thread

# With 31 starts the median of the worst lead still varied by over 10% between seeds.
STARTS = 63
STEPS = 50
# Without it, units cancel each other with ever larger weights, and the fit crawls along that valley.
_READOUT_DECAY = 3e-4
_START_SPREAD = 2.0


def ramp_regressors(qrs: Tensor, ny: int, nu: int) -> Tensor:
    """Return the network's inputs, ``(samples, ny + nu + 1)``, for a ramp from -1 to 1."""
    ramp = torch.linspace(-1, 1, len(qrs), dtype=qrs.dtype, device=qrs.device)
    return narx_regressors(ramp, qrs, ny, nu)


class OneStepErrors:
    """The least-squares problems of one shape, with their analytic Jacobian.

    A problem's values are the hidden weights unit by unit, then the read-out's weights and its bias.

    Attributes:
        tables: ``(complexes, inputs + 2, samples)``: the inputs, ones and the target. A sample that does
            not count is zero in all of them, which makes its residual and its derivatives zero too.
    """

    def __init__(self, tables: Tensor, n_units: int, starts: int) -> None:
        self.tables = tables
        self.n_units = n_units
        self.starts = starts
        self.n_residuals = tables.shape[2]

    def split(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the hidden weights, ``(rows, units, inputs + 1)``, and the read-out."""
        inner, readout = values.tensor_split([-self.n_units - 1], 1)
        return inner.unflatten(1, (self.n_units, -1)), readout

    def residuals(self, values: Tensor, rows: Tensor) -> Tensor:
        """Return the errors of prediction, ``(rows, samples)``."""
        inner, readout = self.split(values)
        return _errors(self._layer(inner, self.tables[rows // self.starts]), readout)

    def linearise(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        _, readout = self.split(values)
        products = self._products(values, self.tables[rows // self.starts])
        curvature = products[:, :-1, :-1]
        gradient = products[:, -1, :-1]
        curvature.diagonal(dim1=1, dim2=2)[:, -self.n_units - 1 :] += _READOUT_DECAY
        gradient[:, -self.n_units - 1 :] += _READOUT_DECAY * readout
        return curvature, gradient, _loss(products[:, -1, -1], readout)

    def settle(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        # Solving for the read-out at every trial point (variable projection) saves three steps in four.
        table = self.tables[rows // self.starts]
        if sizes := self._kernel_sizes(values, table):
            values, squares = (
                values.clone(memory_format=torch.contiguous_format),
                values.new_empty(len(values)),
            )
            scratch = values.new_empty(self.n_units + 2, self.n_residuals + 2 * (self.n_units + 2))
            _kernels.call("tanh_settle", table.contiguous(), values, squares, scratch, *sizes, _READOUT_DECAY)
            return values, _loss(squares, self.split(values)[1])
        inner, _ = self.split(values)
        layer = self._layer(inner, table)
        products = layer @ layer.mT
        decay = values.new_full((len(values),), _READOUT_DECAY)
        readout, _ = aligned_step(products[:, :-1, :-1], -products[:, -1, :-1], decay)
        squares = _errors(layer, readout).square().sum(1)
        return torch.cat([inner.flatten(1), readout], 1), _loss(squares, readout)

    def _products(self, values: Tensor, table: Tensor) -> Tensor:
        """With the residuals below the transposed Jacobian, one product gives JᵀJ, Jᵀr and rᵀr."""
        height = values.shape[1] + 1
        if sizes := self._kernel_sizes(values, table):
            products = values.new_empty(len(values), height, height)
            scratch = values.new_empty(height, self.n_residuals)
            _kernels.call(
                "tanh_linearise", table.contiguous(), values.contiguous(), products, scratch, *sizes
            )
            return products
        (inner, readout) = self.split(values)
        system = values.new_empty(len(values), height, self.n_residuals)
        by_inner, by_readout = system.tensor_split([-self.n_units - 2], 1)
        layer = self._layer(inner, table, out=by_readout)
        slopes = (1 - layer[:, :-2].square()).mul_(readout[:, :-1, None])
        torch.mul(slopes[:, :, None], table[:, None, :-1], out=by_inner.unflatten(1, (self.n_units, -1)))
        system[:, -1] = _errors(layer, readout)
        return system @ system.mT

    def _kernel_sizes(self, values: Tensor, table: Tensor) -> tuple[int, int, int, int] | None:
        """Return the numbers of problems, inputs, units and samples, if the kernels can take them."""
        n_inputs = table.shape[1] - 1
        suits = (
            _kernels.serves(values, table)
            and values.dtype == table.dtype == torch.float64
            and values.shape == (len(table), self.n_units * (n_inputs + 1) + 1)
            and self.n_residuals % _kernels.lanes(table) == 0
        )
        return (len(table), n_inputs, self.n_units, self.n_residuals) if suits else None

    def _layer(self, inner: Tensor, table: Tensor, out: Tensor | None = None) -> Tensor:
        """Return the hidden units' outputs, and below them the table's ones and target."""
        layer = table.new_empty(len(table), self.n_units + 2, self.n_residuals) if out is None else out
        # tanh by way of the logistic function, which in float64 is several times faster.
        logistic = ((2 * inner) @ table[:, :-1]).sigmoid_()
        torch.sub(logistic.mul_(2), 1, out=layer[:, :-2])
        layer[:, -2:] = table[:, -2:]
        return layer


def _errors(layer: Tensor, readout: Tensor) -> Tensor:
    return (readout[:, None].contiguous() @ layer[:, :-1])[:, 0] - layer[:, -1]


def _loss(squares: Tensor, readout: Tensor) -> Tensor:
    return (squares + _READOUT_DECAY * readout.square().sum(1)) / 2


class NarxCohort(nn.Module):
    """The NARX fits of many complexes, each from several random starts, on the complexes' device.

    ``orders`` holds ``(ny, nu, hidden units)`` for each complex. The first ``max(ny, nu)`` samples have no
    past, and are not predicted. After them a ramp's past is a linear function of its present, so only
    ``u(t)`` is fitted, and the weights of its lags stay zero: the same model with fewer unknowns.
    """

    def __init__(
        self, complexes: Sequence[Tensor], orders: Sequence[Order], starts: int = STARTS, seed: int = 0
    ) -> None:
        super().__init__()
        complexes = [precise(qrs) for qrs in complexes]
        self.starts = starts
        self._lengths = [len(qrs) for qrs in complexes]
        self._scales = [qrs.abs().max().clamp_min(1e-30) for qrs in complexes]
        self._groups = by_shape(complexes, orders)
        self.problems: list[OneStepErrors] = []
        self.values = nn.ParameterList()
        for (length, order), members in self._groups.items():
            ny, nu, n_units = map(int, order)
            tables = [padded(_table(complexes[i] / self._scales[i], ny, nu), length) for i in members]
            problems = OneStepErrors(torch.stack(tables), n_units, starts)
            # Every complex gets the same starts, drawn on the CPU, wherever it stands in whichever batch.
            generator = torch.Generator().manual_seed(seed)
            draws = torch.rand(starts, n_units * (ny + 3) + 1, generator=generator, dtype=torch.float64)
            first = (_START_SPREAD * (2 * draws - 1)).to(tables[0].device).repeat(len(members), 1)
            self.problems.append(problems)
            with one_thread():
                self.values.append(nn.Parameter(problems.settle(first, _all_rows(first))[0]))

    def fit(self, steps: int = STEPS, optimizer: BatchedLevenbergMarquardt | None = None) -> "NarxCohort":
        """Take the steps that a training run would, without Lightning."""
        optimizer = optimizer or BatchedLevenbergMarquardt(self.parameters())
        for _ in range(steps):
            optimizer.step(lambda: self.problems)
        return self

    @torch.no_grad()
    def start_residuals(self) -> list[Tensor]:
        """Return what each start leaves of each complex, ``(starts, samples)``, in the complex's unit."""
        found = {}
        for members, problems, values in zip(self._groups.values(), self.problems, self.values, strict=True):
            errors = problems.residuals(values, _all_rows(values)).unflatten(0, (-1, self.starts))
            for index, own in zip(members, errors, strict=True):
                found[index] = -self._scales[index] * own[:, : self._lengths[index]]
        return [found[index] for index in sorted(found)]

    def residuals(self) -> list[Tensor]:
        """Return each complex's residual from its median start."""
        return [own[_median_start(own)][0] for own in self.start_residuals()]

    @torch.no_grad()
    def networks(self) -> BatchedMLP:
        """Return the median start of each complex, for `ramp_regressors` in the complex's unit."""
        ((ny, nu),) = {(int(order[0]), int(order[1])) for _, order in self._groups}
        most_units = max(problems.n_units for problems in self.problems)
        with torch.random.fork_rng(devices=[]):
            network = BatchedMLP(len(self._lengths), ny + nu + 1, most_units).to(self.values[0])
        for parameter in network.parameters():
            parameter.zero_()
        residuals = self.start_residuals()
        for members, problems, values in zip(self._groups.values(), self.problems, self.values, strict=True):
            for index, own in zip(members, values.split(self.starts), strict=True):
                (inner,), (readout,) = problems.split(own[_median_start(residuals[index])])
                units = slice(problems.n_units)
                scale = self._scales[index]
                network.weights[index, units, :ny] = inner[:, :ny] / scale
                network.weights[index, units, ny] = inner[:, ny]
                network.biases[index, units] = inner[:, -1]
                network.readout_weights[index, units] = scale * readout[:-1]
                network.readout_biases[index] = scale * readout[-1]
        return network


def _table(qrs: Tensor, ny: int, nu: int) -> Tensor:
    table = torch.cat([ramp_regressors(qrs, ny, 0).T, torch.ones_like(qrs)[None], qrs[None]])
    table[:, : max(ny, nu)] = 0
    return table


def _all_rows(values: Tensor) -> Tensor:
    return torch.arange(len(values), device=values.device)


def _median_start(residuals: Tensor) -> Tensor:
    """The index of the median start, of an even number the lower, as a tensor: the host need not wait."""
    middle = (len(residuals) - 1) // 2
    return residuals.square().sum(1).argsort(stable=True)[middle : middle + 1]
