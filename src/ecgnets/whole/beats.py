"""The graph that finds and labels beats."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import onnx

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.on_graph import GraphEngine
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.answers import Answered, label_signal
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.signal.quality import REASONS, Unusable

SIGNAL = "float32 (leads, samples): raw, unfiltered mV at sampling_rate Hz, with NaN for missing samples"
PEAKS = "int64 (beats,): the samples of `signal` at which the R peaks lie"


class Labellers(NamedTuple):
    """The exports of the detector and of a network for beats."""

    detector: onnx.ModelProto
    labeller: onnx.ModelProto

    @property
    def opset(self) -> int:
        """The newer of the two networks' versions of ONNX's own operators."""
        imports = [*self.detector.opset_import, *self.labeller.opset_import]
        return max(entry.version for entry in imports if not entry.domain)

    def label(self, graph: GraphEngine, signal: Array, fs: float) -> Answered:
        """Record the analysis of beats in the graph, with these networks copied in."""
        return label_signal(
            signal,
            fs,
            detect=lambda **inputs: graph.call(self.detector, inputs),
            label=lambda **inputs: graph.call(self.labeller, inputs),
        )


def beats_graph(networks: Labellers, fs: float) -> tuple[onnx.ModelProto, Mapping[str, Any]]:
    """Return the model, and what its metadata must say."""
    graph = GraphEngine()
    signal = graph.input("signal", np.float32, ["leads", "samples"])
    found, _, outputs = networks.label(graph, signal, fs)
    has_rhythm = "rhythm" in outputs
    rhythm = outputs["rhythm"] if has_rhythm else graph.full(found.samples.shape, 0)
    model = graph.finish(
        {
            "peaks": (found.samples, ["beats"]),
            "labels": (outputs["probabilities"].argmax(1), ["beats"]),
            "rhythm": (rhythm, ["beats"]),
            "probabilities": (outputs["probabilities"], ["beats", len(CLASSES)]),
            "unusable": (_as_rows(found.unusable), ["stretches", 3]),
        },
        networks.opset,
    )
    return model, {
        "classes": CLASSES,
        "rhythms": RHYTHMS if has_rhythm else ["unknown"],
        "reasons": REASONS,
        "inputs": {"signal": SIGNAL},
        "outputs": {
            "peaks": f"{PEAKS}. A gap of 2 s or more that is not unusable is a pause",
            "labels": "int64 (beats,): indices into `classes`",
            "rhythm": "int64 (beats,): indices into `rhythms`",
            "probabilities": "float32 (beats, 5): of the `classes`",
            "unusable": "int64 (stretches, 3): the first sample, the one after the last, and an index into `reasons`",
        },
    }


def _as_rows(unusable: Unusable) -> Array:
    """Return ``(stretches, 3)``: a start, a stop and the index of a reason, in order of time."""
    xp = engine_of(unusable["noise"].starts)
    n_reasons = len(REASONS)
    # Tensor code sorts only plain numbers, so each start carries its reason along as a last digit.
    tagged = [spans.starts * n_reasons + REASONS.index(reason) for reason, spans in unusable.items()]
    tagged_starts = xp.sort(xp.concat(tagged))[:, None]
    starts = tagged_starts // n_reasons
    reasons = tagged_starts % n_reasons

    # The spans do not overlap, so their stops sort as their starts do.
    all_stops = xp.concat([spans.stops for spans in unusable.values()])
    stops = xp.sort(all_stops)[:, None]
    return xp.concat([starts, stops, reasons])
