"""Label the beats of one lead with a model that takes a row of features, or a window, for each."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.doubts import common_doubts, noise_doubts, pause_doubts
from ecgnets.beats.explain import explain_beat
from ecgnets.beats.familiarity import familiarity
from ecgnets.beats.features.table import CHUNK, upright
from ecgnets.beats.inputs import model_inputs, takes_features
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Explanation, Labels
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.errors import UsageError
from ecgnets.io.lead import Lead
from ecgnets.models import Model
from ecgnets.nn.basis import BasisNetwork
from ecgnets.signal.peaks import Heartbeats, find_heartbeats

# The detector's part of the time, for the progress shown.
_DETECTION_SHARE = 0.35
# Small enough to stay in the processor's cache.
_BATCH = 1024


def label_one_lead(ecg: Lead, model: Model, report: Callable[[float], None]) -> LabelledBeats:
    """Find the beats with the single-lead detector, and label them."""
    beats = find_heartbeats(ecg, ecg.fs, lambda done: report(_DETECTION_SHARE * done))
    total = len(beats.samples)
    classes = model.classes
    indices = np.empty(total, int)
    confidence = np.empty(total)
    sums = np.zeros((len(classes), len(WINDOW_TIMES_S)))
    for start in range(0, total, CHUNK):
        chunk = model_inputs(model, ecg, beats, start, start + CHUNK)
        rows = slice(start, start + CHUNK)
        indices[rows], confidence[rows] = _classify(model, chunk.inputs)
        sums += (indices[rows] == np.arange(len(classes))[:, None]) @ chunk.windows
        report(_DETECTION_SHARE + (1 - _DETECTION_SHARE) * min((start + CHUNK) / total, 1))
    counts = np.bincount(indices, minlength=len(classes))
    labelled = LabelledBeats(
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
        leads=[ecg],
        doubts=[*common_doubts(beats.rr_s, ecg.fs), *noise_doubts(beats, confidence)],
        _explain=partial(_explain, model, ecg, beats),
    )
    labelled.doubts.extend(pause_doubts(labelled))
    return labelled


@torch.no_grad()
def _classify(model: Model, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    indices = []
    confidence = []
    for batch in torch.from_numpy(inputs).to(next(model.parameters()).device).split(_BATCH):
        best, index = model(batch).max(1)
        indices.append(index)
        confidence.append(best.clamp(0, 1) * _familiarity(model, model.encode(batch)))
    return torch.cat(indices).cpu().numpy(), torch.cat(confidence).cpu().numpy()


def _familiarity(model: Model, encoded: Tensor) -> Tensor:
    limit = model.metadata.get("familiar_distance")
    if not (limit and isinstance(model.network, BasisNetwork)):
        return encoded.new_ones(len(encoded))
    return familiarity(model.network, encoded, limit)


@torch.no_grad()
def _explain(model: Model, ecg: Lead, beats: Heartbeats, labels: Labels, beat: int) -> Explanation:
    network = model.network
    if not isinstance(network, BasisNetwork) or model.unit_averages is None:
        raise UsageError("The model has no basis units to explain a beat by. Use an NEBF or RBF model.")
    chunk = model_inputs(model, ecg, beats, beat, beat + 1)
    encoded = model.encode(torch.from_numpy(chunk.inputs).to(network.centres.device))
    waveform = (upright(chunk.windows) if takes_features(model) else chunk.inputs)[0]
    return explain_beat(
        labels, beat, model, network, encoded[0], float(_familiarity(model, encoded)), waveform
    )
