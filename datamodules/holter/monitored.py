"""Alarms in intensive care, malignant rhythms and long sinus rhythm, as sources.

The first two have no label for any beat. A detector places the beats, `plain_labels` labels those that it can,
and the experts' verdicts and rhythm marks narrow down the rest.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.holter.annotated import annotated_source
from ecgnets.datamodules.holter.monitors import (
    ALARM_S,
    CAUSE_S,
    SINUS_MARKS,
    VENTRICULAR_MARKS,
    Alarm,
    alarms,
    marked_rhythms,
    sinus_records,
    vfdb_records,
)
from ecgnets.datamodules.holter.plain_labels import plain_labels
from ecgnets.datamodules.holter.sources import (
    FLUTTER,
    POOL_FRAME,
    POOL_RATE,
    READABLE,
    UNKNOWN,
    UNSURE,
    Source,
    cached_sources,
    class_mask,
    mark_frames,
    new_frames,
    pooled_leads,
    rhythm_mask,
)
from ecgnets.datamodules.holter.weak_labels import PeakFinder
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.lead import Lead
from ecgnets.signal.quality import bridge_dead_stretches, runs_of
from ecgnets.signal.spikes import remove_spikes

# Each database's part of the batches' monitored time.
MONITORED = {"challenge-2015": 0.55, "vfdb": 0.28, "qtdb_sinus": 0.17}
# Short enough for the patient's usual beat to stay the same.
_EXCERPT_S = 150
# An alarm's excerpt goes on so long after it, where the record does.
_AFTER_ALARM_S = 30
# So many unlike beats on end are the run that an alarm is about, or the artefact that was taken for one.
_FEWEST_IN_A_RUN = 3
_VENTRICULAR_ALARMS = ("Ventricular_Tachycardia", "Ventricular_Flutter_Fib")
# In vfdb, so near a mark the rhythm may still be the other one.
_MARK_DOUBT_S = 0.3


def obtainable_databases() -> list[str]:
    """Return those of `MONITORED` that are in the data folder or can be downloaded, and warn of the others."""
    found = []
    for name, fetch in zip(MONITORED, (alarms, vfdb_records, sinus_records), strict=True):
        try:
            fetch("train")
        except EcgnetsError as error:
            message = f"Training goes on without {name}, which the shipped model learnt from. {error}"
            warnings.warn(message, EcgnetsWarning, stacklevel=2)
        else:
            found.append(name)
    return found


def monitored_sources(database: str, find_peaks: PeakFinder, finder_name: str) -> list[Source]:
    """Return the training records of one of `MONITORED`. ``finder_name`` tells the cache which detector this is."""
    settings = {"kind": database, "peaks": finder_name}
    if database == "challenge-2015":
        sounded = alarms("train")
        return cached_sources(
            settings,
            [alarm.path for alarm in sounded],
            lambda: [_alarm_source(a, find_peaks) for a in sounded],
        )
    if database == "vfdb":
        paths = vfdb_records("train")
        return cached_sources(
            settings,
            paths,
            lambda: [source for path in paths for source in _marked_sources(path, find_peaks)],
        )
    return [_sinus_source(path) for path in sinus_records("train")]


def _sinus_source(path: Path) -> Source:
    source = annotated_source(AnnotatedRecord(path.name, path))
    return replace(source, rhythms=np.broadcast_to(rhythm_mask("other"), source.rhythms.shape))


def _excerpt(
    leads: Sequence[Lead], start_s: float, end_s: float, find_peaks: PeakFinder
) -> tuple[Source, np.ndarray]:
    """Return a part of a recording with its plain labels, and which of its beats are unlike the usual one."""
    fs = leads[0].fs
    signals = [np.array(lead[round(start_s * fs) : round(end_s * fs)], np.float32) for lead in leads]
    for signal in signals:
        bridge_dead_stretches(signal, fs)
    spikes = np.sort(np.concatenate([remove_spikes(signal, fs) for signal in signals]))
    samples, spans = find_peaks(signals, fs, frozenset())
    pooled, peaks = pooled_leads(signals, fs, samples, end_s - start_s)
    frames = new_frames(pooled)
    for start, stop, state in spans:
        mark_frames(frames, start * POOL_RATE / fs, stop * POOL_RATE / fs, state)
    classes, rhythms, unlike = plain_labels(pooled, peaks, spikes * POOL_RATE / fs)
    return Source(pooled, peaks, classes, rhythms, class_mask(""), frames), unlike


def _frames_between(source: Source, start_s: float, end_s: float) -> np.ndarray:
    """A view, through which the frames can be changed."""
    first, stop = (round(max(edge, 0) * POOL_RATE / POOL_FRAME) for edge in (start_s, end_s))
    return source.frames[first:stop]


def _beats_between(source: Source, start_s: float, end_s: float) -> np.ndarray:
    return (source.peaks > start_s * POOL_RATE) & (source.peaks < end_s * POOL_RATE)


def _alarm_source(alarm: Alarm, find_peaks: PeakFinder) -> Source:
    leads = read_recording(alarm.path, needs_amplitude=False).ecg_leads()
    source, unlike = _excerpt(leads, ALARM_S - _EXCERPT_S, ALARM_S + _AFTER_ALARM_S, find_peaks)
    cause_s = _EXCERPT_S - CAUSE_S
    if alarm.true and alarm.kind == "Asystole":
        frames = _frames_between(source, cause_s, _EXCERPT_S)
        frames[frames == UNSURE] = READABLE
    if alarm.kind not in _VENTRICULAR_ALARMS:
        return source

    # A false alarm of flutter is often a true tachycardia.
    may_be_ventricular = alarm.true or alarm.kind == "Ventricular_Flutter_Fib"
    if alarm.true:
        source.frames[source.frames == UNSURE] = UNKNOWN
    if may_be_ventricular and _is_fast(source):
        # The commonest complex may be the tachycardia's.
        source.classes[:] = True
    elif alarm.true or not may_be_ventricular:
        for first, stop in runs_of(unlike & _beats_between(source, cause_s, _EXCERPT_S + 1)):
            if stop - first >= _FEWEST_IN_A_RUN:
                source.classes[first:stop] = class_mask("V" if alarm.true else "NSFQ")
    return source


def _is_fast(source: Source) -> bool:
    """Whether most intervals are those of a rate over 120."""
    return len(source.peaks) < 2 or np.median(np.diff(source.peaks)) < POOL_RATE / 2


def _marked_sources(path: Path, find_peaks: PeakFinder) -> Iterator[Source]:
    leads = read_recording(path, needs_amplitude=False).ecg_leads()
    duration_s = len(leads[0]) / leads[0].fs
    marked = marked_rhythms(path, duration_s)
    for start_s in range(0, int(duration_s) - _EXCERPT_S + 1, _EXCERPT_S):
        source, _ = _excerpt(leads, start_s, start_s + _EXCERPT_S, find_peaks)
        in_sinus = np.zeros(len(source.peaks), bool)
        ventricular = np.zeros(len(source.peaks), bool)
        source.frames[source.frames == UNSURE] = UNKNOWN
        for rhythm in marked:
            span = rhythm.start_s - start_s, rhythm.end_s - start_s
            frames = _frames_between(source, span[0] + _MARK_DOUBT_S, span[1] - _MARK_DOUBT_S)
            if rhythm.mark in VENTRICULAR_MARKS:
                # Nearly all the tachycardias here are too fast for their beats to be told apart.
                _frames_between(source, *span)[:] = UNKNOWN
                frames[:] = FLUTTER
                ventricular |= _beats_between(source, *span)
            elif rhythm.mark == "(NOISE":
                frames[:] = UNKNOWN
            elif rhythm.mark == "(ASYS":
                frames[:] = READABLE
            elif rhythm.mark in SINUS_MARKS:
                frames[frames == UNKNOWN] = READABLE
                in_sinus |= _beats_between(source, *span)
        source.classes[~in_sinus] = True
        source.classes[ventricular] = class_mask("V")
        source.rhythms[~in_sinus] = True
        yield source
        # The malignant rhythms are few, and are drawn twice as often.
        if (source.frames == FLUTTER).any():
            yield source
