"""Tensor code that is written once, and runs in NumPy, in torch, or as an ONNX graph.

The steps of the analyses must run in three places. A command on a CPU uses NumPy, and so starts without importing
torch. With ``--device`` the steps run in torch, beside the networks. A whole export records them as a graph. So a
step asks for the engine of its input, ``xp = engine_of(signal)``, as code for the Array API does, and keeps to
these rules:

- It uses the operators, indexing with at most one array, ``shape``, ``ndim`` and the methods of `graph.Symbol`,
  which NumPy and torch have too. Everything else goes through ``xp``.
- It changes no array in place, and never branches on values or sizes. ``xp.never`` and ``xp.empty`` may skip
  work whose result is known.
- Places are int64, and all other numbers float32, which cannot count the samples of a long recording.
- It works on empty arrays.
"""

from typing import Any

import numpy as np

from ecgnets.arrays.engine import NUMPY, Array, Engine

__all__ = ["NUMPY", "Array", "Engine", "engine_of"]


def engine_of(array: Any) -> Engine:
    """Return the engine that made an array."""
    if isinstance(array, np.ndarray | np.generic | float | int):
        return NUMPY
    if hasattr(array, "engine"):
        return array.engine
    from ecgnets.arrays.on_torch import TorchEngine

    return TorchEngine(array.device)
