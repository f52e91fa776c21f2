"""A trained network together with its features, scaling and description."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgnets._tensors import no_tf32, to_like
from ecgnets.errors import EcgnetsError, check_choice, suggest
from ecgnets.nn import GrowingRBF

Axes = dict[str, tuple[str | None, ...]]
OUTPUTS = ("probabilities", "label_probabilities", "scores", "values")


class Model(nn.Module):
    """``inputs → features → scaling → network → output``, the unit that is saved, loaded and exported.

    It computes in the dtype of its weights and answers in that of its input. Saved models are float64
    inside, so that torch and other runtimes agree to the last digits of float32; on a device without
    float64, call ``.float()`` before moving it there.

    Args:
        input_shape: of one sample, without the batch dimension.
        output: ``"probabilities"`` (a softmax of the network's logits), ``"label_probabilities"`` (a
            sigmoid of each), ``"scores"`` (one for each class, near 1 for the right one and 0 elsewhere) or
            ``"values"``.
        metadata: plain values that go into ``config.json`` and into exports.

    Attributes:
        mean, scale: standardise the features, or None.
        target_mean, target_scale: take the network's output back to the target's unit, or None.
        unit_averages: for each basis unit, the average training waveform that it answers to, or None.
    """

    SAVED_DTYPE = torch.float64
    OPTIONAL_BUFFERS = ("mean", "scale", "target_mean", "target_scale", "unit_averages")
    mean: Tensor | None
    scale: Tensor | None
    target_mean: Tensor | None
    target_scale: Tensor | None
    unit_averages: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        input_shape: Sequence[int],
        features: nn.Module | None = None,
        output: str = "values",
        metadata: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        check_choice("kind of output called", output, OUTPUTS)
        self.features = features
        self.network = network
        self.input_shape = tuple(input_shape)
        self.output = output
        described = ("classes", "sampling_rate", "lead", "preprocessing", "training_data")
        self.metadata: dict[str, Any] = dict.fromkeys(described) | (metadata or {})
        for name in self.OPTIONAL_BUFFERS:
            self.register_buffer(name, None)

    @property
    def classes(self) -> list[str]:
        """The names of the outputs of a classifier; empty otherwise."""
        return list(self.metadata["classes"] or [])

    def rename_class(self, old: str, new: str) -> None:
        """Rename a class. In a `GrowingRBF`, giving it the name of another class joins the two."""
        if old not in self.classes:
            raise EcgnetsError(f"The model has no class '{old}'. {suggest(old, self.classes)}")
        if new.strip() in ("", "unknown"):
            raise EcgnetsError(f"A class cannot be called '{new}'. Choose another name.")
        names = [new if name == old else name for name in self.classes]
        distinct = list(dict.fromkeys(names))
        if len(distinct) < len(names):
            if not isinstance(self.network, GrowingRBF):
                raise EcgnetsError(f"The model has a class '{new}' already. Choose another name.")
            self.network.merge_classes([distinct.index(name) for name in names])
        self.metadata["classes"] = distinct

    def encode(self, inputs: Tensor) -> Tensor:
        """Return what the network sees: the scaled features of the inputs."""
        if tuple(inputs.shape[1:]) != self.input_shape:
            raise EcgnetsError(
                f"This model takes inputs of shape (batch, {', '.join(map(str, self.input_shape))}), not "
                f"{tuple(inputs.shape)}. Its metadata['preprocessing'] says how they are made."
            )
        # A model with no tensors of its own computes in the dtype of its inputs.
        dtype = [*self.parameters(), *self.buffers(), inputs][0].dtype
        # Only scaled values fit into 16 bits.
        values = inputs.to(torch.promote_types(dtype, torch.float32))
        if self.features is not None:
            values = self.features(values.to(dtype))
        if self.mean is not None and self.scale is not None:
            values = (values - self.mean) / self.scale
        return values.to(dtype)

    def forward(self, inputs: Tensor) -> Tensor:
        """Map ``(batch, *input_shape)`` to the output."""
        outputs = self.network(self.encode(inputs))
        if self.output == "probabilities":
            outputs = outputs.softmax(-1)
        if self.output == "label_probabilities":
            outputs = outputs.sigmoid()
        if self.target_mean is not None and self.target_scale is not None:
            outputs = outputs * self.target_scale + self.target_mean
        return outputs.to(inputs.dtype if inputs.is_floating_point() else torch.float32)

    @property
    def input_axes(self) -> Axes:
        """The names of the inputs of the model's export, and of their dynamic axes."""
        return {"inputs": ("batch",)}

    @property
    def output_axes(self) -> Axes:
        """The names of the outputs of the model's export, and of their dynamic axes."""
        return {"outputs": ("batch",)}

    def outputs(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Return all that the model answers, in the order of `output_axes`."""
        return (self(*inputs),)

    @torch.no_grad()
    @no_tf32()
    def run(self, **inputs: Any) -> dict[str, Any]:
        """Answer by name, as an ONNX session would: NumPy arrays with arrays, and tensors with tensors."""
        reference = next(self.parameters())
        tensors = [to_like(torch.as_tensor(inputs[name]), reference) for name in self.input_axes]
        outputs = [output.float() for output in self.outputs(*tensors)]
        if all(isinstance(values, Tensor) for values in inputs.values()):
            return dict(zip(self.output_axes, outputs, strict=True))
        arrays = [output.cpu().numpy() for output in outputs]
        return dict(zip(self.output_axes, arrays, strict=True))
