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
        if stretches is None:
            stretches = torch.zeros_like(peaks)
        answer = network(signal, peaks, stretches=stretches)
    else:
        answer = network(signal, peaks)

    parts = tuple(answer) if isinstance(answer, tuple | list) else (answer,)
    _check_logits(parts, network, peaks)
    rhythm_logits = parts[1] if len(parts) > 1 else None
    return parts[0], rhythm_logits


def _check_logits(parts: tuple[Any, ...], network: nn.Module, peaks: Tensor) -> None:
    shapes = [tuple(part.shape) if isinstance(part, Tensor) else type(part).__name__ for part in parts]
    of_classes = (peaks.shape[0], _N_CLASSES)
    of_rhythms = (peaks.shape[0], _N_RHYTHMS)
    if shapes not in ([of_classes], [of_classes, of_rhythms]):
        raise EcgnetsError(
            f"{type(network).__name__} returns {', '.join(map(str, shapes))} for {len(peaks)} beats. It must "
            f"return (beats, {_N_CLASSES}) logits of N, S, V, F and Q, and may add (beats, {_N_RHYTHMS}) of the rhythm."
        )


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
        if self.metadata.get("rhythms"):
            names.append("rhythm")
        if hasattr(self.network, "beat_code"):
            names.append("beat_code")
        return dict.fromkeys(names, ("beats", None))

    def forward(self, *inputs: Tensor) -> Tensor:
        """Return the first of the `outputs`: the probabilities."""
        return self.outputs(*inputs)[0]

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        self._check_inputs(inputs)
        signal, *others = inputs
        network = self.network
        dtype = next(self.parameters()).dtype
        if isinstance(network, SignalNetwork):
            # These filter in float32 even with weights of 16 bits, which could not hold an ECG beside its offset.
            return network.answer(signal.to(torch.promote_types(dtype, torch.float32)), *others)

        signal = signal.to(dtype)
        answers = [
            logits.softmax(-1) for logits in beat_logits(network, signal, *others) if logits is not None
        ]
        beat_code = getattr(network, "beat_code", None)
        if beat_code:
            answers.append(beat_code(signal, *others))
        return tuple(answers)

    def _check_inputs(self, inputs: tuple[Tensor, ...]) -> None:
        wanted = self.input_axes
        if [tensor.ndim for tensor in inputs] == [len(axes) for axes in wanted.values()]:
            return
        described = [f"{name} ({', '.join(map(str, axes))})" for name, axes in wanted.items()]
        given = [tuple(tensor.shape) for tensor in inputs]
        raise EcgnetsError(f"This model takes {' and '.join(described)}, not {given}.")
