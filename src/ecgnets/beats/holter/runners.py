"""Run the two networks on NumPy arrays: the shipped ones through onnxruntime, which spares importing torch."""

import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnets._threads import allowed_threads
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.models.signal_model import SignalModel

# Takes a network's inputs by name, and returns its outputs by name.
Runner = Callable[..., dict[str, np.ndarray]]

_SHIPPED = Path(__file__).parents[2] / "models" / "shipped"


@dataclass(frozen=True)
class HolterRunners:
    """The detector, the network that labels its beats, and the latter's torch model on demand."""

    detect: Runner
    label: Runner
    model: Callable[[], "SignalModel"]
    # torch spreads one piece over its threads, or over a GPU. onnxruntime gains more from several pieces at once.
    side_by_side: bool = False


def shipped_runners() -> HolterRunners:
    """Return the shipped networks, on the CPU."""
    return HolterRunners(
        partial(_run_export, "detector"),
        partial(_run_export, "holter"),
        partial(_shipped, "holter"),
        side_by_side=True,
    )


def torch_runners(model: "SignalModel") -> HolterRunners:
    """Return a model of one's own, on its device, behind the shipped detector."""
    if "peaks" not in model.network.INPUTS:
        raise UsageError("The model finds beats, but does not label them. Use one from experiment=holter.")
    device = next(model.parameters()).device
    detect = shipped_runners().detect if device.type == "cpu" else _shipped("detector").to(device).run
    return HolterRunners(detect, model.run, lambda: model)


def shipped_detector_checksum() -> str:
    """Tell one release's detector from another's, for caches of its peaks."""
    return str(json.loads((_SHIPPED / "detector" / "config.json").read_bytes())["weights_sha256"])


def _shipped(name: str) -> Any:
    from ecgnets.models import load_model

    return load_model(_SHIPPED / name)


def _run_export(name: str, **inputs: np.ndarray) -> dict[str, np.ndarray]:
    # Where pieces run side by side, each keeps to its own thread.
    alone = threading.current_thread() is threading.main_thread()
    session = _session(name, allowed_threads() if alone else 1)
    return dict(
        zip((output.name for output in session.get_outputs()), session.run(None, inputs), strict=True)
    )


@cache
def _session(name: str, threads: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(
        _SHIPPED / name / "model.onnx", options, providers=["CPUExecutionProvider"]
    )
