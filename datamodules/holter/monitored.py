"""Alarms in intensive care, malignant rhythms and long sinus rhythm, as sources.

The first two have no label for any beat. A detector places the beats, `plain_labels` labels those that it can,
and the experts' verdicts and rhythm marks narrow down the rest.
"""

import warnings
from collections.abc import Sequence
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
    MarkedRhythm,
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
# An excerpt is fast if most intervals are shorter than this: a rate over 120.
_FAST_RR_S = 0.5
# In vfdb, so near a mark the rhythm may still be the other one.
_MARK_DOUBT_S = 0.3


def obtainable_databases() -> list[str]:
    """Return those of `MONITORED` that are in the data folder or can be downloaded, and warn of the others."""
    obtainable = []
    for name, fetch in zip(MONITORED, (alarms, vfdb_records, sinus_records), strict=True):
        try:
            fetch("train")
        except EcgnetsError as error:
            message = f"Training goes on without {name}, which the shipped model learnt from. {error}"
            warnings.warn(message, EcgnetsWarning, stacklevel=2)
        else:
            obtainable.append(name)
    return obtainable


def monitored_sources(database: str, find_peaks: PeakFinder, finder_name: str) -> list[Source]:
    """Return the training records of one of `MONITORED`. ``finder_name`` tells the cache which detector this is."""
    settings = {"kind": database, "peaks": finder_name}
    if database == "challenge-2015":
        sounded = alarms("train")
        paths = [alarm.path for alarm in sounded]
        return cached_sources(
            settings, paths, lambda: [_alarm_source(alarm, find_peaks) for alarm in sounded]
        )
    if database == "vfdb":
        paths = vfdb_records("train")
        return cached_sources(settings, paths, lambda: _vfdb_sources(paths, find_peaks))
    return [_sinus_source(path) for path in sinus_records("train")]


def _sinus_source(path: Path) -> Source:
    """Return an annotated record that is known to hold no fibrillation or flutter."""
    source = annotated_source(AnnotatedRecord(path.name, path))
    return replace(source, rhythms=np.broadcast_to(rhythm_mask("other"), source.rhythms.shape))


def _excerpt(
    leads: Sequence[Lead], start_s: float, end_s: float, find_peaks: PeakFinder
) -> tuple[Source, np.ndarray]:
    """Return a part of a recording with its plain labels, and which of its beats are unlike the usual one."""
    fs = leads[0].fs
    part = slice(round(start_s * fs), round(end_s * fs))
    signals = [np.array(lead[part], np.float32) for lead in leads]
    for signal in signals:
        bridge_dead_stretches(signal, fs)
    spikes_by_lead = [remove_spikes(signal, fs) for signal in signals]
    spikes = np.sort(np.concatenate(spikes_by_lead))

    samples, spans = find_peaks(signals, fs, frozenset())
    pooled, peaks = pooled_leads(signals, fs, samples, end_s - start_s)
    frames = new_frames(pooled)
    for start, stop, state in spans:
        mark_frames(frames, start * POOL_RATE / fs, stop * POOL_RATE / fs, state)

    labels = plain_labels(pooled, peaks, spikes * POOL_RATE / fs)
    source = Source(pooled, peaks, labels.classes, labels.rhythms, present=class_mask(""), frames=frames)
    return source, labels.is_unlike


def _frames_between(source: Source, start_s: float, end_s: float) -> np.ndarray:
    """Return a view, through which the frames can be changed."""
    first = round(max(start_s, 0) * POOL_RATE / POOL_FRAME)
    stop = round(max(end_s, 0) * POOL_RATE / POOL_FRAME)
    return source.frames[first:stop]


def _beats_between(source: Source, start_s: float, end_s: float) -> np.ndarray:
    return (source.peaks > start_s * POOL_RATE) & (source.peaks < end_s * POOL_RATE)


