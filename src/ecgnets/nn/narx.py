"""Nonlinear autoregressive network with an exogenous input."""

import torch
from torch import Tensor, nn

from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device
from ecgnets.nn.mlp import MLP


def _delayed(series: Tensor, lag: int) -> Tensor:
    return nn.functional.pad(series, (lag, 0))[..., : series.shape[-1]]


def narx_regressors(u: Tensor, y: Tensor, ny: int, nu: int) -> Tensor:
    """Return ``[-y(t-1) .. -y(t-ny), u(t) .. u(t-nu)]`` as ``(..., time, ny + nu + 1)``.

    Both series are ``(..., time)``, and count as zero before their start.
    """
    past_outputs = [-_delayed(y, lag) for lag in range(1, ny + 1)]
    inputs = [_delayed(u, lag) for lag in range(nu + 1)]
    return torch.stack(past_outputs + inputs, -1)


class NARX(nn.Module):
    """An `MLP` on ``[-y(t-1) .. -y(t-ny), u(t) .. u(t-nu)]``, after Gomis et al.

    Series are ``(..., time)``, and count as zero before their start.

    >>> narx, u = NARX(ny=2, nu=1, n_units=4), torch.linspace(-1, 1, 50)
    >>> y = narx.simulate(u)
    >>> torch.allclose(narx(u, y), y, atol=1e-6)
    True
    """

    def __init__(
        self, ny: int, nu: int, n_units: int, *, device: Device = None, dtype: torch.dtype | None = None
    ) -> None:
        super().__init__()
        if min(ny, nu) < 0:
            raise EcgnetsError("The orders ny and nu cannot be negative.")
        self.ny = ny
        self.nu = nu
        self.n_units = n_units
        self.mlp = MLP(ny + nu + 1, n_units, 1, device=device, dtype=dtype)

    def reset_parameters(self) -> None:
        """Draw all parameters afresh, in place."""
        self.mlp.reset_parameters()

    def forward(self, u: Tensor, y: Tensor) -> Tensor:
        """Predict each ``y(t)`` one step ahead, from the measured past."""
        return self.mlp(narx_regressors(u, y, self.ny, self.nu)).squeeze(-1)

    def simulate(self, u: Tensor, initial: Tensor | None = None) -> Tensor:
        """Run freely on the network's own outputs. ``initial``, if given, holds the first outputs."""
        inputs = narx_regressors(u, u, ny=0, nu=self.nu)
        # The last outputs, the newest first.
        past = u.new_zeros(*u.shape[:-1], self.ny)
        outputs = []
        for t in range(u.shape[-1]):
            if initial is not None and t < initial.shape[-1]:
                output = initial[..., t : t + 1]
            else:
                output = self.mlp(torch.cat([-past, inputs[..., t, :]], -1))
            outputs.append(output)
            past = torch.cat([output, past], -1)[..., : self.ny]
        return torch.cat(outputs, -1)
