"""Make a batch of stretches look like other recordings. This is tensor code, and runs on the batch's device."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets._tensors import running_total
from ecgnets.beats.holter.losses import Targets
from ecgnets.beats.holter.names import BLOCK, FRAME, RATE
from ecgnets.datamodules.holter.draws import Draws
from ecgnets.datamodules.holter.sources import FLUTTER, KNOWN, NOISE, READABLE, UNKNOWN

# Shares of the leads of a stretch that are: a blend of two, swung by posture and breathing, filtered by
# another recorder, noisy, and (if another lead is sound) flat or nothing but noise.
_BLENDED = 0.5
_SWUNG = 0.4
_RECOLOURED = 0.5
_SPOILT = 0.12
# Shares of the stretches in which all leads for a while: shrink to a fraction, turn over, or show another view.
_SHRUNK = 0.06
_FLIPPED = 0.03
_TURNED = 0.04
# Where the heart's signal is taken away, the deviation of what is left, in QRS heights: below the first it is a
# pause, since a QRS would show, and above the second noise.
_SILENT = 0.04
_LOUD = 0.12
# In samples from a frame's middle: nearer is a beat, further is none, and between the two either will do.
_ON_BEAT = 5.0
_OFF_BEAT = 11.0


class Harshness(NamedTuple):
    """The share of leads with added noise, its deviations in QRS heights, and the share of lost signal."""

    noisy: float
    levels: tuple[float, float]
    lost: float


FOR_CLASSES = Harshness(0.35, (0.01, 0.16), 0.0)
FOR_DETECTION = Harshness(0.55, (0.02, 0.35), 0.16)


def augmented_leads(batch: dict[str, Tensor], noise: Tensor, harshness: Harshness) -> tuple[Tensor, Tensor]:
    """Return the ``(leads, samples)`` to train on, and the level of the noise in each block that lost its beats.

    That level is 0 in the other blocks.
    """
    draws = Draws(batch, int(batch["leads"]))
    signal = _recoloured(_blended(batch, draws), draws)

    low, high = map(math.log, harshness.levels)
    bursts = torch.where(draws.chance(0.6) > 0, (3 * draws.wandering(4) - 0.5).clamp(0, 1.3), 1)
    level = draws.chance(harshness.noisy) * draws.uniform(low, high).exp() * bursts
    # One lead of each stretch stays sound. A stretch with fewer leads than the batch has flat ones.
    numbers = torch.arange(draws.leads, device=signal.device)[:, None, None]
    absent = numbers >= batch["lead_counts"][draws.of_block, None]
    spoilt = (numbers > 0) * draws.chance(_SPOILT) * (draws.wandering(15) < draws.uniform(-0.3, 2))
    lost = draws.chance(harshness.lost, True) * (draws.wandering(12, True) < draws.uniform(-0.4, 1.2, True))
    left_over = lost * (draws.uniform(-5.5, 0.6, True) + draws.uniform(-0.3, 0.3)).exp()
    level = torch.maximum(level, spoilt * draws.chance(0.75) * draws.uniform(-4, 0).exp())
    level = torch.maximum(level, batch["motion"][:, None] * draws.uniform(0.1, 0.35))
    level = torch.where(lost > 0, left_over, level)
    gain = (1 - spoilt) * (1 - lost)

    starts = draws.uniform(0, len(noise)).long()[..., 0] + torch.arange(signal.shape[1], device=signal.device)
    mixed = signal * _smoothed(gain) + noise[starts % len(noise)] * _smoothed(level)
    # Small complexes are still beats. They must not be taken for a pause.
    shrunk = _for_a_while(draws, _SHRUNK, 12) * draws.uniform(-2.3, -0.7, True)
    own_gains = batch["gains"].T[: draws.leads, draws.of_block, None]
    mixed = mixed * _smoothed(shrunk.exp() * own_gains)
    return _joined(mixed, draws.of_block).masked_fill(absent, 0).flatten(1), left_over.amax(0)[:, 0]


def detector_targets(batch: dict[str, Tensor], left_over: Tensor) -> Targets:
    """Return what each frame holds, and how far that is known."""
    per_block = BLOCK // FRAME
    distance = batch["beat_frames"]
    frames = batch["frames"]
    level = left_over.repeat_interleave(per_block)
    lost = level > 0
    # The signal fades over a block where it is lost, or comes back.
    fading = lost != lost.roll(per_block)
    known = (frames == KNOWN) & ~lost
    flutter = (frames == FLUTTER) & ~lost
    noise = torch.where(lost, level > _LOUD, frames == NOISE)
    findings = torch.stack([known & (distance < _ON_BEAT), noise, flutter])

    clear = (distance < _ON_BEAT) | (distance > _OFF_BEAT)
    # A strip called noisy may hide real beats.
    beat_known = known & clear | flutter | lost
    noise_known = known | flutter | noise | torch.where(lost, level < _SILENT, frames == READABLE)
    flutter_known = lost | (frames != UNKNOWN)
    weights = torch.stack([beat_known, noise_known, flutter_known]) & ~fading
    return {"findings": findings.to(distance.dtype), "weights": weights.to(distance.dtype)}


def _for_a_while(draws: Draws, share: float, blocks: int) -> Tensor:
    """1 in parts of that share of the stretches, which begin abruptly and last about so many blocks."""
    return draws.chance(share, True) * (draws.wandering(blocks, True) > 0)


def _blended(batch: dict[str, Tensor], draws: Draws) -> Tensor:
    """A blend of two leads is the view from between them."""
    signal = batch["signal"]
    numbers = torch.arange(draws.leads, device=signal.device)[:, None]
    counts = batch["lead_counts"][draws.of_block]
    blocks = torch.arange(signal.shape[1], device=signal.device)
    first = signal[numbers % counts, blocks]
    second = signal[(numbers + 1) % counts, blocks]
    posture = (4 * draws.wandering(25)).tanh() * draws.uniform(0, 0.35) + draws.wandering(2) * draws.uniform(
        0, 0.25
    )
    # Two leads turn together, and so stay apart.
    turn = (
        draws.uniform(-0.9, 0.9, shared=True)
        * draws.chance(_BLENDED, shared=True)
        * (1 - 2 * (numbers % 2))[..., None]
    )
    # An electrode that is moved, or a recorder that is put back upside down, changes the shape and not the rhythm.
    moved = _for_a_while(draws, _TURNED, 25) * draws.uniform(-1.2, 1.2)
    flipped = _for_a_while(draws, _FLIPPED, 25) * math.pi
    angle = (turn + moved + draws.chance(_SWUNG) * posture) * (counts > 1)[:, None] + flipped
    size = (
        draws.uniform(-0.4, 0.4)
        + draws.wandering(2) * draws.uniform(0, 0.2)
        + draws.wandering(20) * draws.uniform(0, 0.4)
    ).exp()
    return first * _smoothed(size * angle.cos()) + second * _smoothed(size * angle.sin())


def _recoloured(signal: Tensor, draws: Draws) -> Tensor:
    """Blur or sharpen, shift the phase, and make the slow waves larger or smaller against the QRS."""
    flat = signal.flatten(1)
    earlier = flat.roll(1, 1).view_as(signal)
    later = flat.roll(-1, 1).view_as(signal)
    reach = RATE // 20
    # A running mean: pooling takes many times as long.
    slow = functional.pad(flat, (reach, reach)).unfold(1, 2 * reach + 1, 1).mT.sum(1) / (2 * reach + 1)
    chosen = draws.chance(_RECOLOURED)
    blur, phase, slowness = (
        chosen * draws.uniform(*ends) for ends in ((-0.15, 0.25), (-0.35, 0.35), (-0.45, 0.7))
    )
    return (
        signal * (1 - 2 * blur)
        + earlier * (blur - phase)
        + later * (blur + phase)
        + slow.view_as(signal) * slowness
    )


def _smoothed(values: Tensor) -> Tensor:
    """Go from each block's value to the next in a straight line, since a step would look like a complex."""
    ramp = torch.linspace(0, 1, BLOCK, device=values.device, dtype=values.dtype)
    last = values.roll(1, 1)
    return torch.addcmul(last, values - last, ramp)


def _joined(signal: Tensor, of_block: Tensor) -> Tensor:
    """Take the step out of each seam between stretches."""
    steps = (signal[:, :, 0] - signal[:, :, -1].roll(1, 1)) * (of_block != of_block.roll(1))
    return signal - running_total(steps, 1)[..., None]