def _alarm_source(alarm: Alarm, find_peaks: PeakFinder) -> Source:
    """Return the minutes before an alarm, with what the experts' verdict says of its last seconds."""
    leads = read_recording(alarm.path, needs_amplitude=False).ecg_leads()
    source, is_unlike = _excerpt(leads, ALARM_S - _EXCERPT_S, ALARM_S + _AFTER_ALARM_S, find_peaks)
    # From the start of the excerpt.
    alarm_s = _EXCERPT_S
    cause_s = alarm_s - CAUSE_S

    if alarm.true and alarm.kind == "Asystole":
        # The lack of beats here is a pause, and no noise.
        frames = _frames_between(source, cause_s, alarm_s)
        frames[frames == UNSURE] = READABLE
    if alarm.kind in _VENTRICULAR_ALARMS:
        may_be_the_cause = is_unlike & _beats_between(source, cause_s, alarm_s + 1)
        _apply_ventricular_verdict(source, alarm, may_be_the_cause)
    return source


def _apply_ventricular_verdict(source: Source, alarm: Alarm, may_be_the_cause: np.ndarray) -> None:
    """Label the runs of unlike beats before a ventricular alarm, in place."""
    if alarm.true:
        source.frames[source.frames == UNSURE] = UNKNOWN

    # A false alarm of flutter is often a true tachycardia, so its runs stay open.
    may_be_ventricular = alarm.true or alarm.kind == "Ventricular_Flutter_Fib"
    if may_be_ventricular and _is_fast(source):
        # The commonest complex may be the tachycardia's, so no plain label holds.
        source.classes[:] = True
    elif alarm.true:
        _label_runs(source, may_be_the_cause, "V")
    elif not may_be_ventricular:
        _label_runs(source, may_be_the_cause, "NSFQ")


def _label_runs(source: Source, beats: np.ndarray, classes: str) -> None:
    for first, stop in runs_of(beats):
        if stop - first >= _FEWEST_IN_A_RUN:
            source.classes[first:stop] = class_mask(classes)


def _is_fast(source: Source) -> bool:
    """Tell whether most intervals are short. With no intervals, the rhythm may be too fast to show beats."""
    return len(source.peaks) < 2 or np.median(np.diff(source.peaks)) < _FAST_RR_S * POOL_RATE


def _vfdb_sources(paths: Sequence[Path], find_peaks: PeakFinder) -> list[Source]:
    """Cut each record into excerpts, and label those by its rhythm marks."""
    sources = []
    for path in paths:
        leads = read_recording(path, needs_amplitude=False).ecg_leads()
        duration_s = len(leads[0]) / leads[0].fs
        marked = marked_rhythms(path, duration_s)
        for start_s in range(0, int(duration_s) - _EXCERPT_S + 1, _EXCERPT_S):
            source, _ = _excerpt(leads, start_s, start_s + _EXCERPT_S, find_peaks)
            _apply_rhythm_marks(source, marked, start_s)
            sources.append(source)
            # The malignant rhythms are few, and are drawn twice as often.
            if (source.frames == FLUTTER).any():
                sources.append(source)
    return sources


def _apply_rhythm_marks(source: Source, marked: list[MarkedRhythm], excerpt_start_s: float) -> None:
    """Set an excerpt's frames and labels in place. The plain labels hold in sinus rhythm alone."""
    is_sinus = np.zeros(len(source.peaks), bool)
    is_ventricular = np.zeros(len(source.peaks), bool)
    source.frames[source.frames == UNSURE] = UNKNOWN
    for rhythm in marked:
        start_s = rhythm.start_s - excerpt_start_s
        end_s = rhythm.end_s - excerpt_start_s
        inner_frames = _frames_between(source, start_s + _MARK_DOUBT_S, end_s - _MARK_DOUBT_S)
        if rhythm.mark in VENTRICULAR_MARKS:
            _frames_between(source, start_s, end_s)[:] = UNKNOWN
            # Nearly all the tachycardias here are too fast for their beats to be told apart.
            inner_frames[:] = FLUTTER
            is_ventricular |= _beats_between(source, start_s, end_s)
        elif rhythm.mark == "(NOISE":
            inner_frames[:] = UNKNOWN
        elif rhythm.mark == "(ASYS":
            inner_frames[:] = READABLE
        elif rhythm.mark in SINUS_MARKS:
            inner_frames[inner_frames == UNKNOWN] = READABLE
            is_sinus |= _beats_between(source, start_s, end_s)

    source.classes[~is_sinus] = True
    source.classes[is_ventricular] = class_mask("V")
    source.rhythms[~is_sinus] = True
