"""Many small, independent networks that run as one module."""

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32
from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device, check_width
from ecgnets.nn.basis import inverse_variances


class _Batched(nn.Module):
    """A linear read-out for each network. One with fewer units than the rest has zero weights there."""

    def __init__(
        self,
        n_networks: int,
        in_features: int,
        n_units: int,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        if min(n_networks, in_features, n_units) < 1:
            raise EcgnetsError("n_networks, in_features and n_units must each be at least 1.")
        self.n_networks = n_networks
        self.in_features = in_features
        self.n_units = n_units
        self.readout_weights = nn.Parameter(torch.empty(n_networks, n_units, device=device, dtype=dtype))
        self.readout_biases = nn.Parameter(self.readout_weights.new_empty(n_networks))

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw all parameters afresh, in place."""
        self.readout_weights.normal_().div_(self.n_units**0.5)
        self.readout_biases.zero_()

    def hidden(self, x: Tensor) -> Tensor:
        """Return what the read-outs see, ``(..., n_networks, n_units)``."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., n_networks, in_features)`` to ``(..., n_networks)``: each network has its own input."""
        return (self.hidden(x) * self.readout_weights).sum(-1) + self.readout_biases

    def extra_repr(self) -> str:
        return f"n_networks={self.n_networks}, in_features={self.in_features}, n_units={self.n_units}"


class BatchedMLP(_Batched):
    """``n_networks`` of `MLP`, with one output each.

    >>> BatchedMLP(n_networks=5, in_features=3, n_units=6)(torch.zeros(7, 5, 3)).shape
    torch.Size([7, 5])
    """

    def __init__(
        self,
        n_networks: int,
        in_features: int,
        n_units: int,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(n_networks, in_features, n_units, device=device, dtype=dtype)
        self.weights = nn.Parameter(self.readout_weights.new_empty(n_networks, n_units, in_features))
        self.biases = nn.Parameter(torch.empty_like(self.readout_weights))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        super().reset_parameters()
        self.weights.normal_().div_(self.in_features**0.5)
        self.biases.zero_()

    def hidden(self, x: Tensor) -> Tensor:
        check_width(self, x)
        weighted = (x.unsqueeze(-2) * self.weights).sum(-1)
        return (weighted + self.biases).tanh()


class BatchedRBF(_Batched):
    """``n_networks`` of `RBF` on a few features, with one output and one width each."""

    def __init__(
        self,
        n_networks: int,
        in_features: int,
        n_units: int,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(n_networks, in_features, n_units, device=device, dtype=dtype)
        self.centres = nn.Parameter(self.readout_weights.new_empty(n_networks, n_units, in_features))
        self.log_widths = nn.Parameter(self.readout_weights.new_empty(n_networks, 1))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        super().reset_parameters()
        self.centres.normal_()
        self.log_widths.zero_()

    def hidden(self, x: Tensor) -> Tensor:
        check_width(self, x)
        offsets = at_least_float32(x).unsqueeze(-2) - self.centres
        distances = offsets.square().sum(-1)
        activations = (-distances * inverse_variances(self.log_widths) / 2).exp()
        return activations.to(torch.result_type(x, self.centres))
