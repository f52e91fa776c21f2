"""Training runs. The two names here are what a data set of your own needs."""

from importlib import import_module
from typing import Any

__all__ = ["SampleDataModule", "Samples"]


def __getattr__(name: str) -> Any:
    # On first use, so that ranking a sweep does not wait for Lightning.
    if name not in __all__:
        raise AttributeError(f"module 'ecgnets.training' has no attribute {name!r}")
    return getattr(import_module("ecgnets.training.data"), name)
