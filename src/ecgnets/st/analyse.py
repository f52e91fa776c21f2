"""Measure the ST level of a recording, classify its ST shapes and find its episodes."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.io import read_recording
from ecgnets.io.amplitude import warn_if_uncalibrated
from ecgnets.io.recording import Lead
from ecgnets.models import Model, load_model
from ecgnets.models.storage import SHIPPED
from ecgnets.nn import GrowingRBF
from ecgnets.signal import find_heartbeats
from ecgnets.st.frames import frame_kind, framed_beats
from ecgnets.st.results import LeadResult, beat_table, episode_table, unusable_table

# The detector's part of the time, for the progress shown.
_DETECTION_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class STAnalysis:
    """What `analyse_st` returns. ``model`` is the model used; after learning, the grown copy of it."""

    model: Model = field(repr=False)
    _name: str
    _leads: list[LeadResult] = field(repr=False)

    @cached_property
    def beats(self) -> pd.DataFrame:
        """``sample, time_s, lead, st_uv, shape, confidence``. Ectopic and noisy beats have no level."""
        return beat_table(self._leads, self.model.classes)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """``lead, start_s, end_s, extreme_s, extreme_uv, reference_uv, shape``."""
        return episode_table(self._leads, self.model.classes)

    @property
    def unusable(self) -> pd.DataFrame:
        """``lead, start_s, end_s, reason``."""
        return unusable_table(self._leads)

    @property
    def reference_uv(self) -> dict[str, float]:
        """Each lead's reference level, which episodes are measured from."""
        return {lead.name: lead.reference_uv for lead in self._leads}

    def plot(self, path: str | Path, *, title: str = "") -> None:
        """Draw the trend with its episodes, the shapes over time, and the average beat of each shape."""
        from ecgnets.st.figures import draw_record

        draw_record(self._leads, self.model.classes, title or self._name, path)


def analyse_st(
    recording: Any,
    fs: float | None = None,
    *,
    leads: str | int | Sequence[str | int] | None = None,
    units: str | None = None,
    gain: float | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    reference_uv: float | Mapping[str, float] | None = None,
    learn: bool | str = False,
    all_beats: bool = False,
    progress: Callable[[float], None] | None = None,
) -> STAnalysis:
    """Give the ST level in µV and the ST shape of every beat in every lead, and the episodes.

    Args:
        recording: a path, or samples with their rate ``fs`` in Hz: whatever `read_recording` takes.
        leads: names or indices. By default every ECG lead.
        units: of the samples, if not mV.
        gain: the counts in a mV, if the samples are raw counts.
        model: a saved model or its folder, in place of the shipped one.
        reference_uv: the patient's own ST level, for all leads or by lead. By default it is estimated.
        learn: let a copy of the model learn from these beats. Shapes that it finds new are called
            ``new_1``, ``new_2`` and so on or, if ``learn`` is a name, all by that name.
        all_beats: every measured beat shows the shape that ``learn`` names, also those that the model takes
            for another. This is how to teach a shape that resembles a known one.
        progress: is told the share of the work that is done, now and then.

    >>> from ecgnets.simulate import simulate_st_episode
    >>> ecg = simulate_st_episode(300, shape="elevation")
    >>> analyse_st(ecg.signal, ecg.fs).episodes["shape"].tolist()
    ['elevation']
    """
    if all_beats and not isinstance(learn, str):
        raise UsageError("all_beats (--all-beats) needs the shape's name, in learn (--name).")
    classifier = st_model(model, learn)
    grow = partial(_grow, classifier, name=learn, all_beats=all_beats) if learn else None
    opened = read_recording(recording, fs=fs, units=units, gain=gain)
    named = [leads] if isinstance(leads, str | int) else leads or []
    chosen = list(dict.fromkeys(map(opened.lead, named))) or opened.ecg_leads()
    warn_if_uncalibrated(str(opened.path), chosen)
    if isinstance(reference_uv, Mapping):
        references = {opened.lead(name): level for name, level in reference_uv.items()}
    else:
        references = {} if reference_uv is None else dict.fromkeys(chosen, reference_uv)
    if not all(map(math.isfinite, references.values())):
        raise UsageError("The reference level must be a finite number of µV.")

    def report(index: int, done: float) -> None:
        if progress:
            progress((index + done) / len(chosen))

    results = [
        _analyse_lead(lead, classifier, references.get(lead), grow, partial(report, index))
        for index, lead in enumerate(chosen)
    ]
    return STAnalysis(classifier, opened.name, results)


