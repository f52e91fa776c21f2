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
    found = {method: residuals_of(method, cohort, settings.orders[method], settings) for method in METHODS}
    results = []
    for index, average in enumerate(cohort):
        notes = [
            f"ARX is unstable in lead {lead.upper()}, so its poles were reflected into the unit circle"
            for lead, qrs, order in zip(LEADS, average.qrs_uv, settings.orders["arx"], strict=True)
            if is_arx_unstable(qrs, *order)
        ]
        residuals = {method: found[method][index] for method in METHODS}
        results.append(AiqpResult(average, residuals, settings.orders, (*average.warnings, *notes)))
    return results


def residuals_of(
    method: str, cohort: Sequence[AveragedQrs], by_lead: Sequence[Order], settings: Settings
) -> list[np.ndarray]:
    """Return what one method leaves of each complex, ``(3, samples)`` in µV."""
    if not cohort:
        return []
    if method == "pef":
        return [_prediction_errors(average, by_lead) for average in cohort]
    complexes = [qrs for average in cohort for qrs in average.qrs_uv]
    orders = list(by_lead) * len(cohort)
    if method in ("arx", "oe"):
        fit = fit_arx if method == "arx" else fit_oe
        flat = [fit(qrs, *map(int, order)) for qrs, order in zip(complexes, orders, strict=True)]
    else:
        tensors = as_tensors(complexes, torch.device(settings.device))
        if method == "narx":
            fitted = NarxCohort(tensors, orders, seed=settings.seed).fit().residuals()
        else:
            fitted = fit_rbf(tensors, orders, settings.rate)[1]
        flat = [residual.cpu().numpy() for residual in fitted]
    return [np.stack(flat[start : start + 3]) for start in range(0, len(flat), 3)]


def as_tensors(complexes: Sequence[np.ndarray], device: torch.device) -> list[torch.Tensor]:
    """Put complexes on the device, or leave them on the CPU if it has no float64."""
    return [torch.tensor(qrs, device=device if has_float64(device) else "cpu") for qrs in complexes]


def _prediction_errors(average: AveragedQrs, by_lead: Sequence[Order]) -> np.ndarray:
    if average.successive_uv is None:
        return np.full_like(average.qrs_uv, np.nan)
    earlier, later = average.successive_uv[..., : average.offset]
    return np.stack(
        [
            prediction_error(desired[average.onset :], reference, int(order))
            for desired, reference, (order,) in zip(later, earlier, by_lead, strict=True)
        ]
    )
