"""Give a scenario a signal, from the beats of the European ST-T excerpts in qtdb and of one PTB record.

One patient's real beats are spliced into the scenario's rhythm, with the V beats of a patient who has some. Pacing
spikes or recorded electrode motion are then added. Signals are in QRS heights, not in mV.
"""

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
from ecgnets.simulate import SimulatedECG
from ecgnets.simulate.rhythms import Event
from ecgnets.simulate.splice import splice_leads

FS = POOL_RATE
_PATIENTS = "sele0104 sele0107 sele0110 sele0112 sele0121 sele0124 sele0166 sele0203 sele0603 sele0604"
# A pacing spike comes so long before the R peak.
_SPIKE_BEFORE_S = 0.04
# In QRS heights.
_SPIKE_HEIGHT = 1.5
# A monitor's low-pass filter turns a spike into ringing.
_MONITOR_CUTOFF_HZ = 52
# The ringing lasts so long on each side of the spike.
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
    records = find_records(f"qtdb/{name}" for name in _PATIENTS.split())
    return [annotated_source(record) for record in records]


@cache
def _twelve_lead_patient() -> Source:
    """Return the PTB record. Its beats are model-labelled: all N, at the single-lead detector's peaks."""
    leads = read_recording(fetch_record("ptbdb", "s0010_re", ())).leads[:12]
    fs = leads[0].fs
    duration_s = len(leads[0]) / fs
    signal, peaks = pooled_leads(leads, fs, detect_r_peaks(leads[1], fs), duration_s)
    return Source(
        signal=signal,
        peaks=peaks,
        classes=np.tile(class_mask("N"), (len(peaks), 1)),
        rhythms=np.tile(rhythm_mask("other"), (len(peaks), 1)),
        present=class_mask(""),
        frames=new_frames(signal),
    )


def build(scenario: Scenario, case: int) -> Built:
    """Return a recording of the scenario, which is always the same for a ``case``.

    Each case is another patient, or the same with other beats. Unless the scenario sets the number of leads, cases
    alternate between one and two.
    """
    rng = np.random.default_rng([case, *scenario.name.encode()])
    n_leads = scenario.leads or 1 + case % 2
    events = scenario.events(rng)
    spliced = None
    while spliced is None:
        spliced = _try_to_splice(events, n_leads, rng)

    signal = spliced.signal
    labels = spliced.labels
    if scenario.spikes:
        _add_spikes(signal, spliced.samples, scenario.spikes)
        labels = np.full(len(labels), "Q")
    if scenario.motion_db is not None:
        _add_motion(signal, scenario.motion_db, rng)

    beat_events = [event for event in events if event.label]
    fibrillating = np.array([event.atria == "fibrillation" for event in beat_events])
    return Built(signal, spliced.samples, labels, fibrillating)


def _try_to_splice(events: list[Event], n_leads: int, rng: np.random.Generator) -> SimulatedECG | None:
    """Draw patients, and set their beats in this rhythm. Return None if the beats that were drawn do not serve."""
    patients = _two_lead_patients()
    patient = _twelve_lead_patient() if n_leads > 2 else patients[rng.integers(len(patients))]
    v_donors = [donor for donor in patients if len(lone_v_beats(donor))]
    v_donor = v_donors[rng.integers(len(v_donors))]

    own_beats = donation(patient, rng, n_leads)
    beats = with_foreign_v(*own_beats, v_donor, lone_v_beats(v_donor), rng, subtle_share=0)
    seed = int(rng.integers(2**32))
    return splice_leads(beats.signal, FS, beats.peaks, beats.labels, events, seed)


def _add_spikes(signal: np.ndarray, peaks: np.ndarray, recorder: str) -> None:
    """Add a pacing spike before each beat, in place. It rings on a monitor, and is one sample on a Holter."""
    reach = round(_RINGING_S * FS)
    lags = np.arange(-reach, reach + 1)
    if recorder == "monitor":
        low_passed = np.sinc(2 * _MONITOR_CUTOFF_HZ * lags / FS)
        shape = low_passed * np.kaiser(len(lags), beta=2)
    else:
        shape = np.where(lags == 0, 1.0, 0.0)
    spike_samples = peaks - round(_SPIKE_BEFORE_S * FS)
    signal[:, spike_samples[:, None] + lags] += _SPIKE_HEIGHT * shape


@cache
def _motion() -> np.ndarray:
    """Return nstdb's electrode motion as ``(channels, samples)``, with a mean deviation of 1 within a second."""
    channels, fs = recorded_noise("em", half=1)
    noise = np.stack([resample(channel, fs, FS) for channel in channels])
    seconds = noise.reshape(len(noise), -1, FS)
    return noise / seconds.std(axis=2).mean(axis=1, keepdims=True)


def _add_motion(signal: np.ndarray, snr_db: float, rng: np.random.Generator) -> None:
    """Add a random stretch of electrode motion to the middle half of the signal, in place."""
    length = signal.shape[1] // 2
    noise_start = rng.integers(_motion().shape[1] - length)
    noise = _motion()[: len(signal), noise_start : noise_start + length]
    # Without the line between its ends, it begins and ends with no step.
    noise = noise - np.linspace(noise[:, 0], noise[:, -1], length, axis=1)

    gain = _NOISE_AT_6_DB * 10 ** ((6 - snr_db) / 20)
    start = length // 2
    signal[:, start : start + length] += gain * noise
