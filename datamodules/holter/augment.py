"""Make a batch of stretches look like other recordings. This is tensor code, and runs on the batch's device.

Each lead is blended with another, filtered as another recorder would, and given noise. Some leads come off, and in
some stretches all leads lose the heart's signal, which makes a pause or a stretch of pure noise.

The signal is ``(leads, blocks, BLOCK)``, and each random value is ``(leads, blocks, 1)``. There are no branches: a
change is drawn everywhere, and multiplied by a mask of 0 and 1 that says where it applies. Sizes are in QRS heights.
The order of the draws is part of what a seed means.
"""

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

# The share of the stretches whose leads are blends of two, and the range of the blend's angle in radians.
_BLENDED_SHARE = 0.5
_BLEND_ANGLE = (-0.9, 0.9)
# The share of the leads whose angle swings with posture and breathing.
_SWUNG_SHARE = 0.4
# The share of the stretches that show another view for a while, and the range of the angle to it.
_TURNED_SHARE = 0.04
_TURN_ANGLE = (-1.2, 1.2)
# The share of the stretches that turn over for a while.
_FLIPPED_SHARE = 0.03
# The share of the stretches that shrink for a while, to between a tenth and a half.
_SHRUNK_SHARE = 0.06
_LOG_SHRINKAGE = (-2.3, -0.7)

# The share of the leads that are filtered as by another recorder.
_RECOLOURED_SHARE = 0.5
# The slow waves are the mean over so many samples to either side.
_SLOW_REACH = RATE // 20

# The share of the noisy leads whose noise comes in bursts.
_BURSTY_SHARE = 0.6
# The deviation of the noise while the patient moves.
_MOTION_LEVEL = (0.1, 0.35)
# The share of the leads, other than the first, that come off.
_SPOILT_SHARE = 0.12
# The share of those that then show noise and are not flat, and the logarithm of its deviation.
_SPOILT_NOISY_SHARE = 0.75
_LOG_SPOILT_LEVEL = (-4, 0)
# Where the heart's signal is taken away, the logarithm of the deviation of what is left.
_LOG_LEFT_OVER = (-5.5, 0.6)
# Below this deviation it is a pause, since a QRS would show.
_SILENT = 0.04
# Above this one it is noise.
_LOUD = 0.12

# In samples from a frame's middle: a nearer peak is the frame's beat.
_ON_BEAT = 5.0
# A further one is not. Between the two, either answer will do.
_OFF_BEAT = 11.0


class Harshness(NamedTuple):
    """How much a network's training signal is disturbed.

    Attributes:
        noisy: the share of the leads with added noise.
        levels: the range of its deviation, in QRS heights.
        lost: the share of the stretches that lose the heart's signal, in part or in whole.
    """

    noisy: float
    levels: tuple[float, float]
    lost: float


FOR_CLASSES = Harshness(noisy=0.35, levels=(0.01, 0.16), lost=0.0)
FOR_DETECTION = Harshness(noisy=0.55, levels=(0.02, 0.35), lost=0.16)


class _Disturbance(NamedTuple):
    """The factors on the heart's signal and on the noise, and the latter again where all leads lost the heart."""

    heart_gain: Tensor
    noise_level: Tensor
    left_over: Tensor


def augmented_leads(batch: dict[str, Tensor], noise: Tensor, harshness: Harshness) -> tuple[Tensor, Tensor]:
    """Return the ``(leads, samples)`` to train on, and the level of the noise in each block that lost its beats.

    That level is 0 in the other blocks. ``noise`` is ``(blocks, BLOCK)``, as `noise_blocks` gives it.
    """
    draws = Draws(batch, int(batch["leads"]))
    signal = _recoloured(_blended(batch, draws), draws)

    disturbance = _draw_disturbance(batch, draws, harshness)
    drawn_noise = _draw_noise(noise, draws, n_blocks=signal.shape[1])
    signal = signal * _smoothed(disturbance.heart_gain) + drawn_noise * _smoothed(disturbance.noise_level)

    # Small complexes are still beats. They must not be taken for a pause.
    shrunk = _for_a_while(draws, _SHRUNK_SHARE, blocks=12)
    log_shrinkage = shrunk * draws.uniform(*_LOG_SHRINKAGE, shared=True)
    lead_gains = batch["gains"].T[: draws.leads, draws.of_block, None]
    signal = signal * _smoothed(log_shrinkage.exp() * lead_gains)

    # A stretch with fewer leads than the batch has flat ones.
    is_absent = _lead_numbers(draws)[..., None] >= batch["lead_counts"][draws.of_block, None]
    signal = _joined(signal, draws.of_block).masked_fill(is_absent, 0)
    return signal.flatten(1), disturbance.left_over.amax(0)[:, 0]


