"""Use the libraries of the extra ``formats``: import them when needed, and put their failures into words."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ecgnets.errors import EcgnetsError, EcgnetsWarning


def library(name: str, path: Path) -> ModuleType:
    """Import a module that reading this file takes, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise EcgnetsError(
            f"{path}: reading it takes {name.partition('.')[0]}, which is not installed. "
            "In the project's folder, run: pip install '.[formats]'"
        ) from error


@contextmanager
def damage_reported(path: Path, what: str) -> Iterator[None]:
    """Give one message for whatever a library raises on a damaged file.

    Its own errors and warnings are not passed on, since they can quote the patient's name.
    """
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(?!ecgnets)")
            warnings.filterwarnings("ignore", category=RuntimeWarning)
            yield
    except (EcgnetsError, EcgnetsWarning, PermissionError):
        raise
    except Exception:
        raise EcgnetsError(f"{path}: is not a whole {what} file. Copy or export it again.") from None
