"""Simulated sources: real patients' beats in drawn rhythms, and drawn ventricular flutter.

A spliced source takes its normal beats from one patient, and its V beats mostly from another, since few patients have
any. `ecgnets.simulate.splice` sets them in a drawn rhythm. Some sources then get the changes of a fast rate, and a few
get a pacemaker's spikes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.datamodules.holter.donors import (
    SUBTLE_V_SHARE,
    Donation,
    can_donate,
    donation,
    lone_v_beats,
    with_foreign_v,
)
from ecgnets.datamodules.holter.sources import (
    FLUTTER,
    POOL_RATE,
    Source,
    class_mask,
    in_qrs_heights,
    mark_frames,
    new_frames,
)
from ecgnets.simulate.brief_rhythms import draw_brief_rhythm
from ecgnets.simulate.rhythms import Event
from ecgnets.simulate.sampling import log_uniform
from ecgnets.simulate.splice import splice_leads
from ecgnets.simulate.ventricular_flutter import ventricular_flutter

# Raised with each change to the drawn rhythms, so that no cache holds the old ones.
RECIPE = 5
_BEATS = 130
# A donor may have too little sinus rhythm, so there are this many attempts for each source that is wanted.
_ATTEMPTS = 3
_RHYTHM_OF_ATRIA = {"fibrillation": "afib", "flutter": "aflutter"}
_FLUTTER_S = (2.5, 60)

# So often a patient with V beats takes another's all the same.
_FOREIGN_V_SHARE = 0.7
# A subtle V beat is known by the normal ones beside it. With more than this share of V, a stretch may have none.
_MOSTLY_V = 0.3

# The share of the sources that are paced, and the range of their intervals.
_PACED_SHARE = 0.025
_PACED_RR_S = (0.55, 1.2)
# The time from a spike to its R peak.
_SPIKE_LEAD_S = (0.03, 0.08)
# The logarithm of a spike's height, which is from a half to 2.5 times the QRS's.
_LOG_SPIKE_HEIGHT = (-0.7, 0.9)
# A spike rings behind a low-pass filter in this range, for so long to either side.
_SPIKE_CUTOFF_HZ = (35, 70)
_RINGING_S = 0.06
# The shape of the Kaiser window that damps the ringing.
_RINGING_DAMPING = (1, 6)

# In this share of the sources a fast rate changes the beats.
_STRAINED_SHARE = 0.6
# The change is full below the first interval and gone above the second, by the median of so many.
_STRAIN_RR_S = (0.42, 0.62)
_STRAIN_BEATS = 5
# Its deviation in each lead: of the logarithm of the size,
_STRAIN_GAIN = 0.3
# and of the ST level, in QRS heights.
_STRAIN_ST = 0.3
# From the R peak: the ST level begins to move, has moved, begins to return, and is back.
_ST_SHIFT_S = (0.025, 0.06, 0.14, 0.22)

# A source, and its `lone_v_beats`.
_VDonor = tuple[Source, np.ndarray]


def spliced_sources(groups: Sequence[Sequence[Source]], count: int, rng: np.random.Generator) -> list[Source]:
    """Return up to ``count`` sources. Each group gives as many donors as each other, if it has sinus rhythm."""
    donor_groups = [list(filter(can_donate, group)) for group in groups]
    donor_groups = [group for group in donor_groups if group]
    if not donor_groups:
        return []
    v_donors = _v_donors(donor_groups)

    sources: list[Source] = []
    for attempt in range(_ATTEMPTS * count):
        group = donor_groups[attempt % len(donor_groups)]
        patient = group[rng.integers(len(group))]
        source = _draw_source(patient, v_donors, rng)
        if source is not None:
            sources.append(source)
        if len(sources) == count:
            break
    return sources


def with_flutter(source: Source, rng: np.random.Generator) -> Source:
    """Replace a part of the source, or all of it, with ventricular flutter or fibrillation."""
    n_leads, n_samples = source.signal.shape
    length = min(round(log_uniform(rng, *_FLUTTER_S) * POOL_RATE), n_samples)
    start = int(rng.integers(n_samples - length + 1))
    stop = start + length

    signal = source.signal.copy()
    signal[:, start:stop] = ventricular_flutter(n_leads, length, POOL_RATE, rng)
    frames = source.frames.copy()
    mark_frames(frames, start, stop, FLUTTER)

    kept = (source.peaks < start) | (source.peaks > stop)
    return replace(
        source,
        signal=signal,
        frames=frames,
        peaks=source.peaks[kept],
        classes=source.classes[kept],
        rhythms=source.rhythms[kept],
    )


def _v_donors(groups: list[list[Source]]) -> list[_VDonor]:
    donors = []
    for group in groups:
        for source in group:
            beats = lone_v_beats(source)
            if len(beats):
                donors.append((source, beats))
    return donors


def _draw_source(patient: Source, v_donors: list[_VDonor], rng: np.random.Generator) -> Source | None:
    """Set a few minutes of the patient in a drawn rhythm. Return None if they hold too little sinus rhythm."""
    donated = donation(patient, rng)
    ventricular = bool(v_donors)
    is_paced = ventricular and rng.random() < _PACED_SHARE
    events = _paced_rhythm(rng) if is_paced else draw_brief_rhythm(rng, _BEATS, ventricular)

    if ventricular and (rng.random() < _FOREIGN_V_SHARE or not donated.has_enough_v_beats):
        v_share = np.mean([event.label == "V" for event in events])
        subtle_share = 0 if v_share > _MOSTLY_V else SUBTLE_V_SHARE
        donor, v_beats = v_donors[rng.integers(len(v_donors))]
        donated = with_foreign_v(*donated, donor, v_beats, rng, subtle_share)
    return _splice(donated, events, is_paced, rng)


def _paced_rhythm(rng: np.random.Generator) -> list[Event]:
    """Return a fixed rate. A pacemaker's complexes begin in a ventricle, so V beats stand in for them."""
    rr_s = rng.uniform(*_PACED_RR_S)
    return [Event(rr_s, "V", "none")] * _BEATS


