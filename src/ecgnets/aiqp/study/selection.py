"""Choose each method's order, lead by lead, on training patients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ecgnets.aiqp.measurement import residuals_of
from ecgnets.aiqp.orders import LEADS, Order, parameter_count
from ecgnets.aiqp.qrs import rms
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.saecg.alignment import TINY
from ecgnets.aiqp.settings import Settings

# An index of zero counts as this in the AIC, which takes its logarithm.
_LEAST_INDEX_UV = 1e-12
# The orders that a search tries for each method.
CANDIDATES: dict[str, list[Order]] = {
    "arx": list(product(range(2, 13), (3, 5, 8, 11, 15, 20))),
    "oe": list(product((3, 5, 7, 9), (3, 8, 15))),
    "narx": [(1, 1, units) for units in (2, 4, 6, 7, 9)],
    "rbf": list(product((10, 15, 20, 25, 30), (4, 6, 8, 10))),
    "pef": [(order,) for order in (5, 10, 20, 30)],
}


@dataclass(frozen=True)
class Candidates:
    """One method's indices and AICs at several orders, each ``(orders, patients, leads)``.

    A record is fitted by itself, so fitting every patient once gives nothing away to the folds.
    """

    orders: list[tuple[Order, ...]]
    indices: np.ndarray
    aics: np.ndarray

    def choose(self, criterion: str, training: np.ndarray, is_case: np.ndarray) -> np.ndarray:
        """Return the best candidate in each lead, from the patients that ``training`` marks.

        That is the one with the least mean AIC or, by Gomis's criterion, the highest ratio of the cases' mean
        index to the controls'.
        """
        if criterion == "aic":
            return self.aics[:, training].mean(1).argmin(0)
        cases = self.indices[:, training & is_case].mean(1)
        controls = self.indices[:, training & ~is_case].mean(1)
        return (cases / np.maximum(controls, TINY)).argmax(0)

    def indices_at(self, choice: np.ndarray) -> np.ndarray:
        """Return the indices, ``(patients, leads)``, at each lead's chosen candidate."""
        return np.stack([self.indices[index, :, lead] for lead, index in enumerate(choice)], 1)

    def orders_at(self, choice: np.ndarray) -> tuple[Order, ...]:
        """Return the order of each lead's chosen candidate."""
        return tuple(self.orders[index][lead] for lead, index in enumerate(choice))


def fit_candidates(
    method: str,
    results: Sequence[AiqpResult],
    by_patient: np.ndarray,
    settings: Settings,
    *,
    search: bool,
    fitting: Callable[[], None],
) -> Candidates:
    """Fit the cohort at its given orders and, with ``search``, at every candidate that all complexes allow.

    ``by_patient`` averages records into patients, and ``fitting`` is called before each fit.
    """
    averages = [result.average for result in results]
    lengths = np.array([average.offset - average.onset for average in averages])[:, None]
    orders = [settings.orders[method]]
    indices = [np.array([result.aiqp_uv[method] for result in results])]

    searched = CANDIDATES[method] if search else []
    for order in searched:
        fitting()
        if parameter_count(method, order) >= lengths.min():
            continue
        by_lead = (order,) * len(LEADS)
        residuals = residuals_of(method, averages, by_lead, settings)
        orders.append(by_lead)
        indices.append(np.array([rms(residual) for residual in residuals]))

    # Akaike's criterion is n ln(RMS²) + 2k, for n samples and k parameters.
    n_parameters = np.array([[parameter_count(method, order) for order in by_lead] for by_lead in orders])
    log_rms = np.log(np.maximum(indices, _LEAST_INDEX_UV))
    aics = 2 * lengths * log_rms + 2 * n_parameters[:, None]
    return Candidates(orders, indices=by_patient @ np.array(indices), aics=by_patient @ aics)
