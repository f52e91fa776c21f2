"""The perceptron that basis networks are compared with, and that NARX is built on."""

import torch
from torch import Tensor, nn

from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device, check_width


class MLP(nn.Module):
    """One layer of tanh units and a linear read-out."""

    def __init__(
        self,
        in_features: int,
        n_units: int,
        out_features: int,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        if min(in_features, n_units, out_features) < 1:
            raise EcgnetsError("in_features, n_units and out_features must each be at least 1.")
        self.in_features = in_features
        self.n_units = n_units
        self.out_features = out_features
        self.units = nn.Linear(in_features, n_units, device=device, dtype=dtype)
        self.readout = nn.Linear(n_units, out_features, device=device, dtype=dtype)

    def reset_parameters(self) -> None:
        """Draw all parameters afresh, in place."""
        self.units.reset_parameters()
        self.readout.reset_parameters()

    def hidden(self, x: Tensor) -> Tensor:
        """Return what the read-out sees, ``(..., n_units)``."""
        check_width(self, x)
        return self.units(x).tanh()

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to ``(..., out_features)``."""
        return self.readout(self.hidden(x))
