"""The network `holter`: from raw leads and R peaks to the class and the rhythm of each beat.

Its first part has no weights. That filters the leads, cuts a window for each beat, and compares its shape and timing
with those of its neighbours. A small encoder then reads each beat in each lead, gates pool the leads, and layers
along the beats add context. The result is two short codes, on which two heads of basis units decide.
"""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.familiarity import familiarity
from ecgnets.beats.holter.context import Context, LikeBeats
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
from ecgnets.beats.holter.shapes import N_SHAPE_INPUTS, Families, describe_shapes, find_families
from ecgnets.beats.holter.windows import QRS, Windows, cut_windows
from ecgnets.models.architectures import noting_arguments
from ecgnets.models.signal_model import SignalNetwork
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import build_head

# The leads are pooled by several gates, so that the P wave can come from one lead and the QRS from another.
_GATES = 4
_RHYTHM_CODE_SIZE = 6
_RHYTHM_UNITS = 9
# A unit starts out speaking for one class by this logit, which lets the head be sure from the start.
_FIRST_LOGIT = 8.0
# Taken from the logarithm of the first widths, which it about halves.
_NARROWING = 0.7
# The first three classes, N, S and V, are the common ones.
_N_COMMON_CLASSES = 3
# Until training has measured the familiar distance, every beat is familiar.
_UNCALIBRATED = 1e6
# Added to a family's share, so that a beat unlike any other is still trusted in a clean lead.
_LEAST_FAMILY_SHARE = 0.05
# Keeps the mean over the leads finite where all are flat.
_LEAST_TRUST = 1e-9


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
        main_leads = self.lead_shares.argmax(0)
        waves = self.waveforms.take_along_dim(main_leads[None, :, None], 0)[0]
        skew = waves[:, QRS].pow(3).sum(1, keepdim=True)
        return torch.where(skew < 0, -waves, waves)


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

        n_shape_inputs = N_SHAPE_INPUTS
        n_timing_inputs = N_TIMING_INPUTS
        if memory:
            n_shape_inputs += N_LASTING_INPUTS
            n_timing_inputs += N_PATTERN_INPUTS

        self.band_pass = BandPass()
        self.encoder = nn.Sequential(
            nn.Linear(n_shape_inputs, hidden),
            nn.ReLU(),
            nn.Linear(hidden, width + _GATES),
        )
        self.join = nn.Linear(width + n_timing_inputs, width)
        self.context = nn.ModuleList(Context(width, dilation) for dilation in dilations)
        self.like_beats = LikeBeats(width)
        self.codes = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, code_size + _RHYTHM_CODE_SIZE),
        )
        self.head = _new_head(head, code_size, n_units, len(CLASSES))
        self.rhythm_head = _new_head(head, _RHYTHM_CODE_SIZE, _RHYTHM_UNITS, len(RHYTHMS))
        self.register_buffer("familiar_distance", torch.tensor(_UNCALIBRATED))

    def encode(self, signal: Tensor, peaks: Tensor, stretches: Tensor | None = None) -> Encoded:
        """Describe each beat. The arguments are those of `forward`."""
        signal = at_least_float32(signal)
        dtype = self.join.weight.dtype
        neighbours = Neighbours(peaks, stretches, signal.dtype)
        # The descriptions have no weights, and their squares and ratios need the range of float32.
        with no_autocast(signal.device):
            windows, shape_inputs, timing_inputs = self._describe(signal, neighbours)

        in_each_lead = self.encoder(shape_inputs.to(dtype))
        shape_code, lead_shares = _pool_leads(in_each_lead, windows.alive)
        shape_and_timing = torch.cat([shape_code.relu(), timing_inputs], -1)
        features = self.join(shape_and_timing.to(dtype))
        features = self._with_context(features, neighbours)

        # The neighbours were padded to whole blocks.
        real_beats = torch.arange(peaks.shape[0], device=peaks.device)
        codes = self.codes(features).index_select(0, real_beats)
        return Encoded(
            beat_code=codes[:, : self.code_size],
            rhythm_code=codes[:, self.code_size :],
            shape_code=shape_code.index_select(0, real_beats),
            waveforms=windows.samples.index_select(1, real_beats),
            lead_shares=lead_shares.mean(-1).index_select(1, real_beats),
        )

    def _describe(self, signal: Tensor, neighbours: Neighbours) -> tuple[Windows, Tensor, Tensor]:
        """Return the windows, what is said of each beat's shape in each lead, and what of its timing."""
        filtered, floor = self.band_pass(signal)
        windows = cut_windows(filtered, floor, neighbours)
        families = find_families(windows, neighbours)
        timing = describe_timing(_agreed_offset(windows, families), neighbours)

        shape_inputs = describe_shapes(windows, families, timing, neighbours)
        timing_inputs = [timing.inputs]
        if self.memory:
            shape_inputs += describe_against_lasting(windows, families, timing, neighbours)
            timing_inputs += describe_patterns(timing, neighbours)
        return windows, torch.cat(shape_inputs, -1), torch.cat(timing_inputs, -1)

    def _with_context(self, features: Tensor, neighbours: Neighbours) -> Tensor:
        """Run the layers along the beats, with the attention to like beats halfway."""
        halfway = len(self.context) // 2
        for index, layer in enumerate(self.context):
            features = layer(features, neighbours)
            if index == halfway:
                features = self.like_beats(features, neighbours)
        return features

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


def _agreed_offset(windows: Windows, families: Families) -> Tensor:
    """Return how far the middle of each complex lies from its peak, as a mean over the leads."""
    # A lead whose beats resemble each other knows best where the middle of a complex is.
    cleanness = families.steadiness * (families.share + _LEAST_FAMILY_SHARE)
    trust = cleanness.square() * windows.alive + _LEAST_TRUST
    return (trust * windows.offset).sum(0) / trust.sum(0)


def _pool_leads(in_each_lead: Tensor, alive: Tensor) -> tuple[Tensor, Tensor]:
    """Return the gated mean ``(beats, width)`` over the leads, and their shares ``(leads, beats, gates)``.

    The encoder's first channels are the gates. Each weighs the leads for an equal part of the other channels.
    """
    gates = in_each_lead[..., :_GATES] + SHUT * (1 - alive)
    shares = gates.softmax(0)
    by_gate = in_each_lead[..., _GATES:].unflatten(-1, (_GATES, -1))
    pooled = (shares[..., None] * by_gate).sum(0)
    return pooled.flatten(1), shares


@torch.no_grad()
def _new_head(kind: str, code_size: int, n_units: int, n_classes: int) -> nn.Module:
    """Build a head. If it has basis units, each starts out speaking for one class."""
    head = build_head(kind, code_size, n_units, n_classes)
    if not isinstance(head, BasisNetwork):
        return head
    if head.normalised:
        # Units that share a beat may be narrow. Others must reach it, or they would never learn.
        head.log_widths.sub_(_NARROWING)

    # Each class gets two units, and the common classes share the rest.
    units = torch.arange(n_units)
    classes = torch.where(units < 2 * n_classes, units % n_classes, units % _N_COMMON_CLASSES)
    speaks_for = nn.functional.one_hot(classes, n_classes)
    head.readout.weight.copy_(_FIRST_LOGIT * speaks_for.T)
    return head
