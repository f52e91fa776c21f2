"""Training: whole runs, a Lightning module for any network, and what a data set of your own needs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgnets.training.data import SampleDataModule, Samples
    from ecgnets.training.module import NetworkModule
    from ecgnets.training.run import train

__all__ = ["NetworkModule", "SampleDataModule", "Samples", "train"]

# The module that defines each public name.
_HOMES = {"NetworkModule": "module", "SampleDataModule": "data", "Samples": "data", "train": "run"}


def __getattr__(name: str) -> Any:
    # On first use, so that ranking a sweep does not wait for Lightning.
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgnets.training' has no attribute {name!r}")
    home = import_module(f"ecgnets.training.{_HOMES[name]}")
    return getattr(home, name)
