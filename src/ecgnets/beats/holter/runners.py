"""Run the two networks on NumPy arrays: the shipped ones through onnxruntime, which spares importing torch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnets._shipped import SHIPPED, run_export, shipped_config
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.models.signal_model import SignalModel

# Takes a network's inputs by name, and returns its outputs by name.
Runner = Callable[..., dict[str, np.ndarray]]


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
        partial(run_export, "detector"),
        partial(run_export, "holter"),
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
    return str(shipped_config("detector")["weights_sha256"])


def _shipped(name: str) -> Any:
    from ecgnets.models import load_model

    return load_model(SHIPPED / name)
