"""How well the AIQP indices repeat, and whether they rise with a burst, on the PTB records.

python -m benchmarks.aiqp_reliability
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

FS = 1000
SEEDS = 5
SETTINGS = Settings()


def average(leads_mv: np.ndarray) -> AveragedQrs:
    return average_qrs(read_recording(leads_mv, fs=FS), SETTINGS)


def indices(cohort: list[AveragedQrs]) -> dict[str, np.ndarray]:
    results = measure_averages(cohort, SETTINGS)
    return {method: np.array([result.aiqp_uv[method] for result in results]) for method in METHODS}


def with_bursts(leads_mv: np.ndarray, by_peak: bool, rng: np.random.Generator) -> np.ndarray:
    """Add to every QRS one burst a lead, whose RMS, or else whose peak, is 20 µV."""
    lags = np.arange(-20, 21)
    bursts = np.stack([potential("burst", lags / FS, 0.02, rng) for _ in leads_mv])
    if by_peak:
        bursts *= 0.02 / np.abs(bursts).max(1, keepdims=True)
    peaks = detect_r_peaks(max(leads_mv, key=lambda lead: np.percentile(np.abs(np.diff(lead)), 99)), FS)
    changed = leads_mv.copy()
    for peak in peaks[(peaks >= 20) & (peaks < leads_mv.shape[1] - 20)]:
        changed[:, peak + lags] += bursts
    return changed


def main() -> None:
    recordings = [read_recording(fetch_record("ptbdb", name, ())) for name in ptb.RECORDS]
    signals = [np.stack([recording.lead(name)[:] for name in "xyz"]) for recording in recordings]
    cohort = list(map(average, signals))
    late = pd.DataFrame([vars(one.late) | {"beats": one.beats} for one in cohort])
    healthy = late[[ptb.HEALTHY in ptb.groups_of(recording.comments) for recording in recordings]]
    print(
        f"{len(cohort)} records, {(late['noise_uv'] > SETTINGS.noise_target_uv).sum()} above the noise target"
    )
    print(late[["beats", "noise_uv"]].agg(["min", "median", "max"]).round(2).to_string())
    print(f"{len(healthy)} healthy, {healthy['qrsd_ms'].between(70, 130).sum()} from 70 to 130 ms")
    print(healthy["qrsd_ms"].agg(["min", "median", "max"]).to_string())

    untouched = indices(cohort)
    rng = np.random.default_rng(0)
    first, second = (
        indices([average(np.array_split(x, 2, axis=1)[half]) for x in signals]) for half in (0, 1)
    )
    table = {
        f"Spearman {lead}": {m: spearmanr(first[m][:, i], second[m][:, i]).statistic for m in METHODS}
        for i, lead in enumerate("XYZ")
    }
    for size, by_peak in (("RMS", False), ("peak", True)):
        raised = indices([average(with_bursts(signal, by_peak, rng)) for signal in signals])
        table[f"raised by 20 µV {size}"] = {m: (raised[m] > untouched[m]).mean() for m in METHODS}
    print(pd.DataFrame(table).round(3).to_string())

    by_seed = [untouched["narx"]]
    for seed in range(1, SEEDS):
        residuals = residuals_of("narx", cohort, SETTINGS.orders["narx"], replace(SETTINGS, seed=seed))
        by_seed.append(np.array([rms(residual) for residual in residuals]))
    variation = np.std(by_seed, axis=0, ddof=1) / np.mean(by_seed, axis=0)
    print(
        f"NARX between {SEEDS} seeds: CV {np.median(variation):.1%} in the median, {variation.max():.1%} at most"
    )


if __name__ == "__main__":
    main()
