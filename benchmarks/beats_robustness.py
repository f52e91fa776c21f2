"""R-peak detection on mitdb, clean and in noise, and how far labels change when the signal is altered.

``python -m benchmarks.beats_robustness [RECORD_OR_SET ...]`` prints the tables of docs/beats.md.
"""

import sys
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ecgnets import detect_r_peaks, label_beats
from ecgnets.beats.ec57 import match_beats, measures, tally
from ecgnets.datamodules.beat_examples import motion_noise
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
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
    noise, noise_fs = motion_noise(half=1)
    print("| Signal | Sensitivity | Positive predictivity |\n|---|---|---|")
    for snr_db in (None, 12, 6, 0):
        counts = np.zeros((6, 6), int)
        for record in records:
            signal, reference = record.lead[:], record.reference
            if snr_db is not None:
                signal = add_noise(signal, reference.fs, reference.samples, noise, noise_fs, snr_db)
            samples = detect_r_peaks(signal, reference.fs)
            counts += tally(reference, samples, np.zeros(len(samples), int))
        found = measures(counts, "QRS")
        name = "As recorded" if snr_db is None else f"Electrode motion at {snr_db} dB"
        print(f"| {name} | {found['sensitivity']:.2%} | {found['positive_predictivity']:.2%} |")


def print_agreement(records: list[AnnotatedRecord]) -> None:
    """A beat that is found in only one of the two signals counts as changed."""
    shares: dict[str, list[float]] = {name: [] for name in CHANGES}
    for record in records:
        signal, fs = record.lead[:], record.lead.fs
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
    chosen = find_records(sys.argv[1:] or ["DS1", "DS2", "paced"])
    print_detection(chosen)
    print_agreement(chosen)
