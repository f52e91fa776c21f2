"""Strips as sources. A strip's findings narrow down each beat's class, and a detector places the beats."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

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


class Span(NamedTuple):
    """A part of a recording, and the state of its frames, such as `UNSURE`."""

    start: float
    stop: float
    state: int


# The R peaks, and the spans that are not `KNOWN`, all in the leads' samples.
FoundPeaks = tuple[np.ndarray, list[Span]]
# Takes leads, their rate and what is said of them.
PeakFinder = Callable[[Sequence[Sliceable], float, frozenset[str]], FoundPeaks]

# Of a longer strip, the rest is not trained on.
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
# The class that some beat must have, if the strip has this finding.
_PROMISES = {"pac": "S", "pvc": "V"}


def strip_sources(strips: Sequence[Strip], find_peaks: PeakFinder, finder_name: str) -> list[Source]:
    """Return a source for each strip. ``finder_name`` tells the cache which detector this is."""
    settings = {"kind": "strips", "peaks": finder_name, "findings": [strip.statements for strip in strips]}
    files = [strip.path for strip in strips]
    return cached_sources(settings, files, lambda: [_read(strip, find_peaks) for strip in strips])


def strip_leads(strip: Strip) -> list[Lead]:
    """Read the ECG leads that have the rate of the first."""
    leads = read_recording(strip.path, needs_amplitude=False).ecg_leads()
    return [lead for lead in leads if lead.fs == leads[0].fs]


def allowed_classes(findings: frozenset[str]) -> np.ndarray:
    """Return the mask of the classes that a beat may have in a strip with these findings."""
    besides_n = "".join(_ALLOWS.get(finding, "") for finding in findings)
    return class_mask("N" + besides_n)


def allowed_rhythms(findings: frozenset[str]) -> np.ndarray:
    """Return the mask of the rhythms that a strip with these findings may be in."""
    named = findings & {"afib", "aflutter"}
    if named:
        return rhythm_mask(*named)
    if findings & {"unknown", "paced"}:
        return rhythm_mask(*RHYTHMS)
    if findings & {"other", "svt"}:
        return rhythm_mask("other", "aflutter")
    return rhythm_mask("other")


def _read(strip: Strip, find_peaks: PeakFinder) -> Source:
    leads = strip_leads(strip)
    fs = leads[0].fs
    findings = strip.statements
    samples, spans = find_peaks(leads, fs, findings)
    signal, peaks = pooled_leads(leads, fs, samples, _LONGEST_S)
    peaks = peaks[peaks < signal.shape[1]]

    frames = new_frames(signal, KNOWN)
    for start, stop, state in spans:
        mark_frames(frames, start * POOL_RATE / round(fs), stop * POOL_RATE / round(fs), state)

    return Source(
        signal=signal,
        peaks=peaks,
        classes=np.broadcast_to(allowed_classes(findings), (len(peaks), len(CLASSES))),
        rhythms=np.broadcast_to(allowed_rhythms(findings), (len(peaks), len(RHYTHMS))),
        present=class_mask(_PROMISES.get(finding, "") for finding in findings),
        frames=frames,
    )
