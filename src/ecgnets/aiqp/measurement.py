"""Run the five methods on a cohort of averaged complexes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgnets._tensors import has_float64
from ecgnets.aiqp.methods.linear import fit_arx, fit_oe, is_arx_unstable
from ecgnets.aiqp.methods.narx import NarxCohort
from ecgnets.aiqp.methods.prediction_error import prediction_error
from ecgnets.aiqp.methods.rbf import fit_rbf
from ecgnets.aiqp.orders import LEADS, METHODS, Order, Orders
from ecgnets.aiqp.qrs import AveragedQrs
from ecgnets.aiqp.settings import Settings


def rms(waveforms: np.ndarray) -> np.ndarray:
    """Return the root mean square along the last axis."""
    return np.sqrt(np.mean(np.square(waveforms), axis=-1))


@dataclass(frozen=True)
class AiqpResult:
    """What `measure_aiqp` found in one recording.

    Attributes:
        average: the averaged leads, their QRS limits, and as ``average.late`` the late potentials.
        residuals_uv: for each method, what it leaves of X, Y and Z between the limits, ``(3, samples)``.
            The prediction error filter's is NaN if the input was already averaged.
    """

    average: AveragedQrs
    residuals_uv: dict[str, np.ndarray]
    orders: Orders
    warnings: tuple[str, ...]

    @property
    def aiqp_uv(self) -> dict[str, np.ndarray]:
        """For each method, the RMS of its residual in X, Y and Z."""
        return {method: rms(residual) for method, residual in self.residuals_uv.items()}

    def summary(self) -> dict[str, Any]:
        """Return the recording's row of ``aiqp.csv``. What could not be measured is None or NaN."""
        late, qrs_rms = self.average.late, rms(self.average.qrs_uv)
        row: dict[str, Any] = {"record": self.average.name, "beats": self.average.beats}
        row |= {name: getattr(late, name, np.nan) for name in ("noise_uv", "qrsd_ms", "rms40_uv", "las40_ms")}
        row["late_criteria"] = late.criteria_met if late else None
        for pattern, divisor in (("aiqp_{}_{}_uv", 1.0), ("ratio_{}_{}", qrs_rms)):
            for method, values in self.aiqp_uv.items():
                row |= {
                    pattern.format(method, a): float(b) for a, b in zip(LEADS, values / divisor, strict=True)
                }
        return row | {"leads": self.average.source, "warning": "; ".join(self.warnings)}

    def waveforms(self) -> pd.DataFrame:
        """Return the averaged beat with time from QRS onset, and the residuals, which are NaN outside it."""
        average = self.average
        length = average.leads_uv.shape[1]
        columns = {"time_ms": (np.arange(length) - average.onset) * 1000 / average.fs}
        columns |= {f"{lead}_uv": values for lead, values in zip(LEADS, average.leads_uv, strict=True)}
        columns["filtered_uv"] = average.late.magnitude_uv if average.late else np.full(length, np.nan)
        margins = (average.onset, length - average.offset)
        for method, residuals in self.residuals_uv.items():
            for lead, residual in zip(LEADS, residuals, strict=True):
                columns[f"residual_{method}_{lead}_uv"] = np.pad(residual, margins, constant_values=np.nan)
        return pd.DataFrame(columns)


def summary_table(summaries: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return ``aiqp.csv``, from each result's `AiqpResult.summary`."""
    table = pd.DataFrame(summaries)
    decimals = {name: 6 if name.startswith("ratio") else 4 for name in table}
    return table.astype({"beats": "Int64", "late_criteria": "Int64"}).round(decimals)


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
