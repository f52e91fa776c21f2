"""Forward selection by orthogonal least squares (Chen, Cowan and Grant, 1991).

Each step takes the candidate whose part orthogonal to those already chosen explains most of the targets. The share of
the targets' energy that it explains is its *error reduction ratio*. The chosen columns make a QR factorisation, from
which the weights follow by back-substitution.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import like, precise
from ecgnets.errors import EcgnetsError

# A candidate with less than this share of its energy left is rounding noise.
_EXHAUSTED = 1e-12
# The squares of so many rows stay in a CPU's cache.
_ROWS_AT_ONCE = 64
# Keeps targets or a candidate of zeros from dividing by 0.
_TINY = 1e-300
# In place of a candidate's index, for a problem that has stopped.
_NONE = -1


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
    columns = precise(candidates).reshape(-1, n_samples, n_candidates)
    wanted = precise(targets).reshape(len(columns), n_samples, -1)
    search = _Search(columns, wanted, n_terms, tolerance)
    for _ in range(n_terms):
        search.add_term()

    ratios = search.gains.square().sum(2) / search.energy.clamp_min(_TINY)[:, None]
    weights = torch.linalg.solve_triangular(search.triangle, search.gains, upper=True)

    # Terms that no problem needed are dropped. Values on the meta device cannot be read.
    n_kept = n_terms
    if not search.indices.is_meta:
        n_kept = int((search.indices != _NONE).any(0).sum())
    indices = search.indices[:, :n_kept].reshape(*batch, n_kept)
    ratios = ratios[:, :n_kept].reshape(*batch, n_kept)
    weights = weights[:, :n_kept].reshape(*batch, n_kept, wanted.shape[2])
    if targets.ndim < candidates.ndim:
        weights = weights.squeeze(-1)
    return Selection(indices.to(candidates.device), like(ratios, candidates), like(weights, candidates))


def _squared_norms(columns: Tensor) -> Tensor:
    """Return the energy of each column, ``(problems, candidates)``."""
    if not columns.is_cpu:
        return torch.linalg.vector_norm(columns, dim=1).square()
    # On a CPU, `vector_norm` walks down each column, which takes as long as choosing fifteen terms.
    sums = torch.zeros_like(columns[:, :_ROWS_AT_ONCE])
    for rows in columns.split(_ROWS_AT_ONCE, 1):
        sums[:, : rows.shape[1]].addcmul_(rows, rows)
    return sums.sum(1)


class _Search:
    """A selection under way, for a batch of problems.

    The candidates are never orthogonalised: only their norms and their projections on the targets are
    updated, so a term costs one pass over them.

    Attributes:
        indices: of the chosen candidates, ``(problems, terms)``.
        triangle: R of their QR factorisation.
        gains: Qᵀ times the targets, ``(problems, terms, outputs)``.
        energy: of each problem's targets.
    """

    def __init__(self, columns: Tensor, wanted: Tensor, n_terms: int, tolerance: float) -> None:
        n_problems, n_samples, _ = columns.shape
        self.indices = torch.empty(n_problems, n_terms, dtype=torch.long, device=columns.device)
        self.triangle = columns.new_zeros(n_problems, n_terms, n_terms)
        self.gains = columns.new_zeros(n_problems, n_terms, wanted.shape[2])
        self.energy = wanted.square().sum((1, 2))

        self._columns = columns
        self._wanted = wanted
        self._tolerance = tolerance
        self._term = 0
        self._problems = torch.arange(n_problems, device=columns.device)
        # The rows of Qᵀ.
        self._basis = columns.new_zeros(n_problems, n_terms, n_samples)
        self._unexplained = self.energy

        # Of each candidate's part that is orthogonal to the chosen ones.
        self._norms = _squared_norms(columns)
        self._projections = wanted.mT @ columns
        self._least_norms = _EXHAUSTED * self._norms + _TINY

    def add_term(self) -> None:
        """Choose each problem's next candidate."""
        chosen = self._best()
        unit_vector = self._orthogonalise(chosen)
        gain = unit_vector @ self._wanted
        self.indices[:, self._term] = chosen
        self.gains[:, self._term] = gain[:, 0]
        self._basis[:, self._term] = unit_vector[:, 0]
        self._deflate(chosen, unit_vector, gain)
        self._term += 1

    def _best(self) -> Tensor:
        """Return each problem's best candidate, or `_NONE` where it is finished."""
        explained = self._projections.square().sum(1) / self._norms
        scores = torch.where(self._norms > self._least_norms, explained, -1.0)
        best_score, chosen = scores.max(1)
        goes_on = best_score >= 0
        if self._tolerance:
            goes_on &= self._unexplained >= self._tolerance * self.energy
        return torch.where(goes_on, chosen, _NONE)

    def _orthogonalise(self, chosen: Tensor) -> Tensor:
        """Return the next term's unit vector, ``(problems, 1, samples)``, and fill in its column of the triangle.

        A finished problem gets a vector of zeros, and a 1 on the diagonal.
        """
        term = self._term
        goes_on = chosen != _NONE
        column = self._columns[self._problems, :, chosen] * goes_on[:, None]
        vector = column[:, None]
        earlier = self._basis[:, :term]
        # Gram-Schmidt twice, since neighbouring Gaussians are nearly collinear.
        for _ in range(2):
            overlap = vector @ earlier.mT
            vector = vector - overlap @ earlier
            self.triangle[:, :term, term] += overlap[:, 0]

        length = torch.where(goes_on, vector.norm(dim=(1, 2)), 1.0)
        self.triangle[:, term, term] = length
        return vector / length[:, None, None]

    def _deflate(self, chosen: Tensor, unit_vector: Tensor, gain: Tensor) -> None:
        """Take the new term's part out of every candidate's norm and projection, and out of the targets' energy."""
        # This product is the one pass over the candidates.
        along = unit_vector @ self._columns
        self._norms = self._norms - along[:, 0].square()
        # Whatever rounding has left of the chosen candidate, it is used up.
        self._norms = self._norms.scatter(1, chosen[:, None].clamp_min(0), 0.0)
        self._projections = self._projections - gain.mT * along
        self._unexplained = self._unexplained - gain.square().sum((1, 2))
