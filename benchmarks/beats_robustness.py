"""R-peak detection on mitdb, clean and in noise, and how far labels change when the signal is altered.

``python -m benchmarks.beats_robustness [RECORD_OR_SET ...]`` prints the tables of docs/beats.md.
"""

import sys
import warnings
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ecgnets import EcgnetsWarning, detect_r_peaks, label_beats
from ecgnets.beats.ec57 import match_beats, measures, tally
from ecgnets.beats.holter.find import find_beats
from ecgnets.beats.holter.runners import shipped_runners
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.simulate.noise import add_noise

Change = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


def with_sine(amplitude_mv: float, frequency_hz: float) -> Change:
    return lambda x, fs: (x + amplitude_mv * np.sin(2 * np.pi * frequency_hz * np.arange(len(x)) / fs), fs)


def resampled(rate: int) -> Change:
    return lambda x, fs: (
        resample_poly(x, *Fraction(rate, round(fs)).as_integer_ratio(), padtype="edge"),
        rate,
    )


CHANGES: dict[str, Change] = {
    "Inverted": lambda x, fs: (-x, fs),
    "Wander, 1 mV at 0.3 Hz": with_sine(1.0, 0.3),
    "Hum, 0.5 mV at 50 Hz": with_sine(0.5, 50),
    "Hum, 0.5 mV at 60 Hz": with_sine(0.5, 60),
    **{f"Resampled to {rate} Hz": resampled(rate) for rate in (100, 250, 1000)},
}


def print_detection(records: list[AnnotatedRecord]) -> None:
    """Each lead gets its own channel of the noise."""
    noises, noise_fs = recorded_noise("em", half=1)
    detect = shipped_runners().detect
    detectors: dict[str, Callable[[list[np.ndarray], float], np.ndarray]] = {
        "All leads": lambda leads, fs: find_beats(leads, fs, detect)[0],
        "One lead": lambda leads, fs: find_beats(leads[:1], fs, detect)[0],
        "`detect_r_peaks`": lambda leads, fs: detect_r_peaks(leads[0], fs),
    }
    print(f"| Signal | {' | '.join(detectors)} |\n|---|---|---|---|")
    for snr_db in (None, 12, 6, 0):
        counts = np.zeros((len(detectors), 6, 6), int)
        for record in records:
            leads = [lead[:] for lead in record.leads]
            reference = record.reference
            if snr_db is not None:
                leads = [
                    add_noise(lead, reference.fs, reference.samples, noise, noise_fs, snr_db)
                    for lead, noise in zip(leads, noises, strict=False)
                ]
            for own, detector in zip(counts, detectors.values(), strict=True):
                samples = detector(leads, reference.fs)
                own += tally(reference, samples, np.zeros(len(samples), int))
        found = measures(counts, "QRS")
        cells = (
            f"{100 * se:.2f} / {100 * pp:.2f}"
            for se, pp in zip(found["sensitivity"], found["positive_predictivity"], strict=True)
        )
        name = "As recorded" if snr_db is None else f"Electrode motion at {snr_db} dB"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_agreement(records: list[AnnotatedRecord]) -> None:
    """A beat that is found in only one of the two signals counts as changed."""
    shares: dict[str, list[float]] = {name: [] for name in CHANGES}
    for record in records:
        signal = record.lead[:]
        fs = record.lead.fs
        before = label_beats(signal, fs)
        for name, change in CHANGES.items():
            after = label_beats(*change(signal, fs))
            partners = match_beats(before.time_s, after.time_s, fs=1)
            paired = partners >= 0
            same = (before.labels[partners[paired]] == after.labels[paired]).sum()
            shares[name].append(same / (len(before) + len(after) - paired.sum()))
    print("\n| Change | Labels unchanged, mean | Worst record |\n|---|---|---|")
    for name, values in shares.items():
        print(f"| {name} | {np.mean(values):.2%} | {min(values):.2%} ({records[np.argmin(values)].name}) |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", EcgnetsWarning)
    chosen = find_records(sys.argv[1:] or ["DS1", "DS2", "paced"])
    print_detection(chosen)
    print_agreement(chosen)
