"""A saved model whose network takes whole signals, of any length and with any number of leads."""

import inspect
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ecgnets.errors import EcgnetsError
from ecgnets.models.model import Axes, Model

# N, S, V, F and Q; and other, fibrillation and flutter.
_N_CLASSES = 5
_N_RHYTHMS = 3
_BEAT_INPUTS: Axes = {"signal": ("leads", "samples"), "peaks": ("beats",)}


class SignalNetwork(nn.Module):
    """A network that declares the axes of its inputs and outputs by name, and may answer more than logits."""

    INPUTS: ClassVar[dict[str, tuple[str, ...]]]
    OUTPUTS: ClassVar[Axes]

    def answer(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Return the ``OUTPUTS``, for use and not for training."""
        raise NotImplementedError


def beat_logits(
    network: nn.Module, signal: Tensor, peaks: Tensor, stretches: Tensor | None = None
) -> tuple[Tensor, Tensor | None]:
    """Call any network for beats, and return the logits of the classes and, if it has them, of the rhythms."""
    if "stretches" in inspect.signature(network.forward).parameters:
        # A network may insist on the argument. One recording is one stretch.
        answer = network(signal, peaks, stretches=torch.zeros_like(peaks) if stretches is None else stretches)
    else:
        answer = network(signal, peaks)
    parts = tuple(answer) if isinstance(answer, tuple | list) else (answer,)
    shapes = [tuple(part.shape) if isinstance(part, Tensor) else type(part).__name__ for part in parts]
    wanted = [(peaks.shape[0], _N_CLASSES), (peaks.shape[0], _N_RHYTHMS)]
    if shapes not in (wanted[:1], wanted):
        raise EcgnetsError(
            f"{type(network).__name__} returns {', '.join(map(str, shapes))} for {len(peaks)} beats. It must "
            f"return (beats, {_N_CLASSES}) logits of N, S, V, F and Q, and may add (beats, {_N_RHYTHMS}) of the rhythm."
        )
    return parts[0], parts[1] if len(parts) > 1 else None


class SignalModel(Model):
    """``model(signal, peaks)`` for beats, and ``model(signal)`` for the detector: the inputs of its export.

    ``signal`` is ``(leads, samples)``, unfiltered, at ``metadata["sampling_rate"]``; ``peaks`` is ``(beats,)``.
    The network is a `SignalNetwork`, or any module that `beat_logits` can call. The model is saved in float32.
    """

    SAVED_DTYPE = torch.float32

    def __init__(
        self,
        network: nn.Module,
        input_shape: Sequence[int] = (),
        features: None = None,
        output: str = "probabilities",
        metadata: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(network, input_shape, features, output, metadata)

    @property
    def input_axes(self) -> Axes:
        return dict(self.network.INPUTS) if isinstance(self.network, SignalNetwork) else _BEAT_INPUTS

    @property
    def output_axes(self) -> Axes:
        if isinstance(self.network, SignalNetwork):
            return self.network.OUTPUTS
        names = ["probabilities"]
        names += ["rhythm"] if self.metadata.get("rhythms") else []
        names += ["beat_code"] if hasattr(self.network, "beat_code") else []
        return dict.fromkeys(names, ("beats", None))

    def forward(self, *inputs: Tensor) -> Tensor:
        """Return the first of the `outputs`: the probabilities."""
        return self.outputs(*inputs)[0]

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        wanted = self.input_axes
        network = self.network
        if [x.ndim for x in inputs] != [len(axes) for axes in wanted.values()]:
            shapes = " and ".join(f"{name} ({', '.join(map(str, axes))})" for name, axes in wanted.items())
            raise EcgnetsError(f"This model takes {shapes}, not {[tuple(x.shape) for x in inputs]}.")
        dtype = next(self.parameters()).dtype
        if isinstance(network, SignalNetwork):
            # These filter in float32 even with weights of 16 bits, which could not hold an ECG beside its offset.
            return network.answer(inputs[0].to(torch.promote_types(dtype, torch.float32)), *inputs[1:])
        inputs = (inputs[0].to(dtype), *inputs[1:])
        answers = [logits.softmax(-1) for logits in beat_logits(network, *inputs) if logits is not None]
        describe = getattr(network, "beat_code", None)
        return (*answers, describe(*inputs)) if describe else tuple(answers)
