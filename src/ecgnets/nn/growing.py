"""A normalised RBF network with one sub-network a class, which can reject an input and learn in use."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgnets._tensors import no_autocast
from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device, check_width
from ecgnets.nn.basis import activate, gaussian_exponents, inverse_variances

_SILENCED = 1e9


class GrowingRBF(nn.Module):
    """``y_k = Σ_{i in class k} w_i φ_i / Σ_i φ_i``, with ``φ_i = exp(-Σ_l (x_l - c_il)² / 2σ_il²)``.

    After Liu and Tang, but normalised over the units of all classes: a sub-network on its own would answer 1
    everywhere. Even so the nearest unit answers 1 however far away it is, so novelty is judged by distance:
    an input outside every unit's radius gets 0 for all classes.

    Args:
        n_units: by default one a class; an initialiser or learning may change it.
        radius: the Euclidean distance that a unit reaches. With None, everywhere until `calibrate` is called.
        margin: the factor by which `calibrate` widens the radii.
        train_widths: whether gradient descent moves the widths as well as the weights. It never moves the
            centres, which have to stay on the data for a distance to mean novelty.

    Attributes:
        owners: each unit's class.
        radii: each unit's radius.
        grown: which units were added in use.
    """

    owners: Tensor
    radii: Tensor
    grown: Tensor

    def __init__(
        self,
        in_features: int,
        out_features: int,
        n_units: int | None = None,
        radius: float | None = None,
        margin: float = 1.0,
        train_widths: bool = True,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        n_units = out_features if n_units is None else n_units
        if min(in_features, out_features, n_units) < 1 or margin <= 0 or (radius is not None and radius <= 0):
            raise EcgnetsError("in_features, out_features, n_units, radius and margin must be positive.")
        self.in_features = in_features
        self.out_features = out_features
        self.radius = radius
        self.margin = margin
        self.train_widths = train_widths
        centres = torch.randn(n_units, in_features, device=device, dtype=dtype)
        self.set_units(centres, centres.new_ones(()), torch.arange(n_units, device=device) % out_features)

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw all units afresh, in place. Their number and the classes stay, even if the network has grown."""
        self.centres.normal_()
        self.log_widths.zero_()
        self.weights.fill_(1)
        self.owners.copy_(torch.arange(self.n_units, device=self.owners.device) % self.out_features)
        self.radii.fill_(self.radius or math.inf)
        self.grown.fill_(False)

    @property
    def n_units(self) -> int:
        return len(self.centres)

    def set_units(self, centres: Tensor, spreads: Tensor, owners: Tensor) -> None:
        """Replace all units. ``spreads`` broadcast to ``centres``."""
        radii = centres.new_full((len(centres),), self.radius or math.inf)
        log_widths = spreads.to(centres).log().expand_as(centres)
        self._assign(
            centres,
            log_widths,
            torch.ones_like(radii),
            owners,
            radii,
            torch.zeros_like(owners, dtype=torch.bool),
        )

    def exponents(self, x: Tensor) -> Tensor:
        """Return the logarithm of each unit's raw activation."""
        check_width(self, x)
        return gaussian_exponents(x, self.centres, inverse_variances(self.log_widths) / 2)

    def hidden(self, x: Tensor) -> Tensor:
        """Return the normalised activations, ``(..., n_units)``."""
        return self._answer(x)[0]

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to a score for each class, all 0 for a novel input."""
        activations, reached = self._answer(x)
        membership = self.owners[:, None] == torch.arange(self.out_features, device=x.device)
        with no_autocast(x.device):
            return (activations * reached) @ (self.weights[:, None] * membership.to(self.weights.dtype))

    @torch.no_grad()
    def calibrate(self, x: Tensor, labels: Tensor, rejected: float = 0.01) -> None:
        """Set each class's radius to ``margin`` times the one that leaves out ``rejected`` of its samples."""
        distances = self._distances(x)
        own = torch.where(self.owners == labels[:, None], distances, math.inf).amin(1)
        for label in range(self.out_features):
            sample = own[labels == label]
            # Too few samples cannot show a class's tail, so it takes that of all classes.
            radius = self.margin * (sample if len(sample) >= 30 else own).quantile(1 - rejected)
            self.radii[self.owners == label] = radius.to(self.radii.dtype)

    @torch.no_grad()
    def learn(
        self,
        x: Tensor,
        label: int | None = None,
        *,
        error_bound: float = 0.2,
        rate: float = 0.01,
        reach: float = 3.0,
    ) -> dict[str, int]:
        """Learn from the rows of ``x`` in order, and count what was ``adapted``, ``added`` and ``founded``.

        A row whose best output is within ``error_bound`` of 1 changes nothing. Otherwise, if it is within a
        unit's radius, that unit takes a gradient step of size ``rate`` (equations 4 to 6 of the paper). If not,
        it becomes a unit: of the class of a unit that was added earlier within ``reach`` radii, or of a new
        class. Given a ``label`` for all rows, they join that class; ``out_features`` founds one.
        """
        if label is not None and not 0 <= label <= self.out_features:
            raise EcgnetsError(f"The label must be from 0 to {self.out_features}, which is a new class.")
        if not x.isfinite().all():
            raise EcgnetsError("Cannot learn from NaN or infinite inputs. Leave those rows out.")
        counts = {"adapted": 0, "added": 0, "founded": 0}
        for block in x.split(64):
            # Each lesson changes the answer for the rows after it, so those are judged again.
            while len(unsure := (self._support(block, label) < 1 - error_bound).nonzero()):
                first = int(unsure[0])
                counts[self._learn_one(block[first], label, rate, reach)] += 1
                block = block[first + 1 :]
        return counts

    def merge_classes(self, new_labels: Sequence[int]) -> None:
        """Renumber the classes: class ``k`` becomes ``new_labels[k]``, and classes may share a number."""
        self.owners = self.owners.new_tensor(list(new_labels))[self.owners]
        self.out_features = max(new_labels) + 1

    def extra_repr(self) -> str:
        return f"in_features={self.in_features}, out_features={self.out_features}, n_units={self.n_units}"

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *arguments: Any) -> None:
        # The saved network may have grown.
        owners = state_dict.get(f"{prefix}owners")
        if owners is not None and len(owners) != self.n_units:
            blank = self.centres.new_zeros(len(owners), self.in_features)
            self.set_units(blank, torch.ones(()), owners.to(blank.device))
            self.out_features = max(self.out_features, int(owners.max()) + 1)
        super()._load_from_state_dict(state_dict, prefix, *arguments)

    def _distances(self, x: Tensor) -> Tensor:
        check_width(self, x)
        centres = self.centres.detach()
        return (-gaussian_exponents(x.detach(), centres, torch.ones_like(centres))).clamp_min(0).sqrt()

    def _answer(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the activations, shared among the units that reach the input, and 1 where any does."""
        exponents = self.exponents(x)
        outside = (self._distances(x) > self.radii).to(exponents.dtype)
        reached = 1 - outside.amin(-1, keepdim=True)
        activations = activate(exponents - _SILENCED * outside * reached, normalised=True)
        return activations.to(self.weights.dtype), reached.to(self.weights.dtype)

    def _support(self, x: Tensor, label: int | None) -> Tensor:
        scores = nn.functional.pad(self(x), (0, 1))
        return scores.amax(1) if label is None else scores[:, label]

    def _learn_one(self, x: Tensor, label: int | None, rate: float, reach: float) -> str:
        distances = self._distances(x)
        in_radii = distances / self.radii
        answer = int(self(x).argmax())
        if in_radii.min() <= 1 and label in (None, answer):
            self._adapt(int(torch.where(self.owners == answer, distances, math.inf).argmin()), x, rate)
            return "adapted"
        if label is None:
            gap, kin = torch.where(self.grown, in_radii, math.inf).min(0)
            label = int(self.owners[kin]) if gap <= reach else self.out_features
        founded = label == self.out_features
        self.out_features += founded
        self._add(x, label)
        return "founded" if founded else "added"

    def _adapt(self, unit: int, x: Tensor, rate: float) -> None:
        share = self.hidden(x)[unit]
        output = self(x)[self.owners[unit]]
        offset = x - self.centres[unit]
        pull = rate * (1 - output) * (self.weights[unit] - output) * share
        # Equations 4 and 5 times σ², so that the step does not depend on the scale of the inputs.
        self.centres[unit] += pull * offset
        self.log_widths[unit] += (pull * (offset / self.log_widths[unit].exp()).square()).clamp(-rate, rate)
        self.weights[unit] += rate * (1 - output) * share

    def _add(self, x: Tensor, label: int) -> None:
        trained = ~self.grown
        # The median, by a sort: deterministic mode refuses `median` along an axis on CUDA.
        in_order = self.log_widths[trained].sort(0).values
        unit = (x, in_order[(len(in_order) - 1) // 2], 1.0, label, self.radii[trained].median(), True)
        columns = (self.centres, self.log_widths, self.weights, self.owners, self.radii, self.grown)
        self._assign(
            *(
                torch.cat([old, torch.as_tensor(new).to(old)[None]])
                for old, new in zip(columns, unit, strict=True)
            )
        )

    def _assign(self, *columns: Tensor) -> None:
        centres, log_widths, weights, owners, radii, grown = (column.detach().clone() for column in columns)
        self.centres = nn.Parameter(centres, requires_grad=False)
        self.log_widths = nn.Parameter(log_widths.contiguous(), self.train_widths)
        self.weights = nn.Parameter(weights)
        for name, buffer in {"owners": owners, "radii": radii, "grown": grown}.items():
            self.register_buffer(name, buffer)
