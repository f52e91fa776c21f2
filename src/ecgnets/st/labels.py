"""Find and label the beats that all the leads share."""

from collections.abc import Callable, Sequence

from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.label import beat_model
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.lead import Lead
from ecgnets.st.models import Device


def label_together(
    leads: Sequence[Lead], device: Device = None, report: Callable[[float], None] | None = None
) -> LabelledBeats:
    """Label the beats as `label_beats` does, but leave its doubts to the notes instead of warning of them."""
    runners = beat_model(None, device)
    assert isinstance(runners, HolterRunners)
    return label_all_leads(leads, runners, report)
