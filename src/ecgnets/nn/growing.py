"""A normalised RBF network with one sub-network a class, which can reject an input and learn in use."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgnets._tensors import no_autocast
from ecgnets.errors import EcgnetsError
from ecgnets.nn.arguments import Device, check_width
from ecgnets.nn.basis import activate, gaussian_exponents, inverse_variances

# Taken from the exponent of a unit that does not reach the input.
_SILENCED = 1e9
# Fewer samples cannot show the tail of a class's distances.
_FEWEST_TO_CALIBRATE = 30
# In learning, so many rows are judged at once.
_JUDGED_ROWS = 64


class _Units(NamedTuple):
    """The tensors of a `GrowingRBF`, with a row for each unit."""

    centres: Tensor
    log_widths: Tensor
    weights: Tensor
    owners: Tensor
    radii: Tensor
    grown: Tensor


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
        has_bad_radius = radius is not None and radius <= 0
        if min(in_features, out_features, n_units) < 1 or margin <= 0 or has_bad_radius:
            raise EcgnetsError("in_features, out_features, n_units, radius and margin must be positive.")
        self.in_features = in_features
        self.out_features = out_features
        self.radius = radius
        self.margin = margin
        self.train_widths = train_widths
        centres = torch.randn(n_units, in_features, device=device, dtype=dtype)
        owners = torch.arange(n_units, device=device) % out_features
        self.set_units(centres, spreads=centres.new_ones(()), owners=owners)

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
        units = _Units(
            centres=centres,
            log_widths=spreads.to(centres).log().expand_as(centres),
            weights=torch.ones_like(radii),
            owners=owners,
            radii=radii,
            grown=torch.zeros_like(owners, dtype=torch.bool),
        )
        self._assign(units)

    def exponents(self, x: Tensor) -> Tensor:
        """Return the logarithm of each unit's raw activation."""
        check_width(self, x)
        return gaussian_exponents(x, self.centres, inverse_variances(self.log_widths) / 2)

    def hidden(self, x: Tensor) -> Tensor:
        """Return the normalised activations, ``(..., n_units)``."""
        activations, _ = self._answer(x)
        return activations

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., in_features)`` to a score for each class, all 0 for a novel input."""
        activations, reached = self._answer(x)
        membership = self.owners[:, None] == torch.arange(self.out_features, device=x.device)
        # Each unit has a weight for its own class alone.
        readout = self.weights[:, None] * membership.to(self.weights.dtype)
        with no_autocast(x.device):
            return (activations * reached) @ readout

    @torch.no_grad()
    def calibrate(self, x: Tensor, labels: Tensor, rejected: float = 0.01) -> None:
        """Set each class's radius to ``margin`` times the one that leaves out ``rejected`` of its samples."""
        is_own_unit = self.owners == labels[:, None]
        to_nearest_own = torch.where(is_own_unit, self._distances(x), math.inf).amin(1)
        for label in range(self.out_features):
            distances = to_nearest_own[labels == label]
            if len(distances) < _FEWEST_TO_CALIBRATE:
                distances = to_nearest_own
            radius = self.margin * distances.quantile(1 - rejected)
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
        for rows in x.split(_JUDGED_ROWS):
            # Each lesson changes the answer for the rows after it, so those are judged again.
            while (first := self._first_unsure(rows, label, error_bound)) is not None:
                lesson = self._learn_one(rows[first], label, rate, reach)
                counts[lesson] += 1
                rows = rows[first + 1 :]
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
        """Return the Euclidean distance from each input to each centre."""
        check_width(self, x)
        centres = self.centres.detach()
        squared = -gaussian_exponents(x.detach(), centres, torch.ones_like(centres))
        return squared.clamp_min(0).sqrt()

    def _answer(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the activations, shared among the units that reach the input, and 1 where any does."""
        exponents = self.exponents(x)
        outside = (self._distances(x) > self.radii).to(exponents.dtype)
        reached = 1 - outside.amin(-1, keepdim=True)
        activations = activate(exponents - _SILENCED * outside * reached, normalised=True)
        return activations.to(self.weights.dtype), reached.to(self.weights.dtype)

    def _first_unsure(self, x: Tensor, label: int | None, error_bound: float) -> int | None:
        """Return the first row whose score falls short of 1: for its label or, with none, for its best class."""
        # A class that is yet to be founded has a score of 0.
        scores = nn.functional.pad(self(x), (0, 1))
        support = scores.amax(1) if label is None else scores[:, label]
        unsure = (support < 1 - error_bound).nonzero()
        return int(unsure[0]) if len(unsure) else None

    def _learn_one(self, x: Tensor, label: int | None, rate: float, reach: float) -> str:
        """Learn from one row, and return which of the three counts it adds to."""
        distances = self._distances(x)
        in_radii = distances / self.radii
        answer = int(self(x).argmax())
        if in_radii.min() <= 1 and label in (None, answer):
            nearest_of_answer = torch.where(self.owners == answer, distances, math.inf).argmin()
            self._adapt(int(nearest_of_answer), x, rate)
            return "adapted"

        new_class = self.out_features
        if label is None:
            gap, nearest_grown = torch.where(self.grown, in_radii, math.inf).min(0)
            label = int(self.owners[nearest_grown]) if gap <= reach else new_class
        self._add(x, label)
        if label != new_class:
            return "added"
        self.out_features += 1
        return "founded"

    def _adapt(self, unit: int, x: Tensor, rate: float) -> None:
        """Take a gradient step on one unit, towards an output of 1 for its class."""
        share = self.hidden(x)[unit]
        output = self(x)[self.owners[unit]]
        offset = x - self.centres[unit]
        offset_in_widths = offset / self.log_widths[unit].exp()
        pull = rate * (1 - output) * (self.weights[unit] - output) * share

        # Equations 4 and 5 times σ², so that the step does not depend on the scale of the inputs.
        self.centres[unit] += pull * offset
        self.log_widths[unit] += (pull * offset_in_widths.square()).clamp(-rate, rate)
        self.weights[unit] += rate * (1 - output) * share

    def _add(self, x: Tensor, label: int) -> None:
        """Put a new unit on ``x``, with the median widths and radius of the trained ones."""
        trained = ~self.grown
        # The median, by a sort: deterministic mode refuses `median` along an axis on CUDA.
        ordered_widths = self.log_widths[trained].sort(0).values
        median_widths = ordered_widths[(len(ordered_widths) - 1) // 2]
        units = _Units(
            centres=_with_row(self.centres, x),
            log_widths=_with_row(self.log_widths, median_widths),
            weights=_with_row(self.weights, 1.0),
            owners=_with_row(self.owners, label),
            radii=_with_row(self.radii, self.radii[trained].median()),
            grown=_with_row(self.grown, True),
        )
        self._assign(units)

    def _assign(self, units: _Units) -> None:
        """Take copies of these tensors for the network's own. Their number of units may be new."""
        units = _Units(*(tensor.detach().clone() for tensor in units))
        self.centres = nn.Parameter(units.centres, requires_grad=False)
        self.log_widths = nn.Parameter(units.log_widths.contiguous(), requires_grad=self.train_widths)
        self.weights = nn.Parameter(units.weights)
        self.register_buffer("owners", units.owners)
        self.register_buffer("radii", units.radii)
        self.register_buffer("grown", units.grown)


def _with_row(rows: Tensor, row: Tensor | float) -> Tensor:
    return torch.cat([rows, torch.as_tensor(row).to(rows)[None]])