def st_model(model: Model | str | os.PathLike[str] | None, learn: bool | str = False) -> Model:
    """Load the model, or the shipped one, and refuse one that does not suit. For learning, return a copy."""
    loaded = (
        model
        if isinstance(model, Model)
        else load_model(SHIPPED / "st" if model is None else os.fspath(model))
    )
    try:
        frame_kind(loaded.metadata)
    except EcgnetsError as error:
        raise UsageError(str(error) if model is loaded else f"{model}: {error}") from error
    if learn and not isinstance(loaded.network, GrowingRBF):
        raise UsageError("Only a model trained with model=growing_rbf can learn in use.")
    return copy.deepcopy(loaded) if learn else loaded


@torch.no_grad()
def _analyse_lead(
    lead: Lead,
    model: Model,
    reference_uv: float | None,
    grow: Callable[[torch.Tensor], None] | None,
    report: Callable[[float], None],
) -> LeadResult:
    beats = find_heartbeats(lead, lead.fs, lambda done: report(_DETECTION_SHARE * done))
    total, done, device = len(beats.samples), 0, next(model.parameters()).device
    st_uv, shapes, confidence = np.empty(total), np.full(total, -1), np.zeros(total)
    sums: dict[int, Any] = {}
    for piece, frames in framed_beats(lead, beats, frame_kind(model.metadata)):
        st_uv[done : done + len(frames)] = 1000 * piece.st_mv
        framed = np.flatnonzero(np.isfinite(frames).all(1))
        inputs = torch.from_numpy(frames[framed]).to(device)
        if grow and len(framed):
            grow(inputs)
        scores = model(inputs).cpu().numpy()
        shapes[done + framed] = np.where(scores.any(1), scores.argmax(1), -1)
        confidence[done + framed] = scores.max(1).clip(0, 1)
        for shape in np.unique(shapes[done + framed]).tolist():
            members = piece.averages[framed[shapes[done + framed] == shape]]
            sums[shape] = sums.get(shape, 0) + np.append(members.sum(0), len(members))
        done += len(frames)
        report(_DETECTION_SHARE + (1 - _DETECTION_SHARE) * done / total)
    if np.isnan(st_uv).all():
        cause = f"its {total} beats are too few, too noisy or ectopic" if total else "no beats were found"
        message = f"no ST level in lead {lead.name}: {cause}. Check the lead and the sampling rate."
        warnings.warn(message, EcgnetsWarning, stacklevel=4)
    averages = {shape: summed[:-1] / summed[-1] for shape, summed in sums.items()}
    duration_s = len(lead) / lead.fs
    return LeadResult(
        lead.name,
        lead.fs,
        duration_s,
        beats.samples,
        st_uv,
        shapes,
        confidence,
        averages,
        beats.unusable,
        reference_uv,
    )


def _grow(model: Model, frames: torch.Tensor, name: bool | str, all_beats: bool) -> None:
    """Let the network learn, and keep the model's classes and unit averages in step with it."""
    network, encoded = model.network, model.encode(frames)
    assert isinstance(network, GrowingRBF)
    n_units, n_classes = network.n_units, network.out_features
    counts = network.learn(encoded, [*model.classes, name].index(name) if all_beats else None)
    if model.unit_averages is not None:
        founders = frames[torch.cdist(network.centres[n_units:], encoded).argmin(1)]
        model.unit_averages = torch.cat([model.unit_averages, founders.to(model.unit_averages)])
    unused = (f"new_{number}" for number in count(1) if f"new_{number}" not in model.classes)
    founded = [next(unused) for _ in range(network.out_features - n_classes)]
    model.metadata["classes"] = model.classes + founded
    for provisional in founded if isinstance(name, str) else ():
        model.rename_class(provisional, str(name))
    earlier = model.metadata.get("learnt_in_use", {})
    model.metadata["learnt_in_use"] = {key: earlier.get(key, 0) + value for key, value in counts.items()}
