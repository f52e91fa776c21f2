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
from ecgnets.beats.holter.waveforms import read_waveforms
from ecgnets.beats.inputs import model_inputs, takes_features
from ecgnets.beats.labelled import LabelledBeats, Labeller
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
    n_beats = len(beats.samples)
    classes = model.classes

    indices = np.empty(n_beats, int)
    confidence = np.empty(n_beats)
    window_sums = np.zeros((len(classes), len(WINDOW_TIMES_S)))
    for start in range(0, n_beats, CHUNK):
        stop = min(start + CHUNK, n_beats)
        chunk = model_inputs(model, ecg, beats, start, stop)
        indices[start:stop], confidence[start:stop] = _classify(model, chunk.inputs)
        is_of_class = indices[start:stop] == np.arange(len(classes))[:, None]
        window_sums += is_of_class @ chunk.windows
        report(_DETECTION_SHARE + (1 - _DETECTION_SHARE) * (stop / n_beats))

    counts = np.bincount(indices, minlength=len(classes))
    averages = {name: window_sums[i] / counts[i] for i, name in enumerate(classes) if counts[i]}
    labelled = LabelledBeats(
        samples=beats.samples,
        labels=np.array(classes)[indices],
        confidence=confidence,
        rr_s=beats.rr_s,
        fs=ecg.fs,
        duration_s=len(ecg) / ecg.fs,
        classes=classes,
        unusable=beats.unusable,
        averages=averages,
        average_times_s=WINDOW_TIMES_S,
        leads=[ecg],
        doubts=[*common_doubts(beats.rr_s, ecg.fs), *noise_doubts(beats, confidence)],
        labeller=Labeller(
            explain=partial(_explain, model, ecg, beats),
            waveforms=partial(read_waveforms, [ecg], beats.samples),
        ),
    )
    labelled.doubts.extend(pause_doubts(labelled))
    return labelled


@torch.no_grad()
def _classify(model: Model, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's class, as an index, and the confidence in it."""
    device = next(model.parameters()).device
    indices = []
    confidence = []
    for batch in torch.from_numpy(inputs).to(device).split(_BATCH):
        best_score, index = model(batch).max(1)
        familiar = _familiarity(model, model.encode(batch))
        indices.append(index)
        # A model that was trained on the squared error may score beyond 0 and 1.
        confidence.append(best_score.clamp(0, 1) * familiar)
    return torch.cat(indices).cpu().numpy(), torch.cat(confidence).cpu().numpy()


def _familiarity(model: Model, encoded: Tensor) -> Tensor:
    """Return each beat's `familiarity`, or 1 from a model that cannot tell."""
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
    familiar = float(_familiarity(model, encoded))
    waveforms = upright(chunk.windows) if takes_features(model) else chunk.inputs
    return explain_beat(labels, beat, model, network, encoded[0], familiar, waveforms[0])
