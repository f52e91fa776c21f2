"""A network that finds beats, noise and ventricular flutter in any number of leads.

Inside it, features have the shape ``(leads, channels, 1, frames)``: onnxruntime has its fast convolutions for
images alone, so each lead is an image of one row.
"""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgnets._tensors import no_autocast
from ecgnets.beats.holter.filters import BandPass
from ecgnets.beats.holter.levels import quietness, slope_level
from ecgnets.beats.holter.names import BLOCK, FINDINGS, FRAME
from ecgnets.models.signal_model import SignalNetwork

# The length of the learned filters, in samples: about a quarter of a second.
_TAPS = 32
_FRAMES_A_BLOCK = BLOCK // FRAME
# The gate of a flat lead: no softmax gives it any weight.
SHUT = -1e4


class BeatDetector(SignalNetwork):
    """Learned filters on each lead, a gated mean over the leads, and dilated convolutions along time.

    Each lead is scaled by its slopes nearby, so the answer does not depend on the order, polarity or gain of
    the leads. That blows silence up until it looks like noise, and lone P waves until they look like beats.

    Args:
        width: of every layer.
        dilations: each gives a layer that looks this many frames back and ahead.
        memory: also tell the layers how small the signal is against the QRS of the last minutes, by which
            they know a pause. Models that were saved without this argument have no memory.
    """

    INPUTS: ClassVar = {"signal": ("leads", "samples")}
    OUTPUTS: ClassVar = {"findings": (None, "frames"), "lead_shares": ("leads", "frames")}

    def __init__(
        self, width: int = 32, dilations: tuple[int, ...] = (1, 2, 4, 8, 16), memory: bool = False
    ) -> None:
        super().__init__()
        self.width = width
        self.dilations = list(dilations)
        self.memory = memory
        self.band_pass = BandPass()

        # These see one lead at a time.
        # The filters have no bias, so a change of polarity changes only the sign of their outputs.
        self.filters = nn.Conv1d(1, width, _TAPS, stride=FRAME, padding=(_TAPS - FRAME) // 2, bias=False)
        self.shapes = _three_taps(width)
        self.lead_summary = _three_taps(width)
        self.evidence = _three_taps(width, dilation=2)
        self.gate = nn.Conv1d(width, 1, kernel_size=1)

        # These see the mean over the leads.
        self.context = nn.ModuleList(_three_taps(width, dilation) for dilation in dilations)
        self.summary = _three_taps(width)
        self.readout = nn.Conv1d(width, len(FINDINGS), kernel_size=1)

        if memory:
            self.quiet = nn.Conv1d(1, width, kernel_size=1, bias=False)

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Map ``(leads, samples)`` at 120 Hz to logits ``(3, frames)`` and each lead's share ``(leads, frames)``.

        The logits are of a beat, of noise and of ventricular flutter, in frames of 8 samples.
        """
        filtered, floor = self.band_pass(signal)
        level, alive = slope_level(filtered, floor)
        energies = self._filter_energies(filtered, level, alive)
        alive = alive.to(energies.dtype)

        evidence = self._lead_evidence(energies, level, alive)
        gates = _plus_blocks(_convolve(self.gate, evidence), SHUT * (1 - _as_image(alive)))
        shares = gates.softmax(0)
        pooled = _sum_over_leads(shares * evidence)

        logits = _convolve(self.readout, self._with_context(pooled))
        return logits[0, :, 0], shares[:, 0, 0]

    def answer(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        logits, shares = self(*inputs)
        return logits.sigmoid(), shares

    def _filter_energies(self, filtered: Tensor, level: Tensor, alive: Tensor) -> Tensor:
        """Scale each block to its level, and return the compressed size of each filter's response."""
        gain = alive / level
        scaled = (filtered * gain[..., None]).flatten(1)
        # An artefact may be any number of times the level, which is beyond the range of float16.
        with no_autocast(filtered.device):
            responses = _convolve(self.filters, _as_image(scaled))
            energies = (4 * responses.abs() + 1).log()
        return energies.to(self.shapes.weight.dtype)

    def _lead_evidence(self, energies: Tensor, level: Tensor, alive: Tensor) -> Tensor:
        """Describe each frame of each lead, against the seconds around it in that lead."""
        shapes = _convolve(self.shapes, energies)
        if self.memory:
            below_usual = quietness(level, alive).to(energies.dtype)
            shapes = _plus_blocks(shapes, _convolve(self.quiet, _as_image(below_usual)))
        shapes = shapes.relu()

        evidence = _convolve(self.evidence, shapes)
        surroundings = _convolve(self.lead_summary, _block_means(shapes))
        return _plus_blocks(evidence, surroundings).relu()

    def _with_context(self, features: Tensor) -> Tensor:
        """Run the residual layers along time. The last two also see a summary of the seconds around."""
        summary_before = len(self.context) - 2
        for index, layer in enumerate(self.context):
            if index == summary_before:
                surroundings = _convolve(self.summary, _block_means(features))
                features = _plus_blocks(features, surroundings)
            features = features + _convolve(layer, features).relu()
        return features


def _three_taps(width: int, dilation: int = 1) -> nn.Conv1d:
    """Return a convolution that looks ``dilation`` steps back and ahead, and keeps the length."""
    return nn.Conv1d(width, width, kernel_size=3, padding=dilation, dilation=dilation)


def _as_image(rows: Tensor) -> Tensor:
    """Turn ``(leads, n)`` into one channel of features."""
    return rows[:, None, None]


def _convolve(layer: nn.Module, features: Tensor) -> Tensor:
    """Apply a `Conv1d` as a convolution of images of one row."""
    assert isinstance(layer, nn.Conv1d)
    dtype = torch.promote_types(layer.weight.dtype, features.dtype)
    weight = layer.weight.to(dtype)
    return functional.conv2d(
        features,
        weight[:, :, None],
        layer.bias,
        stride=(1, *layer.stride),
        padding=(0, int(layer.padding[0])),
        dilation=(1, *layer.dilation),
    )


def _sum_over_leads(features: Tensor) -> Tensor:
    # As a product with ones, since onnxruntime sums slowly along a short first axis.
    ones = features.new_ones(1, features.shape[0])
    return (ones @ features.flatten(1)).view_as(features[:1])


def _block_means(frames: Tensor) -> Tensor:
    return frames.unflatten(-1, (-1, _FRAMES_A_BLOCK)).mean(-1)


def _plus_blocks(frames: Tensor, blocks: Tensor) -> Tensor:
    """Add each block's features to those of all its frames."""
    by_block = frames.unflatten(-1, (-1, _FRAMES_A_BLOCK))
    return (by_block + blocks[..., None]).flatten(-2)
