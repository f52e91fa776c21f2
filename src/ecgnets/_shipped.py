"""Run the shipped models' exports through onnxruntime, which spares a short command the import of torch."""

import json
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets._threads import allowed_threads

SHIPPED = Path(__file__).parent / "models" / "shipped"


def shipped_config(name: str) -> dict[str, Any]:
    """Return a shipped model's ``config.json``."""
    return dict(json.loads((SHIPPED / name / "config.json").read_bytes()))


def run_export(name: str, /, **inputs: np.ndarray) -> dict[str, np.ndarray]:
    """Give a shipped model its inputs by name, and return its outputs by name."""
    # Where pieces run side by side, each keeps to its own thread.
    alone = threading.current_thread() is threading.main_thread()
    session = _session(name, allowed_threads() if alone else 1)
    output_names = [output.name for output in session.get_outputs()]
    return dict(zip(output_names, session.run(None, inputs), strict=True))


@cache
def _session(name: str, threads: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    # Between two runs, spinning threads would take the cores from the NumPy code.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(
        SHIPPED / name / "model.onnx", options, providers=["CPUExecutionProvider"]
    )
