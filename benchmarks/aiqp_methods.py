"""Compare the five AIQP methods on potentials of known shape and size, injected into real complexes.

    python -m benchmarks.aiqp_methods [--choose-rbf]

Every third PTB patient serves to choose the RBF order, and the others for the comparison.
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

SIZES_UV = (5, 10, 20)
RBF_ORDERS = list(product((10, 15, 20, 25, 30, 35), (3, 4, 5, 6, 8, 10)))
# A Gaussian of 4 ms passes half the power at 33 Hz, and a tenth of the amplitude at 85 Hz.
SMOOTHING_MS = 4


def load(for_choosing: bool) -> list[AveragedQrs]:
    patients = sorted({name.split("/")[0] for name in ptb.RECORDS})
    names = [name for name in ptb.RECORDS if (name.split("/")[0] in patients[::3]) == for_choosing]
    return [average_qrs(read_recording(fetch_record("ptbdb", name, ())), Settings()) for name in names]


def with_potentials(average: AveragedQrs, potentials: np.ndarray) -> AveragedQrs:
    """Add to both successive averages too: a potential that is in every beat is in every average."""
    added = np.pad(potentials, [(0, 0), (average.onset, average.leads_uv.shape[1] - average.offset)])
    assert average.successive_uv is not None
    return replace(average, leads_uv=average.leads_uv + added, successive_uv=average.successive_uv + added)


def smoothed(average: AveragedQrs) -> AveragedQrs:
    leads = gaussian_filter1d(average.leads_uv, SMOOTHING_MS * average.fs / 1000)
    return replace(
        average, leads_uv=leads, successive_uv=gaussian_filter1d(average.successive_uv, SMOOTHING_MS)
    )


def compare(method: str, by_lead: tuple[Order, ...], cohort: list[AveragedQrs]) -> pd.DataFrame:
    """Return a row for each shape and size."""

    def fit(averages: list[AveragedQrs]) -> list[np.ndarray]:
        return residuals_of(method, averages, by_lead, Settings())

    untouched = fit(cohort)
    rows = []
    leakage = np.median([rms(left) for left in fit([smoothed(average) for average in cohort])])
    for shape, size in product(SHAPES, SIZES_UV):
        # The same draws for every method and size.
        rng = np.random.default_rng(0)
        added = [potentials_within_qrs(shape, size, a.offset - a.onset, a.fs, rng) for a in cohort]
        injected = fit(list(map(with_potentials, cohort, added)))
        rows.append({"shape": shape, "size": size, "leakage": leakage} | judge(added, untouched, injected))
    return pd.DataFrame(rows)


def judge(
    added: list[np.ndarray], untouched: list[np.ndarray], injected: list[np.ndarray]
) -> dict[str, float]:
    shares = []
    correlations = []
    for potentials, before, after in zip(added, untouched, injected, strict=True):
        shares += list(((after - before) * potentials).sum(1) / np.square(potentials).sum(1))
        correlations += [np.corrcoef(p, left)[0, 1] for p, left in zip(potentials, after, strict=True)]
    indices = np.array([rms(left) for left in untouched + injected])
    is_injected = np.arange(len(indices)) >= len(untouched)
    return {
        "recovered": float(np.median(shares)),
        "correlation": float(np.median(correlations)),
        "auc": float(np.mean([area_under_roc(lead, is_injected) for lead in indices.T])),
        "untouched": float(np.median(indices[~is_injected])),
    }


def choose_rbf() -> None:
    cohort = load(for_choosing=True)
    table = pd.concat({order: compare("rbf", (order,) * 3, cohort) for order in RBF_ORDERS})
    means = table.groupby(level=[0, 1])[["auc", "recovered", "correlation", "leakage"]].mean()
    print(f"{len(cohort)} records; centres and width in ms, best first")
    print(means.sort_values("auc", ascending=False).round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--choose-rbf", action="store_true", help="rank RBF orders instead")
    if parser.parse_args().choose_rbf:
        return choose_rbf()
    cohort = load(for_choosing=False)
    table = pd.concat({method: compare(method, DEFAULT_ORDERS[method], cohort) for method in METHODS})
    table = table.rename_axis(["method", None]).reset_index("method")
    print(f"{len(cohort)} records, with simulated potentials\n\nµV")
    print(table.groupby("method", sort=False)[["leakage", "untouched"]].first().round(1).to_string())
    for measure in ("recovered", "correlation", "auc"):
        print(f"\n{measure}")
        print(table.pivot_table(measure, "method", ["shape", "size"], sort=False).round(2).to_string())


if __name__ == "__main__":
    main()
