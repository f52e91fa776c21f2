"""Gaussian basis function networks."""

import math

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device, check_width
from ecgnets.nn.fused import FusedMixture, is_worth_fusing


def gaussian_exponents(x: Tensor, centres: Tensor, precisions: Tensor) -> Tensor:
    """Return ``-Σ_l precisions[i, l] (x[..., l] - centres[i, l])²`` for every unit ``i``.

    The square is expanded into one matrix product, so memory is N×H and not N×H×D.
    The result is at least float32, since its terms cancel.
    """
    with no_autocast(x.device):
        origin, weights, constants = _expanded(at_least_float32(centres), at_least_float32(precisions))
        limit = _input_limit(origin.dtype)
        x = (x - origin).clamp(-limit, limit)
        return nn.functional.linear(torch.cat([x * x, x], -1), weights, constants)


def inverse_variances(log_widths: Tensor) -> Tensor:
    """Return ``1 / σ²``, in at least float32."""
    return (-2 * at_least_float32(log_widths)).exp()


def _expanded(centres: Tensor, precisions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return an origin, and for ``u = x - origin`` the exponents' weights on ``[u², u]`` and constant terms."""
    # The expansion cancels badly far from the origin, so move the origin among the centres.
    origin = centres.detach().mean(0)
    centres = centres - origin
    precisions = precisions.expand_as(centres)
    weighted = precisions * centres
    weights = torch.cat([-precisions, 2 * weighted], -1)
    return origin, weights, -(weighted * centres).sum(-1)


def _input_limit(dtype: torch.dtype) -> float:
    """Squares of anything larger could overflow, and no unit answers out there anyway."""
    return min(torch.finfo(dtype).max ** 0.25, 1e30)


def _lowest_exponent(dtype: torch.dtype) -> float:
    """An activation below the square of the rounding error shows in no sum."""
    return 2 * math.log(min(torch.finfo(dtype).eps, 1e-7))


def activate(exponents: Tensor, normalised: bool) -> Tensor:
    """Turn fresh exponents, which are overwritten, into activations."""
    # Denormal numbers slow a CPU many times. The floor is too small to show in a sum or a gradient,
    # so autograd need not know of it, nor of the shift, which a softmax ignores.
    if not torch.compiler.is_exporting():
        with torch.no_grad():
            if normalised:
                exponents.sub_(exponents.amax(-1, keepdim=True))
            exponents.clamp_min_(_lowest_exponent(exponents.dtype))
    # As a ratio of sums, the normalised form would be 0/0 away from the centres.
    return exponents.softmax(-1) if normalised else exponents.exp()


class BasisNetwork(nn.Module):
    """Gaussian units and a linear read-out: what `RBF` and `NEBF` have in common.

    Attributes:
        centres: ``(n_units, in_features)``.
        log_widths: the widths are learnt as logarithms, which keeps them positive.
        readout: the linear layer on the units' activations.
    """

    # The exponent is -(x - c)² / (_DIVISOR σ²).
    _DIVISOR: float

    def __init__(
        self,
        in_features: int,
        n_units: int,
        out_features: int,
        n_widths: int,
        normalised: bool,
        bias: bool,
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
        self.normalised = normalised
        self.centres = nn.Parameter(torch.empty(n_units, in_features, device=device, dtype=dtype))
        self.log_widths = nn.Parameter(self.centres.new_empty(n_units, n_widths))
        self._reset_units()
        self.readout = nn.Linear(n_units, out_features, bias=bias, device=device, dtype=dtype)

    def reset_parameters(self) -> None:
        """Draw all parameters afresh, in place."""
        self._reset_units()
        self.readout.reset_parameters()

    def _reset_units(self) -> None:
        nn.init.normal_(self.centres)
        # Wide enough that standardised inputs reach every unit before any initialiser has run.
        nn.init.constant_(self.log_widths, math.log(self.in_features) / 2)

    @property
    def widths(self) -> Tensor:
        """σ, as it stands in the layer's formula."""
        return self.log_widths.exp()

    @torch.no_grad()
    def set_units(self, centres: Tensor, spreads: Tensor) -> None:
        """Place the units. ``spreads`` are standard deviations that broadcast to ``centres``."""
        variances = at_least_float32(spreads).expand_as(centres).square()
        if self.log_widths.shape[1] == 1:
            variances = variances.mean(1, keepdim=True)
        self.centres.copy_(centres)
        self.log_widths.copy_((variances * (2 / self._DIVISOR)).log() / 2)

    def exponents(self, x: Tensor) -> Tensor:
        """Return the logarithm of each unit's raw activation: 0 on its centre, very negative far away."""
        check_width(self, x)
        return gaussian_exponents(x, self.centres, self._precisions())

    def hidden(self, x: Tensor) -> Tensor:
        """Return what the read-out sees, ``(..., n_units)``."""
        return activate(self.exponents(x), self.normalised).to(self.centres.dtype)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to ``(..., out_features)``."""
        if self._can_fuse(x):
            return self._fused(x)
        # A read-out from least squares has large weights that cancel, which 16 bits would turn into noise.
        with no_autocast(x.device):
            return self.readout(self.hidden(x))

    def _can_fuse(self, x: Tensor) -> bool:
        return self._is_plain_mixture() and is_worth_fusing(
            x, self.centres, self.log_widths, self.readout.weight
        )

    def _fused(self, x: Tensor) -> Tensor:
        """Give the same output from a compiled loop."""
        origin, weights, constants = _expanded(self.centres, self._precisions())
        coefficients = torch.cat([weights, constants[:, None]], 1)
        # Without autograd, a detached read-out tells the kernel to keep nothing for a backward pass.
        readout = self.readout.weight if torch.is_grad_enabled() else self.readout.weight.detach()
        return FusedMixture.apply(
            x, coefficients, readout, origin, _input_limit(x.dtype), _lowest_exponent(x.dtype)
        )

    def _precisions(self) -> Tensor:
        return inverse_variances(self.log_widths) / self._DIVISOR

    def _is_plain_mixture(self) -> bool:
        """A subclass's own methods, and hooks on the read-out, must be called."""
        readout = self.readout
        # torch has no public way to ask for a module's hooks.
        hooks = readout._forward_pre_hooks, readout._forward_hooks, readout._backward_hooks
        return (
            type(self) in (RBF, NEBF)
            and self.normalised
            and type(readout) is nn.Linear
            and readout.bias is None
            and not any(hooks)
        )

    def extra_repr(self) -> str:
        return f"in_features={self.in_features}, n_units={self.n_units}, normalised={self.normalised}"


class RBF(BasisNetwork):
    """Radial basis function network: ``φ_i = exp(-|x - c_i|² / 2σ_i²)``, ``y = Σ w_i φ_i + b``.

    With ``normalised`` the activations are divided by their sum. They then span the constant, so a
    normalised network has no bias.

    >>> RBF(in_features=3, n_units=5, out_features=2)(torch.zeros(7, 3)).shape
    torch.Size([7, 2])
    """

    _DIVISOR = 2.0

    def __init__(
        self,
        in_features: int,
        n_units: int,
        out_features: int,
        normalised: bool = False,
        bias: bool = True,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        bias = bias and not normalised
        super().__init__(in_features, n_units, out_features, 1, normalised, bias, device=device, dtype=dtype)
        self.bias = bias


class NEBF(BasisNetwork):
    """Normalised ellipsoidal basis function network, after Messadeg et al.

    ``φ_i = exp(-Σ_l (x_l - c_il)² / σ_il²)`` and ``y = Σ f_i φ_i / Σ φ_i``. The ratio is computed as a
    softmax, so far from every centre the output is that of the nearest unit, not 0/0.

    >>> NEBF(in_features=3, n_units=5, out_features=2)(torch.full((1, 3), 1e6)).isfinite().all()
    tensor(True)
    """

    _DIVISOR = 1.0

    def __init__(
        self,
        in_features: int,
        n_units: int,
        out_features: int,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(
            in_features,
            n_units,
            out_features,
            in_features,
            normalised=True,
            bias=False,
            device=device,
            dtype=dtype,
        )
