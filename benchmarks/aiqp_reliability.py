"""How well the AIQP indices repeat, and whether they rise with a burst, on the PTB records: for docs/aiqp.md.

    python -m benchmarks.aiqp_reliability

It prints the quality of the averages, the rank correlation of the indices of each record's two halves, the share of
leads whose index rises when a simulated burst is added to every beat, and how far NARX depends on its seed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ecgnets.aiqp.measurement import measure_averages, residuals_of
from ecgnets.aiqp.orders import METHODS
from ecgnets.aiqp.qrs import AveragedQrs, average_qrs, rms
from ecgnets.aiqp.settings import Settings
from ecgnets.aiqp.study import ptb
from ecgnets.io import read_recording
from ecgnets.io.physionet import fetch_record
from ecgnets.signal import detect_r_peaks
from ecgnets.simulate.potentials import potential

# For each method, its index in µV as (records, leads).
Indices = dict[str, np.ndarray]
# For each heading of the table, a figure for each method.
Columns = dict[str, dict[str, float]]

FS = 1000
SEEDS = 5
SETTINGS = Settings()
BURST_MV = 0.02
# A burst reaches so many samples to each side of the R peak.
BURST_REACH = 20


def average(leads_mv: np.ndarray) -> AveragedQrs:
    return average_qrs(read_recording(leads_mv, fs=FS), SETTINGS)


def indices_of(cohort: list[AveragedQrs]) -> Indices:
    results = measure_averages(cohort, SETTINGS)
    indices = {}
    for method in METHODS:
        indices[method] = np.array([result.aiqp_uv[method] for result in results])
    return indices


def steepness(lead: np.ndarray) -> float:
    return np.percentile(np.abs(np.diff(lead)), 99)


def with_bursts(leads_mv: np.ndarray, size_is_peak: bool, rng: np.random.Generator) -> np.ndarray:
    """Draw a burst for each lead, and add it to every QRS. `BURST_MV` is its peak, or else its RMS."""
    lags = np.arange(-BURST_REACH, BURST_REACH + 1)
    bursts = np.stack([potential("burst", lags / FS, BURST_MV, rng) for _ in leads_mv])
    if size_is_peak:
        bursts *= BURST_MV / np.abs(bursts).max(axis=1, keepdims=True)

    steepest_lead = max(leads_mv, key=steepness)
    peaks = detect_r_peaks(steepest_lead, FS)
    has_room = (peaks >= BURST_REACH) & (peaks < leads_mv.shape[1] - BURST_REACH)
    changed = leads_mv.copy()
    for peak in peaks[has_room]:
        changed[:, peak + lags] += bursts
    return changed


def print_averages(cohort: list[AveragedQrs], is_healthy: list[bool]) -> None:
    """Print the beats and the noise of the averages, and the filtered QRS duration of the healthy subjects."""
    table = pd.DataFrame([vars(qrs.late) | {"beats": qrs.beats} for qrs in cohort])
    extent = ["min", "median", "max"]

    n_noisy = (table["noise_uv"] > SETTINGS.noise_target_uv).sum()
    print(f"{len(cohort)} records, {n_noisy} above the noise target")
    print(table[["beats", "noise_uv"]].agg(extent).round(2).to_string())

    healthy_qrs_ms = table.loc[is_healthy, "qrsd_ms"]
    n_plausible = healthy_qrs_ms.between(70, 130).sum()
    print(f"{len(healthy_qrs_ms)} healthy, {n_plausible} from 70 to 130 ms")
    print(healthy_qrs_ms.agg(extent).to_string())


def correlations_of_halves(signals: list[np.ndarray]) -> Columns:
    """Return for each lead the rank correlation, over the records, of the first half's index with the second's."""
    halves = [np.array_split(signal, 2, axis=1) for signal in signals]
    of_first = indices_of([average(first) for first, _ in halves])
    of_second = indices_of([average(second) for _, second in halves])

    columns = {}
    for lead, lead_name in enumerate("XYZ"):
        by_method = {}
        for method in METHODS:
            by_method[method] = spearmanr(of_first[method][:, lead], of_second[method][:, lead]).statistic
        columns[f"Spearman {lead_name}"] = by_method
    return columns


def shares_raised(signals: list[np.ndarray], untouched: Indices) -> Columns:
    """Return the share of all leads whose index rises with a burst, for both meanings of the burst's size."""
    rng = np.random.default_rng(0)
    columns = {}
    for size in ("RMS", "peak"):
        cohort = [average(with_bursts(signal, size == "peak", rng)) for signal in signals]
        injected = indices_of(cohort)
        by_method = {method: (injected[method] > untouched[method]).mean() for method in METHODS}
        columns[f"raised by 20 µV {size}"] = by_method
    return columns


def print_seed_variation(cohort: list[AveragedQrs], at_seed_zero: np.ndarray) -> None:
    """Print the coefficient of variation of each lead's NARX index between seeds."""
    by_seed = [at_seed_zero]
    for seed in range(1, SEEDS):
        residuals = residuals_of("narx", cohort, SETTINGS.orders["narx"], replace(SETTINGS, seed=seed))
        by_seed.append(np.array([rms(residual) for residual in residuals]))
    variation = np.std(by_seed, axis=0, ddof=1) / np.mean(by_seed, axis=0)
    median = np.median(variation)
    print(f"NARX between {SEEDS} seeds: CV {median:.1%} in the median, {variation.max():.1%} at most")


def main() -> None:
    signals = []
    is_healthy = []
    for name in ptb.RECORDS:
        recording = read_recording(fetch_record("ptbdb", name, ()))
        signals.append(np.stack([recording.lead(lead_name)[:] for lead_name in "xyz"]))
        is_healthy.append(ptb.HEALTHY in ptb.groups_of(recording.comments))
    cohort = [average(signal) for signal in signals]
    print_averages(cohort, is_healthy)

    untouched = indices_of(cohort)
    columns = correlations_of_halves(signals) | shares_raised(signals, untouched)
    print(pd.DataFrame(columns).round(3).to_string())
    print_seed_variation(cohort, untouched["narx"])


if __name__ == "__main__":
    main()
