"""The perceptron that basis networks are compared with, and that NARX is built on."""

from torch import Tensor, nn

from ecgnets.errors import EcgnetsError


class MLP(nn.Module):
    """One layer of tanh units and a linear read-out."""

    def __init__(self, in_features: int, n_units: int, out_features: int) -> None:
        super().__init__()
        if min(in_features, n_units, out_features) < 1:
            raise EcgnetsError("in_features, n_units and out_features must each be at least 1.")
        self.in_features, self.n_units, self.out_features = in_features, n_units, out_features
        self.units = nn.Linear(in_features, n_units)
        self.readout = nn.Linear(n_units, out_features)

    def hidden(self, x: Tensor) -> Tensor:
        """Return what the read-out sees, ``(..., n_units)``."""
        return self.units(x).tanh()

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to ``(..., out_features)``."""
        return self.readout(self.hidden(x))
