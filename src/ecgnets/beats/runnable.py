"""Make any model ready to answer arrays. Here alone is it chosen whether onnxruntime or torch runs it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ecgnets._shipped import SHIPPED, run_export, shipped_config
from ecgnets.arrays import NUMPY, Array, Engine, engine_of

if TYPE_CHECKING:
    import torch

    from ecgnets.models import Model

ModelSource: TypeAlias = "Model | Runnable | str | os.PathLike[str] | None"
Device: TypeAlias = "str | torch.device | None"


@dataclass(frozen=True)
class Runnable:
    """A model's description, its outputs by name for inputs by name, and the torch model on demand.

    Attributes:
        shipped_as: the name of the shipped export that runs, if one does.
        engine: for the tensor code around the model: NumPy on a CPU, and otherwise torch on its device.
    """

    metadata: dict[str, Any]
    run: Callable[..., dict[str, Array]]
    model: Callable[[], "Model"]
    shipped_as: str | None = None
    engine: Engine = NUMPY

    @property
    def is_export(self) -> bool:
        return self.shipped_as is not None

    @property
    def takes_signals(self) -> bool:
        if self.is_export:
            return self.shipped_as in ("detector", "holter")
        return "signal" in self.model().input_axes

    @property
    def classes(self) -> list[str]:
        return list(self.metadata["classes"] or [])

    def scores(self, rows: Array) -> Array:
        """Return the one output of a model that takes a row for each sample."""
        return self.run(inputs=engine_of(rows).floats(rows))["outputs"]


def runnable(source: ModelSource, shipped: str, device: Device = None) -> Runnable:
    """Open a model, by default the ``shipped`` one, whose export on a CPU spares importing torch."""
    if isinstance(source, Runnable):
        return source
    if isinstance(source, str | os.PathLike) and os.fspath(source) == shipped and not Path(shipped).exists():
        source = None
    if source is None and str(device or "cpu") == "cpu":
        return Runnable(
            shipped_config(shipped), partial(run_export, shipped), partial(_open, SHIPPED / shipped), shipped
        )
    model = _open(SHIPPED / shipped if source is None else source, device)
    weights = next(model.parameters())
    engine = NUMPY if weights.device.type == "cpu" else engine_of(weights)
    return Runnable(model.metadata, model.run, partial(_open, model), engine=engine)


def _open(source: "Model | str | os.PathLike[str]", device: Device = None) -> "Model":
    from ecgnets.models.user_code import open_model

    return open_model(source, device)
