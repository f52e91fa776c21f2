"""Find and label the beats that all the leads share."""

from collections.abc import Callable, Sequence

import numpy as np

from ecgnets.beats.results import Labels
from ecgnets.io.lead import Lead
from ecgnets.signal import find_heartbeats
from ecgnets.st.choice import ordinary_beats
from ecgnets.st.models import Device


def label_together(
    leads: Sequence[Lead], device: Device, report: Callable[[float], None]
) -> tuple[Labels, list[str]]:
    """Return the beats of the first lead, with N for the ordinary ones, and the doubts about them."""
    lead = leads[0]
    beats = find_heartbeats(lead, lead.fs, report)
    labels = np.full(len(beats.samples), "V")
    labels[ordinary_beats(beats, len(lead)).rows] = "N"
    confidence, duration_s = np.ones(len(labels)), len(lead) / lead.fs
    return Labels(
        beats.samples,
        labels,
        confidence,
        beats.rr_s,
        lead.fs,
        duration_s,
        ["N", "V"],
        beats.unusable,
        {},
        np.empty(0),
    ), []
