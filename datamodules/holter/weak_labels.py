"""Strips as sources. A strip's findings narrow down each beat's class, and a detector places the beats."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.datamodules.holter.sources import (
    KNOWN,
    POOL_RATE,
    Source,
    cached_sources,
    class_mask,
    mark_frames,
    new_frames,
    pooled_leads,
    rhythm_mask,
)
from ecgnets.datamodules.strips.public import Strip
from ecgnets.io import read_recording
from ecgnets.io.lead import Lead
from ecgnets.signal.pieces import Sliceable

# The R peaks, and the spans that are not `KNOWN` as (start, stop, state), all in the leads' samples.
FoundPeaks = tuple[np.ndarray, list[tuple[float, float, int]]]
# Takes leads, their rate and what is said of them.
PeakFinder = Callable[[Sequence[Sliceable], float, frozenset[str]], FoundPeaks]

_LONGEST_S = 600
# The classes that each finding allows besides N. Annotators call no beat S in fibrillation and flutter.
_ALLOWS = {
    "afib": "V",
    "aflutter": "V",
    "pac": "S",
    "svt": "S",
    "pvc": "VF",
    "paced": "VFQ",
    "other": "SVFQ",
    "unknown": "SVFQ",
}
_PROMISES = {"pac": "S", "pvc": "V"}


def strip_sources(strips: Sequence[Strip], find_peaks: PeakFinder, finder_name: str) -> list[Source]:
    """Return a source for each strip. ``finder_name`` tells the cache which detector this is."""
    settings = {"kind": "strips", "peaks": finder_name, "findings": [strip.statements for strip in strips]}
    return cached_sources(
        settings, [strip.path for strip in strips], lambda: [_read(s, find_peaks) for s in strips]
    )


def strip_leads(strip: Strip) -> list[Lead]:
    leads = read_recording(strip.path, needs_amplitude=False).ecg_leads()
    return [lead for lead in leads if lead.fs == leads[0].fs]


def allowed_classes(findings: frozenset[str]) -> np.ndarray:
    return class_mask("N" + "".join(_ALLOWS.get(finding, "") for finding in findings))


def allowed_rhythms(findings: frozenset[str]) -> np.ndarray:
    if named := [name for name in RHYTHMS[1:] if name in findings]:
        return rhythm_mask(*named)
    if findings & {"unknown", "paced"}:
        return rhythm_mask(*RHYTHMS)
    return rhythm_mask("other", "aflutter") if findings & {"other", "svt"} else rhythm_mask("other")


def _read(strip: Strip, find_peaks: PeakFinder) -> Source:
    leads = strip_leads(strip)
    findings = strip.statements
    samples, spans = find_peaks(leads, leads[0].fs, findings)
    signal, peaks = pooled_leads(leads, leads[0].fs, samples, _LONGEST_S)
    peaks = peaks[peaks < signal.shape[1]]
    frames = new_frames(signal, KNOWN)
    for start, stop, state in spans:
        mark_frames(frames, *(edge * POOL_RATE / round(leads[0].fs) for edge in (start, stop)), state)
    classes = np.broadcast_to(allowed_classes(findings), (len(peaks), len(CLASSES)))
    rhythms = np.broadcast_to(allowed_rhythms(findings), (len(peaks), len(RHYTHMS)))
    return Source(
        signal, peaks, classes, rhythms, class_mask(_PROMISES.get(name, "") for name in findings), frames
    )
