"""Find and label the beats of a recording."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.doubts import doubts
from ecgnets.beats.features.table import CHUNK, upright
from ecgnets.beats.inputs import check_beat_model, model_inputs, takes_features
from ecgnets.beats.results import Explanation, Labels, Unit
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.io import read_recording
from ecgnets.io.recording import Lead
from ecgnets.models import Model, load_model
from ecgnets.models.storage import SHIPPED
from ecgnets.nn.basis import BasisNetwork
from ecgnets.signal.peaks import Heartbeats, find_heartbeats

# The detector's part of the time, for the progress shown.
_DETECTION_SHARE = 0.35
_SHOWN = 3
# Small enough to stay in the processor's cache.
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class LabelledBeats(Labels):
    """What `label_beats` returns: the `Labels`, with the means to draw and to explain them."""

    lead: Lead = field(repr=False)
    _model: Model = field(repr=False)
    _heartbeats: Heartbeats = field(repr=False)

    @torch.no_grad()
    def explain(self, time_s: float) -> Explanation:
        """Tell which basis units decided the beat nearest to ``time_s``, and what they stand for."""
        model, network = self._model, self._model.network
        if not isinstance(network, BasisNetwork) or model.unit_averages is None:
            raise UsageError("The model has no basis units to explain a beat by. Use an NEBF or RBF model.")
        if not (len(self) and 0 <= time_s <= self.duration_s):
            raise EcgnetsError(f"there is no beat to explain at {time_s:g} s. Give the time_s of a beat.")
        beat = int(np.abs(self.time_s - time_s).argmin())
        chunk = model_inputs(model, self.lead, self._heartbeats, beat, beat + 1)
        encoded = model.encode(torch.from_numpy(chunk.inputs).to(network.centres.device))
        waveform = (upright(chunk.windows) if takes_features(model) else chunk.inputs)[0]
        axis = model.metadata["preprocessing"]["waveform"]
        return Explanation(
            time_s=float(self.time_s[beat]),
            label=str(self.labels[beat]),
            confidence=float(self.confidence[beat]),
            familiarity=float(_familiarity(model, encoded)),
            units=_deciding_units(model, network, encoded[0]),
            features=_telling_features(model, network, encoded[0]),
            waveform=waveform,
            times_s=axis["start_s"] + np.arange(len(waveform)) / axis["fs"],
            waveform_unit=axis["unit"],
        )

    def plot(self, path: str | Path, *, explain: Iterable[float] = (), title: str = "") -> None:
        """Draw a labelled strip, the RR series and the average beats; or explain the beats at given times."""
        from ecgnets.beats.figures import draw_explanations, draw_overview

        title = f"{title}{', ' * bool(title)}lead {self.lead.name}: model-labelled beats"
        if explanations := [self.explain(time_s) for time_s in explain]:
            draw_explanations(explanations, self, self.lead, title, path)
        else:
            draw_overview(self, self.lead, title, path)


def label_beats(
    recording: Any,
    fs: float | None = None,
    *,
    lead: str | int | None = None,
    units: str | None = None,
    gain: float | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> LabelledBeats:
    """Find the beats of one lead, and label them N, S, V, F or Q.

    Args:
        recording: a path, or samples with their rate ``fs`` in Hz: whatever `read_recording` takes.
        lead: a name or an index. By default one ECG lead is chosen, MLII or II first.
        units: of the samples, if not mV. The shipped model's labels do not depend on them.
        gain: the counts in a mV, if the samples are raw counts.
        model: a saved model or its folder, in place of the shipped one.
        progress: is told the share of the work that is done, now and then.

    >>> from ecgnets.simulate import simulate_ecg
    >>> ecg = simulate_ecg(60, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> label_beats(ecg.signal, ecg.fs).counts
    {'N': 60, 'S': 0, 'V': 0, 'F': 0, 'Q': 0}
    """
    network = beat_model(model)
    ecg = read_recording(
        recording, fs=fs, units=units, gain=gain, needs_amplitude=not takes_features(network)
    ).lead(lead)
    report = progress or (lambda _: None)
    beats = find_heartbeats(ecg, ecg.fs, lambda done: report(_DETECTION_SHARE * done))
    total, classes = len(beats.samples), network.classes

    indices, confidence = np.empty(total, int), np.empty(total)
    sums = np.zeros((len(classes), len(WINDOW_TIMES_S)))
    for start in range(0, total, CHUNK):
        chunk, rows = model_inputs(network, ecg, beats, start, start + CHUNK), slice(start, start + CHUNK)
        indices[rows], confidence[rows] = _classify(network, chunk.inputs)
        sums += (indices[rows] == np.arange(len(classes))[:, None]) @ chunk.windows
        report(_DETECTION_SHARE + (1 - _DETECTION_SHARE) * min((start + CHUNK) / total, 1))
    for doubt in doubts(beats, confidence):
        warnings.warn(f"lead {ecg.name}: {doubt}", EcgnetsWarning, stacklevel=2)
    counts = np.bincount(indices, minlength=len(classes))
    return LabelledBeats(
        samples=beats.samples,
        labels=np.array(classes)[indices],
        confidence=confidence,
        rr_s=beats.rr_s,
        fs=ecg.fs,
        duration_s=len(ecg) / ecg.fs,
        classes=classes,
        unusable=beats.unusable,
        averages={name: sums[i] / counts[i] for i, name in enumerate(classes) if counts[i]},
        average_times_s=WINDOW_TIMES_S,
        lead=ecg,
        _model=network,
        _heartbeats=beats,
    )


def beat_model(model: Model | str | os.PathLike[str] | None) -> Model:
    """Load the model, or the shipped one, and refuse one that does not label beats."""
    if not isinstance(model, Model):
        model = _shipped() if model is None else load_model(model if isinstance(model, str) else Path(model))
    check_beat_model(model)
    return model


@cache
def _shipped() -> Model:
    return load_model(SHIPPED / "beats")


@torch.no_grad()
def _classify(model: Model, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    indices, confidence = [], []
    for batch in torch.from_numpy(inputs).to(next(model.parameters()).device).split(_BATCH):
        best, index = model(batch).max(1)
        indices.append(index)
        confidence.append(best.clamp(0, 1) * _familiarity(model, model.encode(batch)))
    return torch.cat(indices).cpu().numpy(), torch.cat(confidence).cpu().numpy()


def _familiarity(model: Model, encoded: Tensor) -> Tensor:
    """1 within the distance that held 99.5% of the training beats; a half at 1.25 times that, and so on.

    A normalised network is as sure of itself far from every unit as near one, so its output cannot tell.
    """
    limit = model.metadata.get("familiar_distance")
    if not (limit and isinstance(model.network, BasisNetwork)):
        return encoded.new_ones(len(encoded))
    distance = -model.network.exponents(encoded).amax(1)
    return 0.5 ** (4 * (distance / limit - 1).clamp_min(0))


def _deciding_units(model: Model, network: BasisNetwork, encoded: Tensor) -> list[Unit]:
    assert model.unit_averages is not None
    shares, weights = network.exponents(encoded).softmax(0), network.readout.weight
    order = _pulls(network, encoded).argsort(descending=True)
    in_favour = order[weights.argmax(0)[order] == network(encoded).argmax()]
    return [
        Unit(i, float(shares[i]), model.classes[weights[:, i].argmax()], model.unit_averages[i].cpu().numpy())
        for i in (in_favour if len(in_favour) else order)[:_SHOWN].tolist()
    ]


def _pulls(network: BasisNetwork, encoded: Tensor) -> Tensor:
    """What each unit adds to the lead of the label over the other classes."""
    weights = network.readout.weight
    return network.hidden(encoded) * (weights[network(encoded).argmax()] - weights.mean(0))


def _telling_features(model: Model, network: BasisNetwork, encoded: Tensor) -> list[str]:
    names = model.metadata["preprocessing"].get("features")
    distances = ((encoded - network.centres) / network.widths).square()
    order = distances.sum(1).argsort()
    rivals = order[network.readout.weight.argmax(0)[order] != network(encoded).argmax()]
    if not (names and len(rivals)):
        return []
    margins = distances[rivals[0]] - distances[_pulls(network, encoded).argmax()]
    return [names[i] for i in margins.argsort(descending=True)[:_SHOWN]]
