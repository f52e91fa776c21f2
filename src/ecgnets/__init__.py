"""Small, interpretable networks for the ECG. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning

__version__ = "0.2.0"

__all__ = [
    "AiqpResult",
    "BeatStream",
    "EcgnetsError",
    "EcgnetsWarning",
    "LabelledBeats",
    "STAnalysis",
    "analyse_st",
    "detect_r_peaks",
    "label_beats",
    "load_model",
    "measure_aiqp",
    "read_recording",
]

# Each name and package is imported on first use, so that `ecgnets --help` does not wait for torch.
_HOMES = {
    "AiqpResult": "aiqp.result",
    "BeatStream": "beats.stream",
    "LabelledBeats": "beats.labelled",
    "STAnalysis": "st.results",
    "analyse_st": "st.analyse",
    "detect_r_peaks": "signal",
    "label_beats": "beats.label",
    "load_model": "models",
    "measure_aiqp": "aiqp.measure",
    "read_recording": "io",
}
_PACKAGES = (
    "aiqp", "beats", "estimators", "init", "io", "models", "nn", "optim", "signal", "simulate", "st", "training",
)  # fmt: skip

# Type checkers and editors read the first branch alone, so they also notice a mistyped name.
if TYPE_CHECKING:
    from ecgnets import aiqp as aiqp
    from ecgnets import beats as beats
    from ecgnets import estimators as estimators
    from ecgnets import init as init
    from ecgnets import io as io
    from ecgnets import models as models
    from ecgnets import nn as nn
    from ecgnets import optim as optim
    from ecgnets import signal as signal
    from ecgnets import simulate as simulate
    from ecgnets import st as st
    from ecgnets import training as training
    from ecgnets.aiqp.measure import measure_aiqp
    from ecgnets.aiqp.result import AiqpResult
    from ecgnets.beats.label import label_beats
    from ecgnets.beats.labelled import LabelledBeats
    from ecgnets.beats.stream import BeatStream
    from ecgnets.io import read_recording
    from ecgnets.models import load_model
    from ecgnets.signal import detect_r_peaks
    from ecgnets.st.analyse import analyse_st
    from ecgnets.st.results import STAnalysis
else:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"ecgnets.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'ecgnets' has no attribute {name!r}")
        return getattr(import_module(f"ecgnets.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    # Not the estimators: tools fetch every name that is listed, and those need an extra.
    return sorted({*__all__, *_PACKAGES} - {"estimators"})