def detector_targets(batch: dict[str, Tensor], left_over: Tensor) -> Targets:
    """Return each frame's ``findings`` of beat, noise and flutter, and ``weights`` of 1 where each is known.

    ``left_over`` is the second output of `augmented_leads`.
    """
    frames_per_block = BLOCK // FRAME
    to_nearest_peak = batch["beat_frames"]
    states = batch["frames"]
    level = left_over.repeat_interleave(frames_per_block)
    is_lost = level > 0

    has_known_beats = (states == KNOWN) & ~is_lost
    is_on_beat = to_nearest_peak < _ON_BEAT
    is_noise = torch.where(is_lost, level > _LOUD, states == NOISE)
    is_flutter = (states == FLUTTER) & ~is_lost
    findings = torch.stack([has_known_beats & is_on_beat, is_noise, is_flutter])

    is_clear = is_on_beat | (to_nearest_peak > _OFF_BEAT)
    # Noise is not among these, since a strip called noisy may hide real beats.
    beat_is_known = (has_known_beats & is_clear) | is_flutter | is_lost
    is_quiet = torch.where(is_lost, level < _SILENT, states == READABLE)
    noise_is_known = has_known_beats | is_flutter | is_noise | is_quiet
    flutter_is_known = is_lost | (states != UNKNOWN)

    # The signal fades over a block where it is lost, or comes back.
    is_fading = is_lost != is_lost.roll(frames_per_block)
    weights = torch.stack([beat_is_known, noise_is_known, flutter_is_known]) & ~is_fading
    dtype = to_nearest_peak.dtype
    return {"findings": findings.to(dtype), "weights": weights.to(dtype)}


def _lead_numbers(draws: Draws) -> Tensor:
    """Return the number of each of the batch's leads, as ``(leads, 1)``."""
    return torch.arange(draws.leads, device=draws.of_block.device)[:, None]


def _for_a_while(draws: Draws, share: float, blocks: int) -> Tensor:
    """Return 1 in parts of that share of the stretches, which begin abruptly and last about so many blocks."""
    chosen = draws.chance(share, shared=True)
    return chosen * (draws.wandering(blocks, shared=True) > 0)


def _blended(batch: dict[str, Tensor], draws: Draws) -> Tensor:
    """Blend each lead with the next, which gives the view from between them, and change its size."""
    signal = batch["signal"]
    leads = _lead_numbers(draws)
    lead_counts = batch["lead_counts"][draws.of_block]
    blocks = torch.arange(signal.shape[1], device=signal.device)
    first = signal[leads % lead_counts, blocks]
    second = signal[(leads + 1) % lead_counts, blocks]

    angle = _draw_angle(draws, has_second_lead=(lead_counts > 1)[:, None])
    size = _draw_size(draws)
    return first * _smoothed(size * angle.cos()) + second * _smoothed(size * angle.sin())


def _draw_angle(draws: Draws, has_second_lead: Tensor) -> Tensor:
    """Return how far each lead is turned towards the next, in radians."""
    # Posture holds for a while and then changes, where breathing never rests.
    posture = (4 * draws.wandering(25)).tanh() * draws.uniform(0, 0.35)
    breathing = draws.wandering(2) * draws.uniform(0, 0.25)

    blend = draws.uniform(*_BLEND_ANGLE, shared=True) * draws.chance(_BLENDED_SHARE, shared=True)
    # Every other lead turns away from the next, so that two leads turn together and stay apart.
    direction = 1 - 2 * (_lead_numbers(draws) % 2)
    blend = blend * direction[..., None]

    # An electrode that is moved, or a recorder that is put back upside down, changes the shape and not the rhythm.
    turn = _for_a_while(draws, _TURNED_SHARE, blocks=25) * draws.uniform(*_TURN_ANGLE)
    flip = _for_a_while(draws, _FLIPPED_SHARE, blocks=25) * math.pi
    swing = draws.chance(_SWUNG_SHARE) * (posture + breathing)
    return (blend + turn + swing) * has_second_lead + flip


