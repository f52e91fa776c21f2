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
_N = CLASSES.index("N")
_S = CLASSES.index("S")
# Without rhythm marks, so many beats to either side of an S beat are not in fibrillation.
_NEAR_S_BEAT = 3
# But some annotators mark S in it too. Where the intervals between normal beats change by more than this share,
# an S tells nothing.
_IRREGULAR = 0.09
# The change is the median of so many.
_JUDGED_INTERVALS = 31
# No annotator leaves so long a pause unless the stretch could not be read, or was not annotated.
_LONGEST_PAUSE = 7 * POOL_RATE
# Such a stretch is unsure up to so many samples from the beats at its ends.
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

    marked_rhythms = read_rhythms(read_annotations(record.path, record.annotator, lead=record.lead))
    if marked_rhythms is None:
        is_s = reference.classes == _S
        is_irregular = _is_irregular(peaks, is_normal=reference.classes == _N)
        # In what may be fibrillation, other annotators would have called these beats N.
        classes[is_s & is_irregular, _N] = True
        rhythms = _rhythms_around(is_s & ~is_irregular)
    else:
        rhythms = np.array(RHYTHMS) == marked_rhythms.at(reference.samples)[:, None]

    frames = new_frames(signal)
    _mark_long_pauses(frames, peaks, signal.shape[1])
    flutter_spans = np.array(reference.left_out).reshape(-1, 2) * POOL_RATE / round(reference.fs)
    for start, stop in flutter_spans:
        mark_frames(frames, start, stop, FLUTTER)

    kept = peaks < signal.shape[1]
    return Source(signal, peaks[kept], classes[kept], rhythms[kept], present=class_mask(""), frames=frames)


def _rhythms_around(is_sure_s: np.ndarray) -> np.ndarray:
    """Return the mask of each beat's rhythms in a record that marks none: any, but no fibrillation near an S."""
    n_nearby = np.convolve(is_sure_s, np.ones(2 * _NEAR_S_BEAT + 1))[_NEAR_S_BEAT:-_NEAR_S_BEAT]
    rhythms = np.ones((len(is_sure_s), len(RHYTHMS)), bool)
    rhythms[n_nearby > 0] = rhythm_mask("other", "aflutter")
    return rhythms


def _mark_long_pauses(frames: np.ndarray, peaks: np.ndarray, length: int) -> None:
    """Mark the overlong intervals as unsure, and all before the first beat and after the last."""
    edges = np.concatenate([[-_LONGEST_PAUSE], peaks, [length + _LONGEST_PAUSE]])
    for index in np.flatnonzero(np.diff(edges) > _LONGEST_PAUSE):
        mark_frames(frames, edges[index] + _CLEARANCE, edges[index + 1] - _CLEARANCE, UNSURE)


def _is_irregular(peaks: np.ndarray, is_normal: np.ndarray) -> np.ndarray:
    """Tell which beats lie where even the normal ones come irregularly."""
    amid_normal = 1 + np.flatnonzero(is_normal[:-2] & is_normal[1:-1] & is_normal[2:])
    if len(amid_normal) < _JUDGED_INTERVALS:
        return np.zeros(len(peaks), bool)

    log_intervals = np.log(np.diff(peaks).clip(1))
    changes = np.abs(log_intervals[amid_normal] - log_intervals[amid_normal - 1])
    usual_changes = running_median(changes, _JUDGED_INTERVALS)
    return np.interp(np.arange(len(peaks)), amid_normal, usual_changes) > _IRREGULAR
