"""Score atrial fibrillation by duration, as ANSI/AAMI EC57 does."""

import numpy as np

from ecgnets.beats.rhythms import MARKS, RhythmSpans
from ecgnets.io.annotations import Annotations


def read_rhythms(annotations: Annotations) -> RhythmSpans | None:
    """Return the annotated rhythms, or None if the annotators marked none."""
    marked = (annotations.symbols == "+") & np.char.startswith(annotations.notes, "(")
    names = {mark: name for name, mark in MARKS.items()}
    found = [names.get(note.strip(), "other") for note in annotations.notes[marked].tolist()]
    return RhythmSpans(annotations.samples[marked], np.array(found)) if found else None


def fibrillation_overlap(reference: RhythmSpans, found: RhythmSpans, start: int, stop: int) -> np.ndarray:
    """Return the samples of ``start:stop`` in fibrillation by both, by the reference alone, and found alone.

    As in EC57, the reference's atrial flutter is left out.
    """
    edges = np.unique(np.concatenate([[start, stop], reference.starts, found.starts]).clip(start, stop))
    truth = reference.at(edges[:-1])
    said = found.at(edges[:-1]) == "afib"
    lengths = np.diff(edges)
    return np.array(
        [
            lengths[part].sum()
            for part in ((truth == "afib") & said, (truth == "afib") & ~said, (truth == "other") & said)
        ]
    )
