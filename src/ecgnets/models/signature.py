"""What an export takes and gives, and the inputs on which it is traced and checked."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import running_total
from ecgnets.models.model import Model
from ecgnets.models.signal_model import SignalModel

_CHECKED_SAMPLES = 64
# Leads and beats. The first is traced, and is large, so that no size passes for a special case.
_SIGNAL_SIZES = ((3, 211), (1, 5), (2, 96), (12, 150))
_BEAT_S = 0.8


class Signature(NamedTuple):
    """The axes of each input and output, of which the named ones are dynamic.

    Attributes:
        blank: inputs to trace on. They are stored in a .pt2 file, so they are zeros and nobody's data.
        typical: inputs to compare the export with the model on.
    """

    inputs: dict[str, tuple[str | None, ...]]
    outputs: dict[str, tuple[str | None, ...]]
    blank: tuple[Tensor, ...]
    typical: list[tuple[Tensor, ...]]


def signature_of(model: Model) -> Signature:
    if isinstance(model, SignalModel):
        rate = model.metadata["sampling_rate"] or 100
        traced, *typical = (
            pulses(leads, beats, rate)[: len(model.input_axes)] for leads, beats in _SIGNAL_SIZES
        )
        return Signature(model.input_axes, model.output_axes, tuple(map(torch.zeros_like, traced)), typical)
    inputs = _typical_inputs(model)
    blank = torch.zeros(2, *model.input_shape, dtype=torch.float32)
    return Signature(model.input_axes, model.output_axes, (blank,), [(inputs[:1],), (inputs,)])


def pulses(leads: int, beats: int, rate: float) -> tuple[Tensor, Tensor]:
    """Pulses of several widths at uneven intervals, in a little noise, and their samples. Some leads are flat."""
    generator = torch.Generator().manual_seed(0)
    peaks = (rate * _BEAT_S * running_total(0.6 + 0.6 * torch.rand(beats, generator=generator), 0)).long()
    widths = rate * (0.012 + 0.03 * torch.rand(beats, generator=generator) ** 6)
    lags = (torch.arange(int(peaks[-1] + rate))[:, None] - peaks) / widths
    wave = (-lags.square().clamp(max=50) / 2).exp().sum(1)
    gains, noise = (torch.randn(leads, size, generator=generator) for size in (1, len(wave)))
    gains[1::4] = 0
    return (gains * (wave + 0.02 * noise)).float(), peaks


def _typical_inputs(model: Model) -> Tensor:
    """Draw inputs among the units: far away every model saturates, and a wrong export would agree."""
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(_CHECKED_SAMPLES, *model.input_shape, generator=generator, dtype=torch.float32)
    if model.features is None and model.mean is not None and model.scale is not None:
        return (model.mean + model.scale * noise).float()
    averages = model.unit_averages
    if averages is not None and tuple(averages.shape[1:]) == model.input_shape:
        chosen = averages[torch.arange(_CHECKED_SAMPLES) % len(averages)].nan_to_num()
        return (chosen + 0.02 * chosen.std() * noise).float()
    return noise
