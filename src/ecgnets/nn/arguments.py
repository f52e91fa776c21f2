"""What all layers ask of their arguments."""

import torch
from torch import Tensor, nn

from ecgnets.errors import EcgnetsError

Device = torch.device | str | int | None


class WrongWidth(EcgnetsError, RuntimeError):
    """An input does not fit a layer. Torch's own layers raise a RuntimeError for that."""


def check_width(layer: nn.Module, x: Tensor) -> None:
    """Refuse an input that is not ``(..., layer.in_features)``. A width of 1 would broadcast in silence."""
    if x.ndim == 0 or x.shape[-1] != layer.in_features:
        raise WrongWidth(
            f"{type(layer).__name__} takes {layer.in_features} features in the last dimension, but the input "
            f"has the shape {tuple(x.shape)}. Reshape it, or change in_features."
        )
