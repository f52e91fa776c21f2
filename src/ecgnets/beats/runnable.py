"""Make any model ready to answer NumPy arrays. Here alone is it chosen whether onnxruntime or torch runs it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ecgnets._shipped import SHIPPED, run_export, shipped_config

if TYPE_CHECKING:
    import torch

    from ecgnets.models import Model

ModelSource: TypeAlias = "Model | Runnable | str | os.PathLike[str] | None"
Device: TypeAlias = "str | torch.device | None"


@dataclass(frozen=True)
class Runnable:
    """A model's description, its outputs by name for inputs by name, and the torch model on demand."""

    metadata: dict[str, Any]
    run: Callable[..., dict[str, np.ndarray]]
    model: Callable[[], "Model"]
    is_export: bool = False

    @property
    def classes(self) -> list[str]:
        return list(self.metadata["classes"] or [])

    def scores(self, rows: np.ndarray) -> np.ndarray:
        """Return the one output of a model that takes a row for each sample."""
        return self.run(inputs=rows.astype(np.float32, copy=False))["outputs"]


def runnable(source: ModelSource, shipped: str, device: Device = None) -> Runnable:
    """Open a model, by default the ``shipped`` one, whose export on a CPU spares importing torch."""
    if isinstance(source, Runnable):
        return source
    if isinstance(source, str | os.PathLike) and os.fspath(source) == shipped and not Path(shipped).exists():
        source = None
    if source is None and str(device or "cpu") == "cpu":
        return Runnable(
            shipped_config(shipped), partial(run_export, shipped), partial(_open, SHIPPED / shipped), True
        )
    model = _open(SHIPPED / shipped if source is None else source, device)
    return Runnable(model.metadata, model.run, partial(_open, model))


def _open(source: "Model | str | os.PathLike[str]", device: Device = None) -> "Model":
    from ecgnets.models.user_code import open_model

    return open_model(source, device)
