"""Turn an annotated record into training examples, as it is and in altered copies. All are cached."""

import numpy as np

from ecgnets.beats.ec57 import true_classes
from ecgnets.beats.features.table import FEATURE_SET, feature_chunks, feature_names, given_heartbeats, upright
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.datamodules.beat_copies import Copy, altered_copies
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.io.cache import Arrays, cached_arrays
from ecgnets.signal import find_heartbeats

# The kinds of `altered_copies`. A kind's place here is part of its seed.
AUGMENTATIONS = ("leads", "noise", "rhythms", "strips", "tachycardia")


def examples(record: AnnotatedRecord, kind: str = "detected") -> Arrays:
    """Return the ``samples``, ``inputs``, ``waveforms`` and ``truth`` of the beats, in the codes of `ec57`.

    ``kind`` is ``"detected"`` or ``"annotated"`` for the record itself, or one of the ``AUGMENTATIONS``.
    """
    settings = {
        "features": FEATURE_SET,
        "kind": kind,
        "lead": record.lead.name,
        "annotator": record.annotator,
    }
    return cached_arrays("beats", settings, record.files, lambda: _compute(record, kind))


def _compute(record: AnnotatedRecord, kind: str) -> Arrays:
    if kind in AUGMENTATIONS:
        # A record gets the same copies under any name and in any run.
        seed = [int(record.fingerprint, 16), AUGMENTATIONS.index(kind)]
        copies = altered_copies(record, kind, np.random.default_rng(seed))
    else:
        copies = [Copy(record.lead, record.reference)]

    parts = [_no_examples()]
    parts += [_extract(copy, detect=kind != "annotated") for copy in copies]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _no_examples() -> Arrays:
    """Return empty arrays, which keep the shapes and types right where there are no beats."""
    return {
        "samples": np.empty(0, np.int64),
        "truth": np.empty(0, np.int64),
        "inputs": np.empty((0, len(feature_names())), np.float32),
        "waveforms": np.empty((0, len(WINDOW_TIMES_S)), np.float16),
    }


def _extract(copy: Copy, detect: bool) -> Arrays:
    """Return the examples of one lead, at detected peaks or at the annotated ones."""
    signal, reference = copy
    if detect:
        beats = find_heartbeats(signal, reference.fs)
    else:
        beats = given_heartbeats(signal, reference.fs, reference.samples)

    empty = _no_examples()
    inputs = [empty["inputs"]]
    waveforms = [empty["waveforms"]]
    for chunk in feature_chunks(signal, beats):
        inputs.append(chunk.inputs)
        waveforms.append(upright(chunk.windows).astype(np.float16))
    return {
        "samples": beats.samples,
        "truth": true_classes(reference, beats.samples)[0],
        "inputs": np.concatenate(inputs),
        "waveforms": np.concatenate(waveforms),
    }
