"""Simulated sources: real patients' beats in drawn rhythms, and drawn ventricular flutter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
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
from ecgnets.simulate.splice import splice_leads
from ecgnets.simulate.ventricular_flutter import ventricular_flutter

# Raised with each change to the drawn rhythms, so that no cache holds the old ones.
RECIPE = 5
_BEATS = 130
_LEADS = 2
_DONATED_BEATS = 150
_FEWEST_BEATS = 70
_RHYTHM_OF = {"fibrillation": "afib", "flutter": "aflutter"}
_V = CLASSES.index("V")
# The samples that are taken around a foreign V beat, which must be free of the next beat.
_V_BEFORE = round(0.2 * POOL_RATE)
_V_AFTER = round(0.7 * POOL_RATE)
_FOREIGN_V_SHARE = 0.7
_SUBTLE_V_SHARE = 0.25
# A subtle V beat is known by the normal ones beside it. With more than this share of V, a stretch may have none.
_MOSTLY_V = 0.3
# The share of the sources that are paced, the range of their intervals, and of the time from a spike to its peak.
_PACED_SHARE = 0.025
_PACED_RR_S = (0.55, 1.2)
_SPIKE_LEAD_S = (0.03, 0.08)
# A spike rings behind a low-pass filter in this range, for so long to either side.
_SPIKE_CUTOFF_HZ = (35, 70)
_RINGING_S = 0.06
# In this share of the sources a fast rate changes the beats, from not at all to fully between these intervals.
_STRAINED_SHARE = 0.6
_STRAIN_RR_S = (0.42, 0.62)
# The deviations of that change in each lead: of the logarithm of its size, and of its ST level in QRS heights.
_STRAIN_GAIN = 0.3
_STRAIN_ST = 0.3
# From the R peak: the ST level begins to move, has moved, begins to return, and is back.
_ST_SHIFT_S = (0.025, 0.06, 0.14, 0.22)
_ATTEMPTS = 3
_FLUTTER_S = (2.5, 60)


def spliced_sources(groups: Sequence[Sequence[Source]], count: int, rng: np.random.Generator) -> list[Source]:
    """Return up to ``count`` sources. Each group gives as many donors as each other, if it has sinus rhythm."""
    groups = [usable for group in groups if (usable := [source for source in group if _can_donate(source)])]
    with_v = [(source, beats) for group in groups for source in group if len(beats := lone_v_beats(source))]
    sources: list[Source] = []
    for attempt in range(_ATTEMPTS * count if groups else 0):
        group = groups[attempt % len(groups)]
        signal, peaks, labels = donation(group[rng.integers(len(group))], rng)
        paced = bool(with_v) and rng.random() < _PACED_SHARE
        events = _paced_rhythm(rng) if paced else draw_brief_rhythm(rng, _BEATS, bool(with_v))
        own_v = ((labels == "V") & (np.diff(peaks, append=0) > _V_AFTER)).sum() > 2
        if with_v and (rng.random() < _FOREIGN_V_SHARE or not own_v):
            mostly_v = np.mean([event.label == "V" for event in events]) > _MOSTLY_V
            donor, beats = with_v[rng.integers(len(with_v))]
            subtle_share = 0 if mostly_v else _SUBTLE_V_SHARE
            signal, peaks, labels = with_foreign_v(signal, peaks, labels, donor, beats, rng, subtle_share)
        if source := _splice(signal, peaks, labels, events, paced, rng):
            sources.append(source)
        if len(sources) == count:
            break
    return sources


def with_flutter(source: Source, rng: np.random.Generator) -> Source:
    """Replace a part of the source, or all of it, with ventricular flutter or fibrillation."""
    signal = source.signal.copy()
    frames = source.frames.copy()
    length = min(round(np.exp(rng.uniform(*np.log(_FLUTTER_S))) * POOL_RATE), signal.shape[1])
    start = int(rng.integers(signal.shape[1] - length + 1))
    signal[:, start : start + length] = ventricular_flutter(len(signal), length, POOL_RATE, rng)
    mark_frames(frames, start, start + length, FLUTTER)
    kept = (source.peaks < start) | (source.peaks > start + length)
    beats = {name: getattr(source, name)[kept] for name in ("peaks", "classes", "rhythms")}
    return replace(source, signal=signal, frames=frames, **beats)


def _labels(source: Source) -> np.ndarray:
    """The class of each beat whose class is sure, and which is not in fibrillation or flutter."""
    sure = (source.classes.sum(axis=1) == 1) & (source.rhythms[:, 0] | source.classes[:, _V])
    return np.where(sure, np.array(CLASSES)[source.classes.argmax(axis=1)], "Q")


def _can_donate(source: Source) -> bool:
    return bool((_labels(source) == "N").sum() > 5)


def lone_v_beats(source: Source) -> np.ndarray:
    """Return the peaks of the V beats whose T wave is free of the next beat."""
    room = (np.diff(source.peaks, append=0) > _V_AFTER) & (source.peaks > 2 * _V_BEFORE)
    return source.peaks[(_labels(source) == "V") & room]


def donation(
    source: Source, rng: np.random.Generator, leads: int = _LEADS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A few minutes of up to so many leads. A short strip is repeated."""
    first = rng.integers(max(len(source.peaks) - _DONATED_BEATS, 0) + 1)
    peaks = source.peaks[first : first + _DONATED_BEATS]
    labels = _labels(source)[first : first + _DONATED_BEATS]
    start = int(peaks[0])
    stop = int(peaks[-1])
    signal = source.signal[rng.permutation(len(source.signal))[:leads], start:stop].astype(np.float32)
    repeats = -(-_FEWEST_BEATS // (len(peaks) - 1))
    peaks = (peaks[:-1] - start + (stop - start) * np.arange(repeats)[:, None]).ravel()
    # The beat at a seam is made of two halves.
    labels = np.tile(np.append("Q", labels[1:-1]) if len(labels) > _FEWEST_BEATS else labels[:-1], repeats)
    if repeats > 1:
        signal -= np.linspace(0, signal[:, -1] - signal[:, 0], signal.shape[1], axis=1)
    return np.tile(signal, repeats), peaks, labels


def with_foreign_v(
    signal: np.ndarray,
    peaks: np.ndarray,
    labels: np.ndarray,
    donor: Source,
    beats: np.ndarray,
    rng: np.random.Generator,
    subtle_share: float = _SUBTLE_V_SHARE,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Append another patient's V beats, seen from other angles, larger or smaller and wider or narrower."""
    first = rng.integers(len(beats))
    chosen = beats[(first + np.arange(4)) % len(beats)]
    pace = rng.uniform(0.72, 1.08)
    places = np.round(chosen[:, None] + pace * np.arange(-_V_BEFORE, _V_AFTER)).astype(int)
    waves = donor.signal[:, places.clip(0, donor.signal.shape[1] - 1).ravel()].astype(np.float32)
    views = rng.normal(size=(len(signal), len(waves)))
    views *= np.exp(rng.normal(0, 0.35, (len(signal), 1))) / np.linalg.norm(views, axis=1, keepdims=True)
    foreign = views @ waves
    if rng.random() < subtle_share and (normal := peaks[labels == "N"][1:]).size:
        # A focus near the conduction system gives a complex that is much like the patient's own.
        places = np.round(rng.choice(normal, len(chosen))[:, None] + pace * np.arange(-_V_BEFORE, _V_AFTER))
        own = signal[:, places.astype(int).clip(0, signal.shape[1] - 1).ravel()]
        foreign = rng.uniform(0.35, 0.6) * foreign + rng.uniform(0.4, 1, (len(own), 1)) * own
    added = signal.shape[1] + _V_BEFORE + (_V_BEFORE + _V_AFTER) * np.arange(len(chosen))
    labels = np.append(np.where(labels == "V", "Q", labels)[:-1], ["Q", *"V" * len(chosen)])
    return np.hstack([signal, foreign]), np.append(peaks, added), labels


def _paced_rhythm(rng: np.random.Generator) -> list[Event]:
    """A pacemaker's complexes begin in a ventricle, so V beats stand in for them."""
    return [Event(rng.uniform(*_PACED_RR_S), "V", "none")] * _BEATS


def _add_spikes(signal: np.ndarray, peaks: np.ndarray, rng: np.random.Generator) -> None:
    """Put a spike before each peak, of the size of a QRS or so, and of either sign in each lead."""
    reach = round(_RINGING_S * POOL_RATE)
    lags = np.arange(-reach, reach + 1)
    shape = np.sinc(2 * rng.uniform(*_SPIKE_CUTOFF_HZ) * lags / POOL_RATE) * np.kaiser(
        len(lags), rng.uniform(1, 6)
    )
    heights = rng.choice([-1, 1], len(signal)) * np.exp(rng.uniform(-0.7, 0.9, len(signal)))
    tips = peaks - round(rng.uniform(*_SPIKE_LEAD_S) * POOL_RATE)
    signal[:, tips[:, None] + lags] += heights[:, None, None] * shape


def _add_strain(signal: np.ndarray, peaks: np.ndarray, rng: np.random.Generator) -> None:
    """A tachycardia changes the size of the QRS and shifts the ST segment. That does not make its beats V."""
    recent_s = running_median(np.gradient(peaks) / POOL_RATE, 5)
    strain = np.asarray(np.interp(recent_s, _STRAIN_RR_S, (1, 0)))
    clock = np.arange(signal.shape[1])
    gains = rng.normal(0, _STRAIN_GAIN, (len(signal), 1))
    signal *= np.exp(gains * np.interp(clock, peaks, strain))
    lags = np.arange(round(_ST_SHIFT_S[-1] * POOL_RATE))
    shape = np.interp(lags / POOL_RATE, _ST_SHIFT_S, (0, 1, 1, 0))
    shifts = rng.normal(0, _STRAIN_ST, (len(signal), 1, 1))
    signal[:, peaks[:, None] + lags] += shifts * strain[:, None] * shape


def _splice(
    signal: np.ndarray,
    peaks: np.ndarray,
    labels: np.ndarray,
    events: list[Event],
    paced: bool,
    rng: np.random.Generator,
) -> Source | None:
    spliced = splice_leads(signal, POOL_RATE, peaks, labels, events, int(rng.integers(2**63)))
    if spliced is None:
        return None
    new_peaks = spliced.samples.astype(float)
    pooled = in_qrs_heights(spliced.signal, new_peaks)
    classes = spliced.labels[:, None] == np.array(CLASSES)
    if len(new_peaks) > 1 and rng.random() < _STRAINED_SHARE:
        _add_strain(pooled, spliced.samples, rng)
    if paced:
        _add_spikes(pooled, spliced.samples, rng)
        classes[:] = class_mask("Q")
    names = np.array([_RHYTHM_OF.get(event.atria, "other") for event in events if event.label])
    rhythms = names[:, None] == np.array(RHYTHMS)
    return Source(pooled, new_peaks, classes, rhythms, class_mask(""), new_frames(pooled))
