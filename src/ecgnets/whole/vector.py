"""A test vector: inputs of an ONNX file and its outputs in onnxruntime, with which to check another runtime."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from ecgnets._files import written_whole


def write_test_vector(export: Path, inputs: Mapping[str, np.ndarray]) -> Path:
    """Write ``<export>.test.json``, and return its path."""
    session = onnxruntime.InferenceSession(export, providers=["CPUExecutionProvider"])
    names = [output.name for output in session.get_outputs()]
    outputs = dict(zip(names, session.run(None, dict(inputs)), strict=True))
    vector = {
        "about": f"Simulated inputs of {export.name}, and its outputs. Data are flat, in row-major order; null is NaN.",
        "runtime": f"onnxruntime {onnxruntime.__version__}",
        "inputs": {name: _described(values) for name, values in inputs.items()},
        "outputs": {name: _described(values) for name, values in outputs.items()},
    }
    path = export.with_suffix(".test.json")
    with written_whole(path) as draft:
        draft.write_text(json.dumps(vector, allow_nan=False))
    return path


def _described(values: np.ndarray) -> dict[str, Any]:
    data = [value if np.isfinite(value) else None for value in values.ravel().tolist()]
    return {"dtype": str(values.dtype), "shape": list(values.shape), "data": data}
