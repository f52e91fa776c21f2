"""Forward selection by orthogonal least squares (Chen, Cowan and Grant, 1991)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import like, precise
from ecgnets.errors import EcgnetsError

# A candidate with less than this share of its energy left is rounding noise.
_EXHAUSTED = 1e-12
# The squares of so many rows stay in a CPU's cache.
_ROWS_AT_ONCE = 64


class Selection(NamedTuple):
    """The chosen terms in order. In a batch, a problem that stopped early is padded with -1, 0 and 0."""

    indices: Tensor
    error_reduction_ratios: Tensor
    weights: Tensor


@torch.no_grad()
def forward_ols(candidates: Tensor, targets: Tensor, n_terms: int, *, tolerance: float = 0.0) -> Selection:
    """Greedily choose the columns of ``candidates`` that best explain ``targets``, in float64.

    Args:
        candidates: ``(..., samples, candidates)``. Leading dimensions are separate problems; rows of
            zeros, in the targets too, pad them to one length.
        targets: ``(..., samples)`` or ``(..., samples, outputs)``.
        n_terms: the most to choose. Fewer come back if the rest are collinear with the chosen.
        tolerance: stop once the unexplained share of the targets' energy is below this.

    Returns:
        The ``indices`` and ``error_reduction_ratios``, each ``(..., terms)``, and the least-squares
        ``weights``, ``(..., terms)`` or ``(..., terms, outputs)``.

    Raises:
        EcgnetsError: if ``n_terms`` is below 1 or above the number of candidates.

    >>> forward_ols(torch.eye(3), torch.tensor([0.0, 3.0, 4.0]), 2).error_reduction_ratios
    tensor([0.6400, 0.3600])
    """
    *batch, n_samples, n_candidates = candidates.shape
    if not 1 <= n_terms <= n_candidates:
        raise EcgnetsError(f"Cannot choose {n_terms} terms from {n_candidates} candidates. Ask for fewer.")
    one_output = targets.ndim < candidates.ndim
    columns = precise(candidates).reshape(-1, n_samples, n_candidates)
    wanted = precise(targets).reshape(len(columns), n_samples, -1)
    indices, triangle, gains = _select(columns, wanted, n_terms, tolerance)

    ratios = gains.square().sum(2) / wanted.square().sum((1, 2)).clamp_min(1e-300)[:, None]
    weights = torch.linalg.solve_triangular(triangle, gains, upper=True)
    kept = n_terms if indices.is_meta else int((indices >= 0).any(0).sum())
    weights = weights[:, :kept].reshape(*batch, kept, wanted.shape[2])
    return Selection(
        indices[:, :kept].reshape(*batch, kept).to(candidates.device),
        like(ratios[:, :kept].reshape(*batch, kept), candidates),
        like(weights.squeeze(-1) if one_output else weights, candidates),
    )


def _squared_norms(columns: Tensor) -> Tensor:
    """``vector_norm`` walks down each column, which on a CPU takes as long as choosing fifteen terms."""
    if not columns.is_cpu:
        return torch.linalg.vector_norm(columns, dim=1).square()
    sums = torch.zeros_like(columns[:, :_ROWS_AT_ONCE])
    for rows in columns.split(_ROWS_AT_ONCE, 1):
        sums[:, : rows.shape[1]].addcmul_(rows, rows)
    return sums.sum(1)


def _select(columns: Tensor, wanted: Tensor, n_terms: int, tolerance: float) -> tuple[Tensor, Tensor, Tensor]:
    """Return the chosen indices, R of their QR factorisation, and Qᵀ times the targets."""
    search = _Search(columns, wanted, n_terms, tolerance)
    while search.term < n_terms:
        search.deflate(search.orthogonalise(search.best()) @ columns)
    return search.indices, search.triangle, search.gains


class _Search:
    """A selection under way, which has chosen ``term`` terms.

    The candidates are never orthogonalised: only their norms and their projections on the targets are
    updated, so a term costs one pass over them.
    """

    def __init__(self, columns: Tensor, wanted: Tensor, n_terms: int, tolerance: float) -> None:
        n_problems, n_samples, _ = columns.shape
        self.columns = columns
        self.wanted = wanted
        self.tolerance = tolerance
        self.term = 0
        self.problems = torch.arange(n_problems, device=columns.device)
        self.norms = _squared_norms(columns)
        self.projections = wanted.mT @ columns
        self.floors = _EXHAUSTED * self.norms + 1e-300
        self.energy = self.unexplained = wanted.square().sum((1, 2))
        self.basis = columns.new_zeros(n_problems, n_terms, n_samples)
        self.triangle = columns.new_zeros(n_problems, n_terms, n_terms)
        self.gains = columns.new_zeros(n_problems, n_terms, wanted.shape[2])
        self.indices = torch.empty(n_problems, n_terms, dtype=torch.long, device=columns.device)

    def best(self) -> Tensor:
        """Return each problem's best candidate, or -1 where it is finished."""
        scores = torch.where(self.norms > self.floors, self.projections.square().sum(1) / self.norms, -1.0)
        score, chosen = scores.max(1)
        active = (score >= 0) & (self.unexplained >= self.tolerance * self.energy if self.tolerance else True)
        return torch.where(active, chosen, -1)

    def orthogonalise(self, chosen: Tensor) -> Tensor:
        """Enter these candidates as the next term, and return its unit vector, ``(problems, 1, samples)``."""
        term = self.term
        active = chosen >= 0
        earlier = self.basis[:, : self.term]
        vector = (self.columns[self.problems, :, chosen] * active[:, None])[:, None]
        # Gram-Schmidt twice, since neighbouring Gaussians are nearly collinear.
        for _ in range(2):
            overlap = vector @ earlier.mT
            vector = vector - overlap @ earlier
            self.triangle[:, :term, term] += overlap[:, 0]
        length = torch.where(active, vector.norm(dim=(1, 2)), 1.0)
        vector = vector / length[:, None, None]
        self.indices[:, term] = chosen
        self.triangle[:, term, term] = length
        self.basis[:, term], self.gains[:, term] = vector[:, 0], (vector @ self.wanted)[:, 0]
        return vector

    def deflate(self, along: Tensor) -> None:
        """Finish that term, given its vector's products with the candidates, ``(problems, 1, candidates)``."""
        chosen = self.indices[:, self.term, None]
        gain = self.gains[:, self.term, :, None]
        self.norms = (self.norms - along[:, 0].square()).scatter(1, chosen.clamp_min(0), 0.0)
        self.projections = self.projections - gain * along
        self.unexplained = self.unexplained - gain.square().sum((1, 2))
        self.term += 1
