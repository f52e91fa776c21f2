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
        """Whether onnxruntime runs it."""
        return self.shipped_as is not None

    @property
    def takes_signals(self) -> bool:
        """Whether it takes raw leads, and not a row for each beat."""
        if self.is_export:
            return self.shipped_as in ("detector", "holter")
        return "signal" in self.model().input_axes

    @property
    def classes(self) -> list[str]:
        return list(self.metadata["classes"] or [])

    def scores(self, rows: Array) -> Array:
        """Return the one output of a model that takes a row for each sample."""
        xp = engine_of(rows)
        return self.run(inputs=xp.floats(rows))["outputs"]


def runnable(source: ModelSource, shipped: str, device: Device = None) -> Runnable:
    """Open a model, by default the ``shipped`` one, whose export on a CPU spares importing torch."""
    if isinstance(source, Runnable):
        return source
    if source is not None and not _names_shipped(source, shipped):
        return _in_torch(_open(source, device))
    if str(device or "cpu") != "cpu":
        return _in_torch(_open(SHIPPED / shipped, device))
    return Runnable(
        metadata=shipped_config(shipped),
        run=partial(run_export, shipped),
        model=partial(_open, SHIPPED / shipped),
        shipped_as=shipped,
    )


def _names_shipped(source: ModelSource, shipped: str) -> bool:
    """Whether this is the shipped model's name. A user's own folder of that name comes first."""
    if not isinstance(source, str | os.PathLike):
        return False
    return os.fspath(source) == shipped and not Path(shipped).exists()


def _in_torch(model: "Model") -> Runnable:
    weights = next(model.parameters())
    engine = NUMPY if weights.device.type == "cpu" else engine_of(weights)
    return Runnable(metadata=model.metadata, run=model.run, model=partial(_open, model), engine=engine)


def _open(source: "Model | str | os.PathLike[str]", device: Device = None) -> "Model":
    from ecgnets.models.user_code import open_model

    return open_model(source, device)
