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
    """The two networks, ready to run.

    Attributes:
        detect, label: run the detector, and the network that labels its beats.
        model: opens the latter's torch model, for an explanation.
        side_by_side: whether to run several pieces at once. onnxruntime gains from that, where torch spreads one
            piece over its threads or over a GPU.
        engine: for the tensor code around the networks.
    """

    detect: Runner
    label: Runner
    model: Callable[[], Any]
    side_by_side: bool = False
    engine: Engine = NUMPY


def holter_runners(labeller: Runnable, detector: ModelSource = None) -> HolterRunners:
    """Put a network for beats behind a detector, by default the shipped one on the network's device."""
    if is_detector(labeller):
        raise UsageError("The model finds beats, but does not label them. Use one from experiment=holter.")
    device = None
    if not labeller.is_export:
        device = next(labeller.model().parameters()).device
    finder = runnable(detector, "detector", device)
    if not is_detector(finder):
        raise UsageError(
            "The model that is to find the beats is no detector. Give a run of experiment=detector."
        )
    return HolterRunners(
        detect=finder.run,
        label=labeller.run,
        model=labeller.model,
        side_by_side=finder.is_export and labeller.is_export,
        engine=labeller.engine,
    )


def is_detector(model: Runnable) -> bool:
    """Whether the model finds beats, and does not label them."""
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
