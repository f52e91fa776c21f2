"""Records with a label for each beat, as sources."""

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.rhythm_scoring import read_rhythms
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.holter.sources import (
    FLUTTER,
    POOL_RATE,
    UNSURE,
    Source,
    cached_sources,
    class_mask,
    mark_frames,
    new_frames,
    pooled_leads,
    rhythm_mask,
)
from ecgnets.io.annotations import read_annotations

# Of a longer record the rest is not trained on: a day of three leads takes 120 MB.
LONGEST_S = 48 * 3600
# Without rhythm marks, beats this near an S beat are not in fibrillation. But some annotators mark S in it too:
# where the intervals between normal beats change by more than this share, over so many, an S tells nothing.
_NEAR_S_BEAT = 3
_IRREGULAR = 0.09
_JUDGED_INTERVALS = 31
# No annotator leaves so long a pause unless the stretch could not be read, or was not annotated.
_LONGEST_PAUSE = 7 * POOL_RATE
_CLEARANCE = POOL_RATE // 4


def annotated_source(record: AnnotatedRecord) -> Source:
    """Return the record with all its ECG leads, or with the one that was asked for."""
    settings = {
        "kind": "annotated",
        "irregular": _IRREGULAR,
        "annotator": record.annotator,
        "leads": [lead.name for lead in record.leads],
    }
    return cached_sources(settings, record.files, lambda: [_read(record)])[0]


def _read(record: AnnotatedRecord) -> Source:
    reference = record.reference
    signal, peaks = pooled_leads(record.leads, record.lead.fs, reference.samples, LONGEST_S)
    classes = reference.classes[:, None] == np.arange(len(CLASSES))
    spans = read_rhythms(read_annotations(record.path, record.annotator, lead=record.lead))
    if spans is None:
        rhythms = np.ones((len(peaks), len(RHYTHMS)), bool)
        is_s = classes[:, CLASSES.index("S")].copy()
        irregular = _irregular(peaks, classes[:, 0])
        classes[is_s & irregular, 0] = True
        near = np.convolve(is_s & ~irregular, np.ones(2 * _NEAR_S_BEAT + 1))
        rhythms[near[_NEAR_S_BEAT:-_NEAR_S_BEAT] > 0] = rhythm_mask("other", "aflutter")
    else:
        rhythms = np.array(RHYTHMS) == spans.at(reference.samples)[:, None]

    frames = new_frames(signal)
    edges = np.concatenate([[-_LONGEST_PAUSE], peaks, [signal.shape[1] + _LONGEST_PAUSE]])
    for index in np.flatnonzero(np.diff(edges) > _LONGEST_PAUSE):
        mark_frames(frames, edges[index] + _CLEARANCE, edges[index + 1] - _CLEARANCE, UNSURE)
    for start, stop in np.array(reference.left_out).reshape(-1, 2) * POOL_RATE / round(reference.fs):
        mark_frames(frames, start, stop, FLUTTER)
    kept = peaks < signal.shape[1]
    return Source(signal, peaks[kept], classes[kept], rhythms[kept], class_mask(""), frames)


def _irregular(peaks: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Tell which beats lie where even the normal ones come irregularly."""
    middles = 1 + np.flatnonzero(normal[:-2] & normal[1:-1] & normal[2:])
    if len(middles) < _JUDGED_INTERVALS:
        return np.zeros(len(peaks), bool)
    changes = np.abs(np.diff(np.log(np.diff(peaks).clip(1))))[middles - 1]
    return np.interp(np.arange(len(peaks)), middles, running_median(changes, _JUDGED_INTERVALS)) > _IRREGULAR