def _draw_size(draws: Draws) -> Tensor:
    """Return a factor for each lead. Its logarithm has a fixed part, a quickly changing one and a slow one."""
    fixed = draws.uniform(-0.4, 0.4)
    quick = draws.wandering(2) * draws.uniform(0, 0.2)
    slow = draws.wandering(20) * draws.uniform(0, 0.4)
    return (fixed + quick + slow).exp()


def _recoloured(signal: Tensor, draws: Draws) -> Tensor:
    """Blur or sharpen, shift the phase, and make the slow waves larger or smaller against the QRS."""
    flat = signal.flatten(1)
    earlier = flat.roll(1, 1).view_as(signal)
    later = flat.roll(-1, 1).view_as(signal)

    # A running mean: pooling takes many times as long.
    width = 2 * _SLOW_REACH + 1
    windows = functional.pad(flat, (_SLOW_REACH, _SLOW_REACH)).unfold(1, width, 1)
    slow_waves = (windows.mT.sum(1) / width).view_as(signal)

    chosen = draws.chance(_RECOLOURED_SHARE)
    blur = chosen * draws.uniform(-0.15, 0.25)
    phase = chosen * draws.uniform(-0.35, 0.35)
    slow_gain = chosen * draws.uniform(-0.45, 0.7)
    filtered = signal * (1 - 2 * blur) + earlier * (blur - phase) + later * (blur + phase)
    return filtered + slow_waves * slow_gain


def _draw_disturbance(batch: dict[str, Tensor], draws: Draws, harshness: Harshness) -> _Disturbance:
    """Draw the background noise, the leads that come off, the loss of all leads, and the noise of motion."""
    background = _draw_background(draws, harshness)

    # A lead is off while a wandering value is below a limit. With a limit above 1, that is throughout.
    # The first lead of each stretch stays sound.
    may_come_off = _lead_numbers(draws)[..., None] > 0
    spoilt = may_come_off * draws.chance(_SPOILT_SHARE)
    spoilt = spoilt * (draws.wandering(15) < draws.uniform(-0.3, 2))

    lost = draws.chance(harshness.lost, shared=True)
    lost = lost * (draws.wandering(12, shared=True) < draws.uniform(-0.4, 1.2, shared=True))
    # What is left is about as loud in every lead.
    log_left_over = draws.uniform(*_LOG_LEFT_OVER, shared=True) + draws.uniform(-0.3, 0.3)
    left_over = lost * log_left_over.exp()

    spoilt_level = spoilt * draws.chance(_SPOILT_NOISY_SHARE) * draws.uniform(*_LOG_SPOILT_LEVEL).exp()
    motion_level = batch["motion"][:, None] * draws.uniform(*_MOTION_LEVEL)
    loudest = torch.maximum(torch.maximum(background, spoilt_level), motion_level)
    return _Disturbance(
        heart_gain=(1 - spoilt) * (1 - lost),
        noise_level=torch.where(lost > 0, left_over, loudest),
        left_over=left_over,
    )


def _draw_background(draws: Draws, harshness: Harshness) -> Tensor:
    """Return the level of the noise on sound leads, which is steady or comes in bursts."""
    is_bursty = draws.chance(_BURSTY_SHARE) > 0
    bursts = (3 * draws.wandering(4) - 0.5).clamp(0, 1.3)
    envelope = torch.where(is_bursty, bursts, 1)

    log_low, log_high = map(math.log, harshness.levels)
    noisy = draws.chance(harshness.noisy)
    return noisy * draws.uniform(log_low, log_high).exp() * envelope


def _draw_noise(noise: Tensor, draws: Draws, n_blocks: int) -> Tensor:
    """Return blocks of noise that follow each other, from a random place for each lead of each stretch."""
    offsets = draws.uniform(0, len(noise)).long()[..., 0]
    blocks = offsets + torch.arange(n_blocks, device=offsets.device)
    return noise[blocks % len(noise)]


def _smoothed(values: Tensor) -> Tensor:
    """Go from each block's value to the next in a straight line, since a step would look like a complex."""
    ramp = torch.linspace(0, 1, BLOCK, device=values.device, dtype=values.dtype)
    previous = values.roll(1, 1)
    return torch.addcmul(previous, values - previous, ramp)


def _joined(signal: Tensor, of_block: Tensor) -> Tensor:
    """Take the step out of each seam between stretches."""
    steps_into_blocks = signal[:, :, 0] - signal[:, :, -1].roll(1, 1)
    begins_a_stretch = of_block != of_block.roll(1)
    offsets = running_total(steps_into_blocks * begins_a_stretch, 1)
    return signal - offsets[..., None]
