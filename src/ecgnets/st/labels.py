"""The beats that all the leads share: those that were labelled before, or else the shipped networks'."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ecgnets._shipped import shipped_config
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import holter_runners
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.runnable import Device, runnable
from ecgnets.errors import UsageError
from ecgnets.io.lead import Lead

# Channels of one file may end a little apart.
_SAME_DURATION_S = 1.0


def label_together(
    leads: Sequence[Lead],
    device: Device = None,
    report: Callable[[float], None] | None = None,
    beats: LabelledBeats | None = None,
) -> LabelledBeats:
    """Return the ``beats`` at these leads' rate. With none, label as `label_beats` does, but warn of no doubt."""
    if beats is None:
        runners = holter_runners(runnable(None, "holter", device))
        return label_all_leads(leads, runners, report)

    if not isinstance(beats, LabelledBeats) or "N" not in beats.classes:
        raise UsageError(
            "The ST analysis takes the result of label_beats, from a model that has the class N."
        )
    fs = leads[0].fs
    duration_s = len(leads[0]) / fs
    if abs(beats.duration_s - duration_s) > _SAME_DURATION_S:
        raise UsageError(
            f"The beats are of {beats.duration_s:g} s, but lead {leads[0].name} lasts {duration_s:g} s. Label the "
            "recording that you analyse."
        )
    return _at_rate(beats, fs, duration_s)


def _at_rate(beats: LabelledBeats, fs: float, duration_s: float) -> LabelledBeats:
    """Count the beats and the unusable stretches in the samples of another rate."""
    ratio = fs / beats.fs
    unusable = [
        stretch._replace(start=round(stretch.start * ratio), stop=round(stretch.stop * ratio))
        for stretch in beats.unusable
    ]
    samples = np.round(beats.samples * ratio).astype(np.int64)
    return replace(beats, samples=samples, fs=fs, duration_s=duration_s, unusable=unusable)


def labellers_checksums() -> list[str]:
    """Tell one release's networks from another's, for caches of what rests on their labels."""
    return [shipped_config(name)["weights_sha256"] for name in ("detector", "holter")]
