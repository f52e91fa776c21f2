"""Small, interpretable networks for the ECG. Research software, not a medical device."""

from importlib import import_module
from typing import Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning

__version__ = "0.1.0"

# Imported on first use, so that `ecgnets --help` does not wait for torch.
_HOMES = {
    "analyse_st": "ecgnets.st.analyse",
    "detect_r_peaks": "ecgnets.signal",
    "label_beats": "ecgnets.beats.label",
    "load_model": "ecgnets.models",
    "measure_aiqp": "ecgnets.aiqp.measure",
    "read_recording": "ecgnets.io",
}

__all__ = [
    "EcgnetsError",
    "EcgnetsWarning",
    "analyse_st",
    "detect_r_peaks",
    "label_beats",
    "load_model",
    "measure_aiqp",
    "read_recording",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgnets' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
