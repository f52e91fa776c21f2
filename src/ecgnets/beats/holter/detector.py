"""A network that finds beats, noise and ventricular flutter in any number of leads."""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from ecgnets._tensors import no_autocast
from ecgnets.beats.holter.filters import TINY, BandPass
from ecgnets.beats.holter.names import BLOCK, FINDINGS, FRAME
from ecgnets.models.signal_model import SignalNetwork

_TAPS = 32
# In blocks. The level follows the QRS nearby, but must not sink to the P waves in a pause.
_NEAR = 9
_WIDE = 41
_LEAST_SHARE = 0.3
# A block with less than this share of its neighbours' slopes is a gap, and no part of their level.
_GAP_SHARE = 0.01
# The patient's QRS is remembered from every eighth block within two minutes. The eighth largest of those 31
# levels outlasts three minutes of silence, and ignores a minute of artefacts.
_MEMORY_REACH = 120
_MEMORY_STEP = 8
_MEMORY_RANK = 8
# A signal with less than this share of the remembered level is as silent as one with none.
_SILENT_SHARE = 0.02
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
        # With no bias, a change of polarity changes only the sign of their outputs.
        self.filters = nn.Conv1d(1, width, _TAPS, FRAME, (_TAPS - FRAME) // 2, bias=False)
        self.shapes = nn.Conv1d(width, width, 3, padding=1)
        self.lead_summary = nn.Conv1d(width, width, 3, padding=1)
        self.evidence = nn.Conv1d(width, width, 3, padding=2, dilation=2)
        self.gate = nn.Conv1d(width, 1, 1)
        self.context = nn.ModuleList(nn.Conv1d(width, width, 3, padding=d, dilation=d) for d in dilations)
        self.summary = nn.Conv1d(width, width, 3, padding=1)
        self.readout = nn.Conv1d(width, len(FINDINGS), 1)
        if memory:
            self.quiet = nn.Conv1d(1, width, 1, bias=False)

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Map ``(leads, samples)`` at 120 Hz to logits ``(3, frames)`` and each lead's share ``(leads, frames)``.

        The logits are of a beat, of noise and of ventricular flutter, in frames of 8 samples.
        """
        filtered, floor = self.band_pass(signal)
        level, alive = _qrs_level(filtered, floor)
        scaled = (filtered * (alive / level)[..., None]).flatten(1)
        # An artefact may be any number of times the level, which is beyond the range of float16.
        with no_autocast(signal.device):
            energies = (4 * _along(self.filters, scaled[:, None, None]).abs() + 1).log()
        dtype = self.shapes.weight.dtype
        energies = energies.to(dtype)
        alive = alive.to(dtype)
        x = _along(self.shapes, energies)
        if self.memory:
            x = _plus_blocks(x, _along(self.quiet, _quietness(level, alive).to(dtype)[:, None, None]))
        x = x.relu()
        x = _plus_blocks(_along(self.evidence, x), _along(self.lead_summary, _block_means(x))).relu()
        shares = _plus_blocks(_along(self.gate, x), SHUT * (1 - alive[:, None, None])).softmax(0)
        # The sum over the leads, as a product: onnxruntime sums slowly along a short first axis.
        x = (x.new_ones(1, x.shape[0]) @ (shares * x).flatten(1)).view_as(x[:1])
        for index, layer in enumerate(self.context):
            if index == len(self.context) - 2:
                x = _plus_blocks(x, _along(self.summary, _block_means(x)))
            x = x + _along(layer, x).relu()
        return _along(self.readout, x)[0, :, 0], shares[:, 0, 0]

    def answer(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        logits, shares = self(*inputs)
        return logits.sigmoid(), shares


def _qrs_level(filtered: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """The usual steepest slope around each block, and whether the block holds any signal."""
    steepest = (filtered[..., 2:] - filtered[..., :-2]).abs().amax(2)
    # At slow rates a block may hold no beat. Pooling would fix an export's length.
    beside = functional.pad(steepest, (1, 1))
    tops = torch.maximum(steepest, torch.maximum(beside[:, :-2], beside[:, 2:]))
    alive = (tops > torch.maximum(floor, _GAP_SHARE * _running_mean(tops, _WIDE))).to(tops.dtype)
    logs = (tops + TINY).log() * alive
    near, wide = (
        (_running_mean(logs, size) / _running_mean(alive, size).clamp_min(TINY)).exp()
        for size in (_NEAR, _WIDE)
    )
    return torch.maximum(near, _LEAST_SHARE * wide), alive


def _quietness(level: Tensor, alive: Tensor) -> Tensor:
    """How far each block's level lies below the patient's of the last minutes, as a logarithm."""
    blocks = level.shape[1]
    lags = torch.arange(-_MEMORY_REACH, _MEMORY_REACH + 1, _MEMORY_STEP, device=level.device)
    wanted = torch.arange(blocks, device=level.device)[:, None] + lags
    # Mirrored at the ends, as often as a short strip needs.
    # The period is a tensor, since the exporter takes no remainder by a size.
    period = torch.full((), 2 * blocks, device=level.device)
    wrapped = wanted.abs() % period
    places = torch.minimum(wrapped, period - 1 - wrapped)
    around = (level * alive).index_select(1, places.flatten()).unflatten(1, places.shape)
    remembered = around.topk(_MEMORY_RANK).values[..., -1]
    return -(level / (remembered + TINY)).clamp(_SILENT_SHARE, 1.0).log()


def _running_mean(values: Tensor, size: int) -> Tensor:
    return functional.avg_pool1d(functional.pad(values, (size // 2, size // 2))[:, None], size, 1)[:, 0]


def _along(layer: nn.Module, frames: Tensor) -> Tensor:
    """Convolve ``(leads, channels, 1, frames)``. onnxruntime has its fast convolutions for images alone."""
    assert isinstance(layer, nn.Conv1d)
    stride = (1, *layer.stride)
    padding = (0, int(layer.padding[0]))
    dilation = (1, *layer.dilation)
    weight = layer.weight.to(torch.promote_types(layer.weight.dtype, frames.dtype))
    return functional.conv2d(frames, weight[:, :, None], layer.bias, stride, padding, dilation)


def _block_means(frames: Tensor) -> Tensor:
    return frames.unflatten(-1, (-1, BLOCK // FRAME)).mean(-1)


def _plus_blocks(frames: Tensor, blocks: Tensor) -> Tensor:
    return (frames.unflatten(-1, (-1, BLOCK // FRAME)) + blocks[..., None]).flatten(-2)
