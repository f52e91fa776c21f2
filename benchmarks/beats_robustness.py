"""R-peak detection in noise, and how far labels change when the signal is altered: tables of docs/beats.md.

    python -m benchmarks.beats_robustness [RECORD_OR_SET ...]

The default is all 48 records of mitdb. The noise is the electrode motion of nstdb.
"""

import sys
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial

import numpy as np
from scipy.signal import resample_poly

from benchmarks.tables import print_headings, print_row
from ecgnets import EcgnetsWarning, LabelledBeats, detect_r_peaks, label_beats
from ecgnets.beats.ec57 import match_beats, measures, tally
from ecgnets.beats.holter.find import find_beats
from ecgnets.beats.holter.runners import shipped_runners
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.simulate.noise import add_noise

# It takes a lead in mV and its rate, and returns both.
Change = Callable[[np.ndarray, float], tuple[np.ndarray, float]]
# It takes the leads and their rate, and returns the R peaks.
Detector = Callable[[list[np.ndarray], float], np.ndarray]

SNRS_DB = (12, 6, 0)


def inverted(signal: np.ndarray, fs: float) -> tuple[np.ndarray, float]:
    return -signal, fs


def with_sine(
    signal: np.ndarray, fs: float, amplitude_mv: float, frequency_hz: float
) -> tuple[np.ndarray, float]:
    phases = 2 * np.pi * frequency_hz * np.arange(len(signal)) / fs
    return signal + amplitude_mv * np.sin(phases), fs


def resampled(signal: np.ndarray, fs: float, new_fs: int) -> tuple[np.ndarray, float]:
    ratio = Fraction(new_fs, round(fs))
    return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="edge"), new_fs


CHANGES: dict[str, Change] = {
    "Inverted": inverted,
    "Wander, 1 mV at 0.3 Hz": partial(with_sine, amplitude_mv=1.0, frequency_hz=0.3),
    "Hum, 0.5 mV at 50 Hz": partial(with_sine, amplitude_mv=0.5, frequency_hz=50),
    "Hum, 0.5 mV at 60 Hz": partial(with_sine, amplitude_mv=0.5, frequency_hz=60),
    "Resampled to 100 Hz": partial(resampled, new_fs=100),
    "Resampled to 250 Hz": partial(resampled, new_fs=250),
    "Resampled to 1000 Hz": partial(resampled, new_fs=1000),
}


def detectors_by_heading() -> dict[str, Detector]:
    """Return the shipped network on all leads and on the first, and the detector that needs no network."""
    network = shipped_runners().detect
    return {
        "All leads": lambda leads, fs: find_beats(leads, fs, network)[0],
        "One lead": lambda leads, fs: find_beats(leads[:1], fs, network)[0],
        "`detect_r_peaks`": lambda leads, fs: detect_r_peaks(leads[0], fs),
    }


@cache
def electrode_motion() -> tuple[np.ndarray, float]:
    """Return the half of nstdb's noise that was kept from training, and its rate."""
    return recorded_noise("em", half=1)


def leads_in_noise(record: AnnotatedRecord, snr_db: float | None) -> list[np.ndarray]:
    """Return the record's leads, each with its own channel of the noise. Without a ratio they are as recorded."""
    leads = [lead[:] for lead in record.leads]
    if snr_db is None:
        return leads
    noises, noise_fs = electrode_motion()
    reference = record.reference
    return [
        add_noise(lead, reference.fs, reference.samples, noise, noise_fs, snr_db)
        for lead, noise in zip(leads, noises, strict=False)
    ]


def detection_cell(tallies: list[np.ndarray]) -> str:
    """Return the gross sensitivity and positive predictivity in percent."""
    scores = measures(np.sum(tallies, axis=0), "QRS")
    return f"{100 * scores['sensitivity']:.2f} / {100 * scores['positive_predictivity']:.2f}"


def print_detection(records: list[AnnotatedRecord]) -> None:
    detectors = detectors_by_heading()
    print_headings("Signal", *detectors)
    for snr_db in (None, *SNRS_DB):
        tallies: dict[str, list[np.ndarray]] = {heading: [] for heading in detectors}
        for record in records:
            leads = leads_in_noise(record, snr_db)
            for heading, detect in detectors.items():
                peaks = detect(leads, record.reference.fs)
                # Only the places are scored, so any class will do.
                labels = np.zeros(len(peaks), int)
                tallies[heading].append(tally(record.reference, peaks, labels))
        words = "As recorded" if snr_db is None else f"Electrode motion at {snr_db} dB"
        print_row(words, *map(detection_cell, tallies.values()))


def unchanged_share(before: LabelledBeats, after: LabelledBeats) -> float:
    """Return the share of beats that keep their label. One that only one side has counts as changed."""
    # The rates may differ, so the beats are matched in seconds.
    partners = match_beats(before.time_s, after.time_s, fs=1)
    is_paired = partners >= 0
    is_unchanged = before.labels[partners[is_paired]] == after.labels[is_paired]
    n_in_either = len(before) + len(after) - is_paired.sum()
    return is_unchanged.sum() / n_in_either


def print_agreement(records: list[AnnotatedRecord]) -> None:
    shares_by_change: dict[str, list[float]] = {words: [] for words in CHANGES}
    for record in records:
        signal = record.lead[:]
        before = label_beats(signal, record.lead.fs)
        for words, change in CHANGES.items():
            changed_signal, changed_fs = change(signal, record.lead.fs)
            after = label_beats(changed_signal, changed_fs)
            shares_by_change[words].append(unchanged_share(before, after))

    print_headings("Change", "Labels unchanged, mean", "Worst record")
    for words, shares in shares_by_change.items():
        worst = np.argmin(shares)
        print_row(words, f"{np.mean(shares):.2%}", f"{shares[worst]:.2%} ({records[worst].name})")


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    records = find_records(sys.argv[1:] or ["DS1", "DS2", "paced"])
    print_detection(records)
    print()
    print_agreement(records)


if __name__ == "__main__":
    main()
