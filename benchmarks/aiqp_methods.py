"""Compare the five AIQP methods on simulated potentials in real complexes: a table of docs/aiqp.md.

    python -m benchmarks.aiqp_methods [--choose-rbf]

Each method is fitted to the averaged QRS of PTB records, as it is and with a known potential added. A good
method leaves the potential in its residual, and little else. Every third PTB patient serves to choose the RBF
order, and the others for the comparison.
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from ecgnets.aiqp.measurement import residuals_of
from ecgnets.aiqp.orders import DEFAULT_ORDERS, METHODS, Order
from ecgnets.aiqp.qrs import AveragedQrs, average_qrs, rms
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study import ptb
from ecgnets.aiqp.study.statistics import area_under_roc
from ecgnets.io import read_recording
from ecgnets.io.physionet import fetch_record
from ecgnets.simulate.potentials import SHAPES, potentials_within_qrs

# The RMS of a potential over its own duration.
SIZES_UV = (5, 10, 20)
RBF_CENTRES = (10, 15, 20, 25, 30, 35)
RBF_WIDTHS_MS = (3, 4, 5, 6, 8, 10)
# A Gaussian of 4 ms passes half the power at 33 Hz, and a tenth of the amplitude at 85 Hz.
SMOOTHING_MS = 4


def patient_of(record_name: str) -> str:
    return record_name.split("/")[0]


def load_cohort(for_choosing: bool) -> list[AveragedQrs]:
    """Return the averaged QRS of each record of the patients who choose the RBF order, or of the others."""
    patients = sorted({patient_of(name) for name in ptb.RECORDS})
    choosing_patients = patients[::3]

    cohort = []
    for name in ptb.RECORDS:
        is_for_choosing = patient_of(name) in choosing_patients
        if is_for_choosing == for_choosing:
            recording = read_recording(fetch_record("ptbdb", name, ()))
            cohort.append(average_qrs(recording, Settings()))
    return cohort


def draw_potentials(shape: str, size_uv: float, cohort: list[AveragedQrs]) -> list[np.ndarray]:
    """Return ``(leads, QRS samples)`` for each record. The draws are the same for every method and size."""
    rng = np.random.default_rng(0)
    potentials = []
    for average in cohort:
        qrs_length = average.offset - average.onset
        potentials.append(potentials_within_qrs(shape, size_uv, qrs_length, average.fs, rng))
    return potentials


def with_potentials(average: AveragedQrs, potentials: np.ndarray) -> AveragedQrs:
    """Add potentials to the QRS, and to both successive averages: what is in every beat is in every average."""
    assert average.successive_uv is not None
    samples_after = average.leads_uv.shape[1] - average.offset
    padded = np.pad(potentials, [(0, 0), (average.onset, samples_after)])
    return replace(average, leads_uv=average.leads_uv + padded, successive_uv=average.successive_uv + padded)


def smoothed(average: AveragedQrs) -> AveragedQrs:
    """Return the complex without its high frequencies. What a method finds in that is leakage of the QRS itself."""
    sigma = SMOOTHING_MS * average.fs / 1000
    return replace(
        average,
        leads_uv=gaussian_filter1d(average.leads_uv, sigma),
        successive_uv=gaussian_filter1d(average.successive_uv, sigma),
    )


def score_method(method: str, orders_by_lead: tuple[Order, ...], cohort: list[AveragedQrs]) -> pd.DataFrame:
    """Return a row for each shape and size, with the leakage in µV and what `score_residuals` gives."""

    def residuals(averages: list[AveragedQrs]) -> list[np.ndarray]:
        return residuals_of(method, averages, orders_by_lead, Settings())

    untouched = residuals(cohort)
    leaked = residuals([smoothed(average) for average in cohort])
    leakage_uv = np.median([rms(residual) for residual in leaked])

    rows = []
    for shape, size_uv in product(SHAPES, SIZES_UV):
        potentials = draw_potentials(shape, size_uv, cohort)
        injected = residuals(list(map(with_potentials, cohort, potentials)))
        scores = score_residuals(potentials, untouched, injected)
        rows.append({"shape": shape, "size": size_uv, "leakage": leakage_uv, **scores})
    return pd.DataFrame(rows)


def score_residuals(
    potentials: list[np.ndarray], untouched: list[np.ndarray], injected: list[np.ndarray]
) -> dict[str, float]:
    """Score the residuals without and with the potentials. Each list has ``(leads, samples)`` for each record.

    Returns:
        recovered: the median share of a potential that the residual gains, by least squares.
        correlation: the median correlation of a potential with the residual.
        auc: how well the index, the residual's RMS, tells injected from untouched; the mean of the leads.
        untouched: the median index without a potential, in µV.
    """
    recovered_shares = []
    correlations = []
    for added, before, after in zip(potentials, untouched, injected, strict=True):
        gained = after - before
        energies = np.square(added).sum(axis=1)
        recovered_shares.extend((gained * added).sum(axis=1) / energies)
        for potential, residual in zip(added, after, strict=True):
            correlations.append(np.corrcoef(potential, residual)[0, 1])

    indices_uv = np.array([rms(residual) for residual in untouched + injected])
    is_injected = np.arange(len(indices_uv)) >= len(untouched)
    auc_by_lead = [area_under_roc(of_lead, is_injected) for of_lead in indices_uv.T]
    return {
        "recovered": float(np.median(recovered_shares)),
        "correlation": float(np.median(correlations)),
        "auc": float(np.mean(auc_by_lead)),
        "untouched": float(np.median(indices_uv[~is_injected])),
    }


def print_rbf_ranking() -> None:
    """Rank the RBF orders by their mean AUC over all shapes and sizes."""
    cohort = load_cohort(for_choosing=True)
    by_order = {}
    for order in product(RBF_CENTRES, RBF_WIDTHS_MS):
        by_order[order] = score_method("rbf", (order, order, order), cohort)
    table = pd.concat(by_order, names=["centres", "width_ms", None])
    scores = table[["auc", "recovered", "correlation", "leakage"]]
    means = scores.groupby(["centres", "width_ms"]).mean().rename_axis([None, None])

    print(f"{len(cohort)} records; centres and width in ms, best first")
    print(means.sort_values("auc", ascending=False).round(3).to_string())


def print_comparison() -> None:
    """Score each method at its default orders."""
    cohort = load_cohort(for_choosing=False)
    by_method = [score_method(name, DEFAULT_ORDERS[name], cohort).assign(method=name) for name in METHODS]
    table = pd.concat(by_method)

    # These two are the same in all of a method's rows.
    without_potentials = table.groupby("method", sort=False)[["leakage", "untouched"]].first()
    print(f"{len(cohort)} records, with simulated potentials\n\nµV")
    print(without_potentials.round(1).to_string())

    for measure in ("recovered", "correlation", "auc"):
        cells = table.pivot_table(measure, index="method", columns=["shape", "size"], sort=False)
        print(f"\n{measure}")
        print(cells.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--choose-rbf", action="store_true", help="rank RBF orders instead")
    if parser.parse_args().choose_rbf:
        print_rbf_ranking()
    else:
        print_comparison()


if __name__ == "__main__":
    main()
