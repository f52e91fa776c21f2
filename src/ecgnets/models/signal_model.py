"""A saved model whose network takes whole signals, of any length and with any number of leads."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ecgnets._tensors import to_like
from ecgnets.errors import EcgnetsError
from ecgnets.models.model import Model


class SignalNetwork(nn.Module):
    """What the network of a `SignalModel` declares: the axes of its inputs and outputs, by name."""

    INPUTS: ClassVar[dict[str, tuple[str, ...]]]
    OUTPUTS: ClassVar[dict[str, tuple[str | None, ...]]]

    def answer(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Return the ``OUTPUTS``, for use and not for training."""
        raise NotImplementedError

    def inputs_from(self, signal: Tensor, peaks: Tensor) -> tuple[Tensor, ...]:
        """Return those of a recording's leads and R peaks that the network takes."""
        return tuple({"signal": signal, "peaks": peaks}[name] for name in self.INPUTS)


class SignalModel(Model):
    """``model(signal, peaks)`` for `holter`, and ``model(signal)`` for the detector: the inputs of its export.

    ``signal`` is ``(leads, samples)``, unfiltered, at ``metadata["sampling_rate"]``; ``peaks`` is ``(beats,)``.
    The model is saved in float32.
    """

    SAVED_DTYPE = torch.float32
    network: SignalNetwork

    def __init__(
        self,
        network: SignalNetwork,
        input_shape: Sequence[int] = (),
        features: None = None,
        output: str = "probabilities",
        metadata: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(network, input_shape, features, output, metadata)

    def forward(self, *inputs: Tensor) -> Tensor:
        """Return the first of the `outputs`: the probabilities."""
        return self.outputs(*inputs)[0]

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Return all that the network answers, in the order of ``network.OUTPUTS``."""
        wanted = self.network.INPUTS
        if [x.ndim for x in inputs] != [len(axes) for axes in wanted.values()]:
            shapes = " and ".join(f"{name} ({', '.join(axes)})" for name, axes in wanted.items())
            raise EcgnetsError(f"This model takes {shapes}, not {[tuple(x.shape) for x in inputs]}.")
        dtype = next(self.parameters()).dtype
        return self.network.answer(inputs[0].to(dtype), *inputs[1:])

    @torch.no_grad()
    def run(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Answer NumPy arrays by name, on the model's device, as an ONNX session would."""
        reference = next(self.parameters())
        outputs = self.outputs(
            *(to_like(torch.from_numpy(inputs[name]), reference) for name in self.network.INPUTS)
        )
        return {name: y.float().cpu().numpy() for name, y in zip(self.network.OUTPUTS, outputs, strict=True)}
