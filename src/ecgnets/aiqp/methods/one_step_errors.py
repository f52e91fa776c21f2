"""The least-squares problems of NARX: the errors of a layer of tanh units that predicts each sample of a QRS.

There is a problem for each random start of each complex, and Levenberg-Marquardt asks for any ``rows`` of them at
once. Compiled kernels do the work where they can, and torch does the same elsewhere.

Samples run along the last axis of every tensor here. A table has a row for each input, then one of ones, then the
target. A layer is the same with the units' outputs in place of the inputs.
"""

import torch
from torch import Tensor

from ecgnets import _kernels
from ecgnets.optim.batched import aligned_step

# Without it, units cancel each other with ever larger weights, and the fit crawls along that valley.
_READOUT_DECAY = 3e-4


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
        self._n_readout = n_units + 1
        self._layer_height = n_units + 2

    def split(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the hidden weights, ``(rows, units, inputs + 1)``, and the read-out."""
        hidden, readout = values.tensor_split([-self._n_readout], 1)
        return hidden.unflatten(1, (self.n_units, -1)), readout

    def residuals(self, values: Tensor, rows: Tensor) -> Tensor:
        """Return the errors of prediction, ``(rows, samples)``."""
        hidden, readout = self.split(values)
        layer = self._layer(hidden, self._tables_of(rows))
        return _errors(layer, readout)

    def linearise(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each problem's Gauss-Newton curvature, gradient and loss, with the read-out's decay."""
        _, readout = self.split(values)
        products = self._products(values, self._tables_of(rows))
        curvature = products[:, :-1, :-1]
        gradient = products[:, -1, :-1]
        squares = products[:, -1, -1]

        of_readout = slice(-self._n_readout, None)
        curvature.diagonal(dim1=1, dim2=2)[:, of_readout] += _READOUT_DECAY
        gradient[:, of_readout] += _READOUT_DECAY * readout
        return curvature, gradient, _loss(squares, readout)

    def settle(self, values: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values with the best read-out for their hidden weights, and the loss there.

        Solving for the read-out at every trial point (variable projection) saves three steps in four.
        """
        tables = self._tables_of(rows)
        if self._kernels_serve(values, tables):
            return self._settle_in_kernel(values, tables)

        hidden, _ = self.split(values)
        layer = self._layer(hidden, tables)
        # These hold the normal equations of the read-out, whose right side is the target's row.
        products = layer @ layer.mT
        decay = values.new_full((len(values),), _READOUT_DECAY)
        readout, _ = aligned_step(products[:, :-1, :-1], -products[:, -1, :-1], decay)

        squares = _errors(layer, readout).square().sum(1)
        return torch.cat([hidden.flatten(1), readout], 1), _loss(squares, readout)

    def _settle_in_kernel(self, values: Tensor, tables: Tensor) -> tuple[Tensor, Tensor]:
        # The kernel writes the read-out into this copy.
        settled = values.clone(memory_format=torch.contiguous_format)
        squares = values.new_empty(len(values))
        scratch = values.new_empty(self._layer_height, self.n_residuals + 2 * self._layer_height)
        sizes = self._kernel_sizes(tables)
        _kernels.call("tanh_settle", tables.contiguous(), settled, squares, scratch, *sizes, _READOUT_DECAY)
        _, readout = self.split(settled)
        return settled, _loss(squares, readout)

    def _tables_of(self, rows: Tensor) -> Tensor:
        """Return each problem's table. The starts of one complex are neighbours."""
        return self.tables[rows // self.starts]

    def _products(self, values: Tensor, tables: Tensor) -> Tensor:
        """With the residuals below the transposed Jacobian, one product gives JᵀJ, Jᵀr and rᵀr."""
        height = values.shape[1] + 1
        if self._kernels_serve(values, tables):
            products = values.new_empty(len(values), height, height)
            scratch = values.new_empty(height, self.n_residuals)
            sizes = self._kernel_sizes(tables)
            _kernels.call(
                "tanh_linearise", tables.contiguous(), values.contiguous(), products, scratch, *sizes
            )
            return products

        hidden, readout = self.split(values)
        system = values.new_empty(len(values), height, self.n_residuals)
        by_hidden, by_readout = system.tensor_split([-self._layer_height], 1)
        # The derivatives by the read-out are the layer itself.
        layer = self._layer(hidden, tables, out=by_readout)

        # Those by a hidden weight are its input, times its unit's slope and read-out weight.
        unit_outputs = layer[:, : self.n_units]
        slopes = (1 - unit_outputs.square()).mul_(readout[:, :-1, None])
        inputs_and_ones = tables[:, None, :-1]
        torch.mul(slopes[:, :, None], inputs_and_ones, out=by_hidden.unflatten(1, (self.n_units, -1)))

        # The residuals take the place of the layer's target.
        system[:, -1] = _errors(layer, readout)
        return system @ system.mT

    def _kernels_serve(self, values: Tensor, tables: Tensor) -> bool:
        """Whether the compiled kernels can take these problems."""
        n_problems, n_inputs, n_units, n_samples = self._kernel_sizes(tables)
        return (
            _kernels.serves(values, tables)
            and values.dtype == tables.dtype == torch.float64
            and values.shape == (n_problems, n_units * (n_inputs + 1) + 1)
            and n_samples % _kernels.lanes(tables) == 0
        )

    def _kernel_sizes(self, tables: Tensor) -> tuple[int, int, int, int]:
        """Return the numbers of problems, inputs, units and samples. The kernels count the ones as an input."""
        return len(tables), tables.shape[1] - 1, self.n_units, self.n_residuals

    def _layer(self, hidden: Tensor, tables: Tensor, out: Tensor | None = None) -> Tensor:
        """Return the hidden units' outputs, and below them the tables' ones and target."""
        layer = tables.new_empty(len(tables), self._layer_height, self.n_residuals) if out is None else out
        # tanh by way of the logistic function, which in float64 is several times faster.
        logistic = ((2 * hidden) @ tables[:, :-1]).sigmoid_()
        torch.sub(logistic.mul_(2), 1, out=layer[:, : self.n_units])
        layer[:, -2:] = tables[:, -2:]
        return layer


def _errors(layer: Tensor, readout: Tensor) -> Tensor:
    """Return the predictions less the target, ``(rows, samples)``."""
    predictions = readout[:, None].contiguous() @ layer[:, :-1]
    return predictions[:, 0] - layer[:, -1]


def _loss(squares: Tensor, readout: Tensor) -> Tensor:
    """Return half the sum of the squared errors and the read-out's penalty."""
    return (squares + _READOUT_DECAY * readout.square().sum(1)) / 2
