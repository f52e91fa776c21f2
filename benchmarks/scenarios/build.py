"""Give a scenario a signal, from the beats of the European ST-T excerpts in qtdb and of one PTB record."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.scenarios.grid import Scenario
from ecgnets import detect_r_peaks, read_recording
from ecgnets.datamodules.beat_records import find_records
from ecgnets.datamodules.holter.annotated import annotated_source
from ecgnets.datamodules.holter.donors import donation, lone_v_beats, with_foreign_v
from ecgnets.datamodules.holter.sources import (
    POOL_RATE,
    Source,
    class_mask,
    new_frames,
    pooled_leads,
    rhythm_mask,
)
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.io.physionet import fetch_record
from ecgnets.signal.filters import resample
from ecgnets.simulate.splice import splice_leads

FS = POOL_RATE
_PATIENTS = "sele0104 sele0107 sele0110 sele0112 sele0121 sele0124 sele0166 sele0203 sele0603 sele0604"
_SPIKE_BEFORE_S = 0.04
_SPIKE_HEIGHT = 1.5
_MONITOR_CUTOFF_HZ = 52
_RINGING_S = 0.05
# At 6 dB, as nstdb has it, the noise's deviation within a second is this share of the QRS.
_NOISE_AT_6_DB = 0.3


@dataclass(frozen=True)
class Built:
    """``signal`` is ``(leads, samples)`` at `FS`. The other arrays are the truth, with an entry for each beat."""

    signal: np.ndarray
    samples: np.ndarray
    labels: np.ndarray
    fibrillating: np.ndarray


@cache
def _two_lead_patients() -> list[Source]:
    return [annotated_source(record) for record in find_records(f"qtdb/{name}" for name in _PATIENTS.split())]


@cache
def _twelve_lead_patient() -> Source:
    """Its beats are model-labelled: all N, at the single-lead detector's peaks."""
    leads = read_recording(fetch_record("ptbdb", "s0010_re", ())).leads[:12]
    fs = leads[0].fs
    signal, peaks = pooled_leads(leads, fs, detect_r_peaks(leads[1], fs), len(leads[0]) / fs)
    classes = np.tile(class_mask("N"), (len(peaks), 1))
    rhythms = np.tile(rhythm_mask("other"), (len(peaks), 1))
    return Source(signal, peaks, classes, rhythms, class_mask(""), new_frames(signal))


def build(scenario: Scenario, case: int) -> Built:
    """Each case is another patient, or the same with other beats. Cases alternate between one lead and two."""
    rng = np.random.default_rng([case, *scenario.name.encode()])
    patients = _two_lead_patients()
    with_v = [patient for patient in patients if len(lone_v_beats(patient))]
    leads = scenario.leads or 1 + case % 2
    events = scenario.events(rng)
    spliced = None
    while spliced is None:
        patient = _twelve_lead_patient() if leads > 2 else patients[rng.integers(len(patients))]
        focus = with_v[rng.integers(len(with_v))]
        beats = with_foreign_v(
            *donation(patient, rng, leads), focus, lone_v_beats(focus), rng, subtle_share=0
        )
        spliced = splice_leads(beats[0], FS, beats[1], beats[2], events, int(rng.integers(2**32)))

    signal = spliced.signal
    labels = spliced.labels
    if scenario.spikes:
        _add_spikes(signal, spliced.samples, scenario.spikes)
        labels = np.full(len(labels), "Q")
    if scenario.motion_db is not None:
        _add_motion(signal, scenario.motion_db, rng)
    fibrillating = np.array([event.atria == "fibrillation" for event in events if event.label])
    return Built(signal, spliced.samples, labels, fibrillating)


def _add_spikes(signal: np.ndarray, samples: np.ndarray, recorder: str) -> None:
    lags = np.arange(-round(_RINGING_S * FS), round(_RINGING_S * FS) + 1)
    ringing = np.sinc(2 * _MONITOR_CUTOFF_HZ * lags / FS) * np.kaiser(len(lags), 2)
    shape = ringing if recorder == "monitor" else lags == 0
    signal[:, samples[:, None] - round(_SPIKE_BEFORE_S * FS) + lags] += _SPIKE_HEIGHT * shape


@cache
def _motion() -> np.ndarray:
    channels, fs = recorded_noise("em", half=1)
    noise = np.stack([resample(channel, fs, FS) for channel in channels])
    return noise / noise.reshape(len(noise), -1, FS).std(axis=2).mean(axis=1, keepdims=True)


def _add_motion(signal: np.ndarray, snr_db: float, rng: np.random.Generator) -> None:
    length = signal.shape[1] // 2
    start = rng.integers(_motion().shape[1] - length)
    noise = _motion()[: len(signal), start : start + length]
    noise = noise - np.linspace(noise[:, 0], noise[:, -1], length, axis=1)
    signal[:, length // 2 : length // 2 + length] += _NOISE_AT_6_DB * 10 ** ((6 - snr_db) / 20) * noise
