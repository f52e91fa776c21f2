"""Score atrial fibrillation by duration, as ANSI/AAMI EC57 does."""

import numpy as np

from ecgnets.beats.rhythms import MARKS, RhythmSpans
from ecgnets.io.annotations import Annotations


def read_rhythms(annotations: Annotations) -> RhythmSpans | None:
    """Return the annotated rhythms, or None if the annotators marked none."""
    # WFDB marks a change of rhythm by a "+" whose note is such as "(AFIB".
    is_change = (annotations.symbols == "+") & np.char.startswith(annotations.notes, "(")
    if not is_change.any():
        return None
    name_of_note = {note: name for name, note in MARKS.items()}
    names = [name_of_note.get(note.strip(), "other") for note in annotations.notes[is_change].tolist()]
    return RhythmSpans(annotations.samples[is_change], np.array(names))


def fibrillation_overlap(reference: RhythmSpans, found: RhythmSpans, start: int, stop: int) -> np.ndarray:
    """Return the samples of ``start:stop`` in fibrillation by both, by the reference alone, and found alone.

    As in EC57, the reference's atrial flutter is left out.
    """
    # Between two of these edges, neither side changes its rhythm.
    changes = np.concatenate([[start, stop], reference.starts, found.starts])
    edges = np.unique(changes.clip(start, stop))
    lengths = np.diff(edges)

    truth = reference.at(edges[:-1])
    is_found = found.at(edges[:-1]) == "afib"
    by_both = lengths[(truth == "afib") & is_found].sum()
    missed = lengths[(truth == "afib") & ~is_found].sum()
    false = lengths[(truth == "other") & is_found].sum()
    return np.array([by_both, missed, false])
