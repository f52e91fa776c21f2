"""Run the five methods on a cohort of averaged complexes."""

from collections.abc import Sequence

import numpy as np
import torch

from ecgnets._tensors import has_float64
from ecgnets.aiqp.methods.linear import fit_arx, fit_oe, is_arx_unstable
from ecgnets.aiqp.methods.narx import NarxCohort
from ecgnets.aiqp.methods.prediction_error import prediction_error
from ecgnets.aiqp.methods.rbf import fit_rbf
from ecgnets.aiqp.orders import LEADS, METHODS, Order
from ecgnets.aiqp.qrs import AveragedQrs
from ecgnets.aiqp.result import AiqpResult
from ecgnets.aiqp.settings import Settings


def measure_averages(cohort: Sequence[AveragedQrs], settings: Settings) -> list[AiqpResult]:
    """Run every method on every complex. Each result is what the complex would get alone."""
    by_method = {
        method: residuals_of(method, cohort, settings.orders[method], settings) for method in METHODS
    }
    results = []
    for index, average in enumerate(cohort):
        residuals = {method: by_method[method][index] for method in METHODS}
        warnings = (*average.warnings, *_arx_warnings(average, settings.orders["arx"]))
        results.append(AiqpResult(average, residuals, settings.orders, warnings))
    return results


def _arx_warnings(average: AveragedQrs, by_lead: Sequence[Order]) -> list[str]:
    return [
        f"ARX is unstable in lead {lead.upper()}, so its poles were reflected into the unit circle"
        for lead, qrs, order in zip(LEADS, average.qrs_uv, by_lead, strict=True)
        if is_arx_unstable(qrs, *map(int, order))
    ]


def residuals_of(
    method: str, cohort: Sequence[AveragedQrs], by_lead: Sequence[Order], settings: Settings
) -> list[np.ndarray]:
    """Return what one method leaves of each complex, ``(3, samples)`` in µV."""
    if not cohort:
        return []
    if method == "pef":
        return [_prediction_errors(average, by_lead) for average in cohort]

    # The other methods fit each lead by itself, so the leads of the whole cohort are laid in one list.
    complexes: list[np.ndarray] = []
    for average in cohort:
        complexes.extend(average.qrs_uv)
    orders = list(by_lead) * len(cohort)
    residuals = _residuals_of_leads(method, complexes, orders, settings)

    n_leads = len(LEADS)
    return [np.stack(residuals[start : start + n_leads]) for start in range(0, len(residuals), n_leads)]


def _residuals_of_leads(
    method: str, complexes: list[np.ndarray], orders: list[Order], settings: Settings
) -> list[np.ndarray]:
    """Fit one lead's complex after another by a linear model, or all of them at once by networks."""
    if method in ("arx", "oe"):
        fit = fit_arx if method == "arx" else fit_oe
        return [fit(qrs, int(ny), int(nu)) for qrs, (ny, nu) in zip(complexes, orders, strict=True)]

    tensors = as_tensors(complexes, torch.device(settings.device))
    if method == "narx":
        residuals = NarxCohort(tensors, orders, seed=settings.seed).fit().residuals()
    else:
        _, residuals = fit_rbf(tensors, orders, settings.rate)
    return [residual.cpu().numpy() for residual in residuals]


def as_tensors(complexes: Sequence[np.ndarray], device: torch.device) -> list[torch.Tensor]:
    """Put complexes on the device, or leave them on the CPU if it has no float64."""
    return [torch.tensor(qrs, device=device if has_float64(device) else "cpu") for qrs in complexes]


def _prediction_errors(average: AveragedQrs, by_lead: Sequence[Order]) -> np.ndarray:
    """Return what the earlier beats' average cannot predict of the later beats' QRS, or NaN without them."""
    if average.successive_uv is None:
        return np.full_like(average.qrs_uv, np.nan)
    earlier, later = average.successive_uv

    errors = []
    for lead, (order,) in enumerate(by_lead):
        desired = later[lead, average.onset : average.offset]
        # What lies before the onset is the filter's past.
        reference = earlier[lead, : average.offset]
        errors.append(prediction_error(desired, reference, int(order)))
    return np.stack(errors)
