"""Choose the graph that suits a model, check it against the commands' code, and write it."""

import json
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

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

_EXAMPLE_S = 20
# The export and the commands' code must place so many of the example's beats alike.
_LEAST_AGREEMENT = 0.9
_LEVEL_TOLERANCE_UV = 10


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
    is_st = _classifies_st(source, name)
    labeller = runnable(None, "holter") if is_st else source
    finder = runnable(detector, "detector")
    holter_runners(labeller, finder)  # which refuses networks in each other's place

    networks = Labellers(_as_onnx(finder, int8), _as_onnx(labeller, int8))
    if is_st:
        model, described = st_graph(networks, _as_onnx(source, int8), source.metadata, fs)
    else:
        model, described = beats_graph(networks, fs)
    credits = [credit for each in (finder, labeller, source) for credit in _credits(each.metadata)]
    metadata = {
        "sampling_rate": fs,
        **described,
        "credit": list(dict.fromkeys(credits)),
        "ecgnets_version": __version__,
        "notice": "Research software, not a medical device.",
    }
    onnx.helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})

    inputs = {"signal": simulate_ecg(_EXAMPLE_S, fs).signal[None].astype(np.float32)}
    if is_st:
        inputs["leads"] = np.zeros(1, np.int64)
    content = model.SerializeToString()
    if not _agrees(content, inputs, fs, labeller, finder, source if is_st else None):
        raise EcgnetsError(
            f"{path}: not written, because the export does not give the answers of {name}. Export the network "
            "alone, without --whole."
        )
    with written_whole(path) as draft:
        draft.write_bytes(content)
    return inputs


def _classifies_st(source: Runnable, name: str) -> bool:
    """Tell a model of ST shapes from one for beats, and refuse all others."""
    kind = (source.metadata.get("preprocessing") or {}).get("st_frames")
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


def _as_onnx(network: Runnable, int8: bool) -> onnx.ModelProto:
    if network.shipped_as:
        model = onnx.load(SHIPPED / network.shipped_as / "model.onnx")
    else:
        from ecgnets.models import export_model

        with tempfile.TemporaryDirectory() as folder:
            export_model(network.model(), Path(folder) / "model.onnx", dtype="float32")
            model = onnx.load(Path(folder) / "model.onnx")
    return with_int8_weights(model) if int8 else model


def _credits(metadata: Mapping[str, Any]) -> list[str]:
    credit = (metadata.get("training_data") or {}).get("credit") or []
    return [credit] if isinstance(credit, str) else list(credit)


def _agrees(
    content: bytes,
    inputs: dict[str, np.ndarray],
    fs: float,
    labeller: Runnable,
    detector: Runnable,
    classifier: Runnable | None,
) -> bool:
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    peaks, answers, *_ = session.run(None, inputs)
    signal = inputs["signal"][0]
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(signal, fs, model=labeller, detector=detector)
        st = classifier and analyse_st(signal, fs, beats=beats, model=classifier)
    if len(peaks) != len(beats):
        return False
    if st:
        alike = np.isclose(answers[0], st.beats["st_uv"], rtol=0, atol=_LEVEL_TOLERANCE_UV, equal_nan=True)
    else:
        alike = np.array(beats.classes)[answers] == beats.labels
    alike &= np.abs(peaks - beats.samples) <= 1
    return bool(alike.sum() >= _LEAST_AGREEMENT * len(alike))
