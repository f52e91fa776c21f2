"""The two networks that label raw leads: a detector, and a network for its beats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ecgnets._shipped import shipped_config
from ecgnets.arrays import NUMPY, Engine
from ecgnets.beats.holter.find import Runner
from ecgnets.beats.runnable import ModelSource, Runnable, runnable
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.models import Model


@dataclass(frozen=True)
class HolterRunners:
    """The detector, the network that labels its beats, and the latter's torch model on demand."""

    detect: Runner
    label: Runner
    model: Callable[[], Any]
    # torch spreads one piece over its threads, or over a GPU. onnxruntime gains more from several pieces at once.
    side_by_side: bool = False
    engine: Engine = NUMPY


def holter_runners(labeller: Runnable, detector: ModelSource = None) -> HolterRunners:
    """Put a network for beats behind a detector, by default the shipped one on the network's device."""
    if is_detector(labeller):
        raise UsageError("The model finds beats, but does not label them. Use one from experiment=holter.")
    device = None if labeller.is_export else next(labeller.model().parameters()).device
    finder = runnable(detector, "detector", device)
    if not is_detector(finder):
        raise UsageError(
            "The model that is to find the beats is no detector. Give a run of experiment=detector."
        )
    side_by_side = finder.is_export and labeller.is_export
    return HolterRunners(finder.run, labeller.run, labeller.model, side_by_side, labeller.engine)


def is_detector(model: Runnable) -> bool:
    return "findings" in model.metadata


def shipped_runners() -> HolterRunners:
    """Return the shipped networks, on the CPU."""
    return holter_runners(runnable(None, "holter"))


def torch_runners(model: "Model") -> HolterRunners:
    """Return a model of one's own, on its device, behind the shipped detector."""
    return holter_runners(runnable(model, "holter"))


def shipped_detector_checksum() -> str:
    """Tell one release's detector from another's, for caches of its peaks."""
    return str(shipped_config("detector")["weights_sha256"])