def _splice(
    donated: Donation, events: list[Event], is_paced: bool, rng: np.random.Generator
) -> Source | None:
    seed = int(rng.integers(2**63))
    spliced = splice_leads(donated.signal, POOL_RATE, donated.peaks, donated.labels, events, seed)
    if spliced is None:
        return None

    peaks = spliced.samples.astype(float)
    signal = in_qrs_heights(spliced.signal, peaks)
    classes = spliced.labels[:, None] == np.array(CLASSES)
    if len(peaks) > 1 and rng.random() < _STRAINED_SHARE:
        _add_strain(signal, spliced.samples, rng)
    if is_paced:
        _add_spikes(signal, spliced.samples, rng)
        classes[:] = class_mask("Q")

    rhythm_names = [_RHYTHM_OF_ATRIA.get(event.atria, "other") for event in events if event.label]
    rhythms = np.array(rhythm_names)[:, None] == np.array(RHYTHMS)
    return Source(signal, peaks, classes, rhythms, present=class_mask(""), frames=new_frames(signal))


def _add_spikes(signal: np.ndarray, peaks: np.ndarray, rng: np.random.Generator) -> None:
    """Put a spike before each peak, of the size of a QRS or so, and of either sign in each lead."""
    reach = round(_RINGING_S * POOL_RATE)
    lags = np.arange(-reach, reach + 1)
    cutoff_hz = rng.uniform(*_SPIKE_CUTOFF_HZ)
    damping = np.kaiser(len(lags), rng.uniform(*_RINGING_DAMPING))
    shape = np.sinc(2 * cutoff_hz * lags / POOL_RATE) * damping

    signs = rng.choice([-1, 1], len(signal))
    heights = signs * np.exp(rng.uniform(*_LOG_SPIKE_HEIGHT, len(signal)))
    tips = peaks - round(rng.uniform(*_SPIKE_LEAD_S) * POOL_RATE)
    signal[:, tips[:, None] + lags] += heights[:, None, None] * shape


def _add_strain(signal: np.ndarray, peaks: np.ndarray, rng: np.random.Generator) -> None:
    """Change the size of the QRS and shift the ST segment, as a tachycardia does. That does not make its beats V."""
    n_leads, n_samples = signal.shape
    recent_rr_s = running_median(np.gradient(peaks) / POOL_RATE, _STRAIN_BEATS)
    beat_strain = np.asarray(np.interp(recent_rr_s, _STRAIN_RR_S, (1, 0)))

    log_gains = rng.normal(0, _STRAIN_GAIN, (n_leads, 1))
    sample_strain = np.interp(np.arange(n_samples), peaks, beat_strain)
    signal *= np.exp(log_gains * sample_strain)

    lags = np.arange(round(_ST_SHIFT_S[-1] * POOL_RATE))
    shape = np.interp(lags / POOL_RATE, _ST_SHIFT_S, (0, 1, 1, 0))
    st_shifts = rng.normal(0, _STRAIN_ST, (n_leads, 1, 1))
    signal[:, peaks[:, None] + lags] += st_shifts * beat_strain[:, None] * shape
