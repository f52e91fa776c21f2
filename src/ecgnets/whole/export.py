"""Choose the graph that suits a model, check it against the commands' code, and write it."""

import json
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import onnxruntime

from ecgnets import __version__
from ecgnets._files import written_whole
from ecgnets._shipped import SHIPPED
from ecgnets.beats.holter.runners import holter_runners
from ecgnets.beats.label import label_beats
from ecgnets.beats.runnable import ModelSource, Runnable, runnable
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.signal.pieces import check_lead
from ecgnets.simulate import simulate_ecg
from ecgnets.st.analyse import analyse_st
from ecgnets.st.frames import FRAMES
from ecgnets.whole.beats import Labellers, beats_graph
from ecgnets.whole.quantise import with_int8_weights
from ecgnets.whole.st import st_graph

# An export is checked on so many seconds of a simulated lead.
_EXAMPLE_S = 20
# It must answer as the commands' code does for this share of the beats.
_LEAST_AGREEMENT = 0.9
# Two answers are alike within these.
_PEAK_TOLERANCE_SAMPLES = 1
_LEVEL_TOLERANCE_UV = 10


class _Networks(NamedTuple):
    """The networks of one analysis. Only that of ST has a ``classifier``."""

    detector: Runnable
    labeller: Runnable
    classifier: Runnable | None


def export_whole(
    source: Runnable, name: str, path: Path, fs: float, detector: ModelSource = None, int8: bool = False
) -> dict[str, np.ndarray]:
    """Write the whole analysis around a model of beats or of ST shapes, which messages call ``name``.

    Returns:
        The simulated inputs on which the file was checked.

    Raises:
        EcgnetsError: if the model has no whole export, or the file gives other answers. Nothing is written.
    """
    check_lead(np.zeros(1), fs)
    if _classifies_st(source, name):
        networks = _Networks(runnable(detector, "detector"), runnable(None, "holter"), classifier=source)
    else:
        networks = _Networks(runnable(detector, "detector"), labeller=source, classifier=None)
    holter_runners(networks.labeller, networks.detector)  # which refuses networks in each other's place
    content = _whole_model(networks, fs, int8).SerializeToString()

    one_lead = simulate_ecg(_EXAMPLE_S, fs).signal
    inputs = {"signal": one_lead[None].astype(np.float32)}
    if networks.classifier:
        inputs["leads"] = np.zeros(1, np.int64)
    if not _agrees(content, inputs, fs, networks):
        raise EcgnetsError(
            f"{path}: not written, because the export does not give the answers of {name}. Export the network "
            "alone, without --whole."
        )
    with written_whole(path) as draft:
        draft.write_bytes(content)
    return inputs


def _classifies_st(source: Runnable, name: str) -> bool:
    """Tell a model of ST shapes from one for beats, and refuse all others."""
    preprocessing = source.metadata.get("preprocessing") or {}
    kind = preprocessing.get("st_frames")
    if kind == "paper":
        raise UsageError(
            f"{name}: the paper's ST frames have no whole export. Train with the default frames."
        )
    if kind not in FRAMES and not source.takes_signals:
        raise UsageError(
            f"{name}: --whole takes holter, st_leads, st, or a run of experiment=holter or experiment=st. This "
            "model can be exported without --whole."
        )
    return kind in FRAMES


def _whole_model(networks: _Networks, fs: float, int8: bool) -> onnx.ModelProto:
    """Record the analysis as a graph, and describe it in its metadata."""
    labellers = Labellers(_as_onnx(networks.detector, int8), _as_onnx(networks.labeller, int8))
    if networks.classifier:
        classifier = _as_onnx(networks.classifier, int8)
        model, described = st_graph(labellers, classifier, networks.classifier.metadata, fs)
    else:
        model, described = beats_graph(labellers, fs)

    credits = []
    for network in networks:
        if network:
            credits += _credits(network.metadata)
    metadata = {
        "sampling_rate": fs,
        **described,
        "credit": list(dict.fromkeys(credits)),
        "ecgnets_version": __version__,
        "notice": "Research software, not a medical device.",
    }
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
    return model


def _as_onnx(network: Runnable, int8: bool) -> onnx.ModelProto:
    """Return a network's own export. A shipped one has it ready, which spares importing torch."""
    if network.shipped_as:
        model = onnx.load(SHIPPED / network.shipped_as / "model.onnx")
    else:
        from ecgnets.models import export_model

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.onnx"
            export_model(network.model(), path, dtype="float32")
            model = onnx.load(path)
    return with_int8_weights(model) if int8 else model


def _credits(metadata: Mapping[str, Any]) -> list[str]:
    """Return the credits of a model's training data, which may be one text or several."""
    training_data = metadata.get("training_data") or {}
    credit = training_data.get("credit") or []
    return [credit] if isinstance(credit, str) else list(credit)


def _agrees(content: bytes, inputs: dict[str, np.ndarray], fs: float, networks: _Networks) -> bool:
    """Whether the exported ``content`` finds the beats that the commands' code does, with its labels or levels."""
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    signal = inputs["signal"][0]
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(signal, fs, model=networks.labeller, detector=networks.detector)
        st = analyse_st(signal, fs, beats=beats, model=networks.classifier) if networks.classifier else None

    peaks, answers = session.run(["peaks", "labels" if st is None else "st_uv"], inputs)
    if len(peaks) != len(beats):
        return False
    if st is None:
        alike = np.array(beats.classes)[answers] == beats.labels
    else:
        alike = np.isclose(answers[0], st.beats["st_uv"], rtol=0, atol=_LEVEL_TOLERANCE_UV, equal_nan=True)
    alike &= np.abs(peaks - beats.samples) <= _PEAK_TOLERANCE_SAMPLES
    return bool(alike.sum() >= _LEAST_AGREEMENT * len(alike))
