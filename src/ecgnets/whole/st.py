"""The graph that gives each beat's ST level and shape in each lead."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from ecgnets.arrays import Array
from ecgnets.arrays.lookup import at, at_least_one, indices
from ecgnets.arrays.on_graph import GraphEngine
from ecgnets.beats.ec57 import CLASSES
from ecgnets.signal.peaks import intervals_outside
from ecgnets.signal.quality import for_any_reason
from ecgnets.st.choice import choose_beats, wanted_beats
from ecgnets.st.frames import NO_SHAPE, classify_frames, frame_kind, frames_above_baseline
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD
from ecgnets.st.levels import measure_windows
from ecgnets.st.runs import Runs
from ecgnets.st.survey import surveyed_blocks, usual_landmarks
from ecgnets.st.windows import cut_windows
from ecgnets.whole.beats import PEAKS, SIGNAL, Labellers


def st_graph(
    networks: Labellers, classifier: onnx.ModelProto, described: dict[str, Any], fs: float
) -> tuple[onnx.ModelProto, Mapping[str, Any]]:
    """Return the model, and what its metadata must say. ``described`` is the metadata of the ``classifier``."""
    graph = GraphEngine()
    signal = graph.input("signal", np.float32, ["leads", "samples"])
    leads = graph.input("leads", np.int64, ["leads"])
    # The input counts the standard leads from 1, so that 0 can stand for an unknown one.
    is_standard = (leads > 0) & (leads <= len(STANDARD_LEADS))
    lead_numbers = graph.where(is_standard, leads - 1, UNKNOWN_LEAD)

    found, _, outputs = networks.label(graph, signal, fs)
    labels = outputs["probabilities"].argmax(1)
    wanted = wanted_beats(labels == CLASSES.index("N"), labels == CLASSES.index("Q"))
    unusable = for_any_reason(found.unusable)
    intervals_s = intervals_outside(found.samples, fs, unusable)
    chosen = choose_beats(found.samples, fs, intervals_s, wanted, unusable, signal.shape[1])

    # A graph cannot skip the measuring. With no beat to measure it is given one, whose result nobody reads.
    beats = replace(
        chosen,
        samples=at_least_one(chosen.samples),
        rr_s=at_least_one(chosen.rr_s),
        rows=at_least_one(chosen.rows),
    )
    peaks = beats.samples[beats.rows]
    windows = cut_windows(signal, fs, peaks)
    blocks = surveyed_blocks(Runs(peaks, fs))
    landmarks = usual_landmarks(windows.beats, windows.shifts_s, blocks)
    measured = measure_windows(windows, beats, 0, landmarks)

    def classify(rows: Array) -> Array:
        return graph.call(classifier, {"inputs": rows})["outputs"]

    frames = frames_above_baseline(measured, lead_numbers, frame_kind(described))
    shapes, _ = classify_frames(frames, classify)

    # Only the chosen beats were measured, and the outputs have a column for every beat.
    every_beat = indices(found.samples)
    among_chosen = graph.count_up_to(chosen.rows, every_beat) - 1
    is_chosen = (among_chosen >= 0) & (at(chosen.rows, among_chosen) == every_beat)
    st_uv = graph.where(is_chosen, 1000 * at(measured.st_mv, among_chosen), math.nan)
    shapes = graph.where(is_chosen, at(shapes, among_chosen), NO_SHAPE)

    model = graph.finish(
        {
            "peaks": (found.samples, ["beats"]),
            "st_uv": (st_uv, ["leads", "beats"]),
            "shapes": (shapes, ["leads", "beats"]),
        },
        networks.opset,
    )
    return model, {
        "classes": described["classes"],
        "leads": ["unknown", *STANDARD_LEADS],
        "inputs": {"signal": SIGNAL, "leads": "int64 (leads,): indices into `leads`; 0 for an unknown lead"},
        "outputs": {
            "peaks": PEAKS,
            "st_uv": "float32 (leads, beats): the ST level in µV; NaN for an ectopic or noisy beat",
            "shapes": f"int64 (leads, beats): indices into `classes`; {NO_SHAPE} for no level, or an unknown shape",
        },
    }
