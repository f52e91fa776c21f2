"""Gaussian basis function networks."""

import math

import torch
from torch import Tensor, nn

from ecgnets._tensors import no_autocast
from ecgnets.errors import EcgnetsError
from ecgnets.nn.fused import FusedMixture, is_worth_fusing


def gaussian_exponents(x: Tensor, centres: Tensor, precisions: Tensor) -> Tensor:
    """Return ``-Σ_l precisions[i, l] (x[..., l] - centres[i, l])²`` for every unit ``i``.

    The square is expanded into one matrix product, so memory is N×H and not N×H×D.
    """
    with no_autocast(x.device):
        origin, weights, constants = _expanded(centres, precisions)
        limit = _input_limit(centres.dtype)
        x = (x - origin).clamp(-limit, limit)
        return nn.functional.linear(torch.cat([x * x, x], -1), weights, constants)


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
        self, in_features: int, n_units: int, out_features: int, n_widths: int, normalised: bool, bias: bool
    ) -> None:
        super().__init__()
        if min(in_features, n_units, out_features) < 1:
            raise EcgnetsError("in_features, n_units and out_features must each be at least 1.")
        self.in_features, self.n_units, self.out_features = in_features, n_units, out_features
        self.normalised = normalised
        self.centres = nn.Parameter(torch.randn(n_units, in_features))
        # Wide enough that standardised inputs reach every unit before any initialiser has run.
        self.log_widths = nn.Parameter(torch.full((n_units, n_widths), math.log(in_features) / 2))
        self.readout = nn.Linear(n_units, out_features, bias=bias)

    @property
    def widths(self) -> Tensor:
        """σ, as it stands in the layer's formula."""
        return self.log_widths.exp()

    @torch.no_grad()
    def set_units(self, centres: Tensor, spreads: Tensor) -> None:
        """Place the units. ``spreads`` are standard deviations that broadcast to ``centres``."""
        variances = spreads.expand_as(centres).square()
        if self.log_widths.shape[1] == 1:
            variances = variances.mean(1, keepdim=True)
        self.centres.copy_(centres)
        self.log_widths.copy_((variances * (2 / self._DIVISOR)).log() / 2)

    def exponents(self, x: Tensor) -> Tensor:
        """Return the logarithm of each unit's raw activation: 0 on its centre, very negative far away."""
        return gaussian_exponents(x, self.centres, self._precisions())

    def hidden(self, x: Tensor) -> Tensor:
        """Return what the read-out sees, ``(..., n_units)``."""
        return activate(self.exponents(x), self.normalised)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to ``(..., out_features)``."""
        if self._is_plain_mixture() and is_worth_fusing(
            x, self.centres, self.log_widths, self.readout.weight
        ):
            origin, weights, constants = _expanded(self.centres, self._precisions())
            coefficients = torch.cat([weights, constants[:, None]], 1)
            bounds = _input_limit(x.dtype), _lowest_exponent(x.dtype)
            # Without autograd, a detached read-out tells the kernel to keep nothing for a backward pass.
            readout = self.readout.weight if torch.is_grad_enabled() else self.readout.weight.detach()
            return FusedMixture.apply(x, coefficients, readout, origin, *bounds)
        return self.readout(self.hidden(x))

    def _precisions(self) -> Tensor:
        return (-2 * self.log_widths).exp() / self._DIVISOR

    def _is_plain_mixture(self) -> bool:
        """A subclass's own methods, and hooks on the read-out, must be called."""
        readout = self.readout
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
        self, in_features: int, n_units: int, out_features: int, normalised: bool = False, bias: bool = True
    ) -> None:
        super().__init__(in_features, n_units, out_features, 1, normalised, bias and not normalised)
        self.bias = bias and not normalised


class NEBF(BasisNetwork):
    """Normalised ellipsoidal basis function network, after Messadeg et al.

    ``φ_i = exp(-Σ_l (x_l - c_il)² / σ_il²)`` and ``y = Σ f_i φ_i / Σ φ_i``. The ratio is computed as a
    softmax, so far from every centre the output is that of the nearest unit, not 0/0.

    >>> NEBF(in_features=3, n_units=5, out_features=2)(torch.full((1, 3), 1e6)).isfinite().all()
    tensor(True)
    """

    _DIVISOR = 1.0

    def __init__(self, in_features: int, n_units: int, out_features: int) -> None:
        super().__init__(in_features, n_units, out_features, in_features, normalised=True, bias=False)
