"""The network `holter`: from raw leads and R peaks to the class and the rhythm of each beat."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.familiarity import familiarity
from ecgnets.beats.holter.detector import SHUT
from ecgnets.beats.holter.filters import BandPass
from ecgnets.beats.holter.intervals import (
    N_PATTERN_INPUTS,
    N_TIMING_INPUTS,
    describe_patterns,
    describe_timing,
)
from ecgnets.beats.holter.lasting import N_LASTING_INPUTS, describe_against_lasting
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.shapes import N_SHAPE_INPUTS, describe_shapes, find_families
from ecgnets.beats.holter.windows import QRS, Windows, cut_windows
from ecgnets.models.architectures import noting_arguments
from ecgnets.models.signal_model import SignalNetwork
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import build_head

# The leads are pooled by several gates, so that the P wave can come from one lead and the QRS from another.
_GATES = 4
_KEY_SIZE = 16
_RHYTHM_CODE_SIZE = 6
_RHYTHM_UNITS = 9
# A unit starts out speaking for one class by this logit, which lets the head be sure from the start.
_FIRST_LOGIT = 8.0
# Taken from the logarithm of the first widths, which it about halves.
_NARROWING = 0.7
_UNCALIBRATED = 1e6


class Encoded(NamedTuple):
    """What the heads see, ``(beats, size)``, and what that rests on.

    Attributes:
        waveforms: ``(leads, beats, samples)``, upright and in usual QRS heights.
        lead_shares: ``(leads, beats)``, how much each lead counted.
        shape_code: the encoder's description of the beat by itself, before any context.
    """

    beat_code: Tensor
    rhythm_code: Tensor
    shape_code: Tensor
    waveforms: Tensor
    lead_shares: Tensor

    def main_waveforms(self) -> Tensor:
        """Return each beat in the lead that counted most, ``(beats, samples)``.

        Each is turned upright by its own complex: V beats point either way, and would cancel in an average.
        """
        waves = self.waveforms.take_along_dim(self.lead_shares.argmax(0)[None, :, None], 0)[0]
        return torch.where(waves[:, QRS].pow(3).sum(1, keepdim=True) < 0, -waves, waves)


@noting_arguments
class HolterNetwork(SignalNetwork):
    """An encoder shared by all leads, a gated mean over them, context along the beats, and two heads.

    The answer does not depend on the order, polarity or gain of the leads.

    Args:
        hidden: the width of the encoder of one beat in one lead.
        width: of the layers along the beats; a multiple of 4.
        dilations: each gives a layer that looks this many beats back and ahead.
        code_size, n_units: the inputs and the units of the head for beats.
        memory: also compare each beat with the patient's usual one of many minutes, which outlasts a long
            run, and each interval with earlier ones. Models that were saved without this argument do neither.
        head: of both heads: ``nebf``, ``rbf``, ``mlp`` or ``linear``. The last two have no basis units, so
            every beat is familiar to them, and none can be explained.

    Attributes:
        familiar_distance: from the nearest unit, within which nearly all training beats lay.
    """

    INPUTS: ClassVar = {"signal": ("leads", "samples"), "peaks": ("beats",)}
    OUTPUTS: ClassVar = dict.fromkeys(
        ("probabilities", "rhythm", "familiarity", "beat_code", "shape_code"), ("beats", None)
    )
    familiar_distance: Tensor

    def __init__(
        self,
        hidden: int = 112,
        width: int = 64,
        dilations: tuple[int, ...] = (1, 2, 4, 8, 16),
        code_size: int = 16,
        n_units: int = 32,
        memory: bool = False,
        head: str = "nebf",
    ) -> None:
        super().__init__()
        self.hidden = hidden
        self.width = width
        self.dilations = list(dilations)
        self.code_size = code_size
        self.n_units = n_units
        self.memory = memory
        self.band_pass = BandPass()
        n_shape_inputs = N_SHAPE_INPUTS + memory * N_LASTING_INPUTS
        n_timing_inputs = N_TIMING_INPUTS + memory * N_PATTERN_INPUTS
        self.encoder = nn.Sequential(
            nn.Linear(n_shape_inputs, hidden), nn.ReLU(), nn.Linear(hidden, width + _GATES)
        )
        self.join = nn.Linear(width + n_timing_inputs, width)
        self.context = nn.ModuleList(_Context(width, dilation) for dilation in dilations)
        self.like_beats = _LikeBeats(width)
        self.codes = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, code_size + _RHYTHM_CODE_SIZE))
        self.head = _new_head(head, code_size, n_units, len(CLASSES))
        self.rhythm_head = _new_head(head, _RHYTHM_CODE_SIZE, _RHYTHM_UNITS, len(RHYTHMS))
        self.register_buffer("familiar_distance", torch.tensor(_UNCALIBRATED))

    def encode(self, signal: Tensor, peaks: Tensor, stretches: Tensor | None = None) -> Encoded:
        """Describe each beat. The arguments are those of `forward`."""
        signal = at_least_float32(signal)
        dtype = self.join.weight.dtype
        near = Neighbours(peaks, stretches, signal.dtype)
        # The descriptions have no weights, and their squares and ratios need the range of float32.
        with no_autocast(signal.device):
            windows, shape_inputs, timing_inputs = self._describe(signal, near)
        encoded = self.encoder(shape_inputs.to(dtype))
        shares = (encoded[..., :_GATES] + SHUT * (1 - windows.alive)).softmax(0)
        shape = (shares[..., None] * encoded[..., _GATES:].unflatten(-1, (_GATES, -1))).sum(0).flatten(1)
        x = self.join(torch.cat([shape.relu(), timing_inputs], -1).to(dtype))
        for index, layer in enumerate(self.context):
            x = layer(x, near)
            if index == len(self.context) // 2:
                x = self.like_beats(x, near)
        beats = torch.arange(peaks.shape[0], device=peaks.device)
        codes = self.codes(x).index_select(0, beats)
        return Encoded(
            codes[:, : self.code_size],
            codes[:, self.code_size :],
            shape.index_select(0, beats),
            windows.samples.index_select(1, beats),
            shares.mean(-1).index_select(1, beats),
        )

    def _describe(self, signal: Tensor, near: Neighbours) -> tuple[Windows, Tensor, Tensor]:
        """Return the windows, what is said of each beat's shape in each lead, and what of its timing."""
        filtered, floor = self.band_pass(signal)
        windows = cut_windows(filtered, floor, near)
        families = find_families(windows, near)
        # A lead whose beats resemble each other knows best where the middle of a complex is.
        trust = (families.steadiness * (families.share + 0.05)).square() * windows.alive + 1e-9
        timing = describe_timing((trust * windows.offset).sum(0) / trust.sum(0), near)
        shape_inputs = describe_shapes(windows, families, timing, near)
        timing_inputs = [timing.inputs]
        if self.memory:
            shape_inputs += describe_against_lasting(windows, families, timing, near)
            timing_inputs += describe_patterns(timing, near)
        return windows, torch.cat(shape_inputs, -1), torch.cat(timing_inputs, -1)

    def forward(
        self, signal: Tensor, peaks: Tensor, stretches: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the logits of the classes ``(beats, 5)`` and of the rhythms ``(beats, 3)``.

        Args:
            signal: ``(leads, samples)``, unfiltered, at 120 Hz.
            peaks: ``(beats,)``, the samples of the R peaks in rising order.
            stretches: ``(beats,)``, for a batch laid end to end: the number of each beat's stretch.
        """
        encoded = self.encode(signal, peaks, stretches)
        return self.head(encoded.beat_code), self.rhythm_head(encoded.rhythm_code)

    def answer(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        encoded = self.encode(*inputs)
        if isinstance(self.head, BasisNetwork):
            familiar = familiarity(self.head, encoded.beat_code, self.familiar_distance)[:, None]
        else:
            familiar = torch.ones_like(encoded.beat_code[:, :1])
        return (
            self.head(encoded.beat_code).softmax(-1),
            self.rhythm_head(encoded.rhythm_code).softmax(-1),
            familiar,
            encoded.beat_code,
            encoded.shape_code,
        )


class _Context(nn.Module):
    """A residual, dilated convolution along the beats, which stops at the ends of a stretch."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.mix = nn.Linear(3 * width, width)

    def forward(self, x: Tensor, near: Neighbours) -> Tensor:
        lags = range(-self.dilation, 2 * self.dilation, self.dilation)
        return x + self.mix(near.lagged(self.norm(x).relu(), lags).flatten(1))


class _LikeBeats(nn.Module):
    """Attention by distance: each beat learns what the beats like it look like, and what all do."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.key = nn.Linear(width, _KEY_SIZE, bias=False)
        self.value = nn.Linear(width, width // 2)
        self.mix = nn.Linear(width, width)

    def forward(self, x: Tensor, near: Neighbours) -> Tensor:
        y = self.norm(x)
        keys = at_least_float32(self.key(y))
        values = at_least_float32(self.value(y).relu())
        # The terms of a distance cancel, which 16 bits would turn into noise.
        with no_autocast(x.device):
            # The negative squared distance, less the beat's own square, which a softmax ignores.
            own = torch.cat([keys, torch.ones_like(keys[:, :1])], -1)
            theirs = torch.cat([keys, -0.5 * keys.square().sum(-1, keepdim=True)], -1)
            weights = (near.products(own, theirs) + SHUT * (1 - near.mask)).softmax(-1)
            everyone = near.sum(near.mask, values) / near.total(near.mask)
            learnt = torch.cat([near.sum(weights, values), everyone], -1)
        return x + self.mix(learnt.to(x.dtype))


@torch.no_grad()
def _new_head(kind: str, code_size: int, n_units: int, n_classes: int) -> nn.Module:
    head = build_head(kind, code_size, n_units, n_classes)
    if not isinstance(head, BasisNetwork):
        return head
    if head.normalised:
        # Units that share a beat may be narrow. Others must reach it, or they would never learn.
        head.log_widths.sub_(_NARROWING)
    # Each class gets a unit, and the first three, which are the common ones, share the rest.
    units = torch.arange(n_units)
    classes = torch.where(units < 2 * n_classes, units % n_classes, units % 3)
    head.readout.weight.copy_(_FIRST_LOGIT * nn.functional.one_hot(classes, n_classes).T)
    return head
