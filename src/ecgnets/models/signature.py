"""What an export takes and gives, and the inputs on which it is traced and checked."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import running_total
from ecgnets.models.model import Model
from ecgnets.models.signal_model import SignalModel

# The rows on which the export of a model for rows is checked.
_CHECKED_SAMPLES = 64
# As leads and beats. The traced signal is large, so that no size passes for a special case.
_TRACED_SIZE = (3, 211)
_CHECKED_SIZES = ((1, 5), (2, 96), (12, 150))
_BEAT_S = 0.8
# For a model that does not say at which rate it works.
_ANY_RATE_HZ = 100
_NOISE_SHARE = 0.02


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
    """Return the model's axes, with inputs that suit it."""
    if isinstance(model, SignalModel):
        rate = model.metadata["sampling_rate"] or _ANY_RATE_HZ
        # The detector takes the signal without its peaks.
        n_inputs = len(model.input_axes)
        traced = pulses(*_TRACED_SIZE, rate)[:n_inputs]
        blank = tuple(torch.zeros_like(tensor) for tensor in traced)
        typical = [pulses(leads, beats, rate)[:n_inputs] for leads, beats in _CHECKED_SIZES]
    else:
        # A batch of one would be traced as a special case, but must work too.
        blank = (torch.zeros(2, *model.input_shape, dtype=torch.float32),)
        inputs = _typical_inputs(model)
        typical = [(inputs[:1],), (inputs,)]
    return Signature(model.input_axes, model.output_axes, blank, typical)


def pulses(leads: int, beats: int, rate: float) -> tuple[Tensor, Tensor]:
    """Return pulses of several widths at uneven intervals, in a little noise, and their samples."""
    generator = torch.Generator().manual_seed(0)
    relative_intervals = 0.6 + 0.6 * torch.rand(beats, generator=generator)
    peaks = (rate * _BEAT_S * running_total(relative_intervals, 0)).long()
    # Most are as narrow as a normal complex, and a few are wide.
    widths_s = 0.012 + 0.03 * torch.rand(beats, generator=generator) ** 6

    samples = torch.arange(int(peaks[-1] + rate))
    lags_in_widths = (samples[:, None] - peaks) / (rate * widths_s)
    wave = (-lags_in_widths.square().clamp(max=50) / 2).exp().sum(1)

    gains = torch.randn(leads, 1, generator=generator)
    noise = torch.randn(leads, len(wave), generator=generator)
    # Some leads are flat.
    gains[1::4] = 0
    return (gains * (wave + _NOISE_SHARE * noise)).float(), peaks


def _typical_inputs(model: Model) -> Tensor:
    """Draw inputs among the units: far away every model saturates, and a wrong export would agree."""
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(_CHECKED_SAMPLES, *model.input_shape, generator=generator, dtype=torch.float32)
    if model.features is None and model.mean is not None and model.scale is not None:
        return (model.mean + model.scale * noise).float()
    averages = model.unit_averages
    if averages is not None and tuple(averages.shape[1:]) == model.input_shape:
        chosen = averages[torch.arange(_CHECKED_SAMPLES) % len(averages)].nan_to_num()
        return (chosen + _NOISE_SHARE * chosen.std() * noise).float()
    return noise
