"""Describe each beat's shape in each lead, against the patient's usual beat and against beats like it.

Each input is scaled to about ±1. Their order is part of a saved model.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.intervals import Timing
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.windows import AFTER, BEFORE, QRS, Windows

# A waveform is the QRS at the full rate, and then the whole window at half of it.
N_QRS = QRS.stop - QRS.start
_N_SLOW = (BEFORE + AFTER) // 2
_N_ATRIAL = (BEFORE - 6) // 2
_ATRIAL = slice(N_QRS, N_QRS + _N_ATRIAL)
_T_WAVE = slice(N_QRS + BEFORE // 2 + 7, N_QRS + BEFORE // 2 + 22)
# Within the atrial part, from 250 ms before the middle of the QRS.
_P_WAVE = slice(6, _N_ATRIAL)
N_SHAPE_INPUTS = 2 * (N_QRS + _N_SLOW) + N_QRS + 3 * _N_ATRIAL + 22
# Complexes are alike if their squared difference is less than this share of their energies.
_ALIKE = 0.06
# P waves are about this many times smaller than the QRS.
_P_GAIN = 8.0
# Added to a weight, so that some beat is the usual one even if none resembles another.
_LEAST_WEIGHT = 0.02
SMALL = 1e-4


class Families(NamedTuple):
    """Beats with like complexes, in each lead.

    Attributes:
        alike: for each pair of neighbours, near 1 if their complexes are alike.
        size: how many of each beat's neighbours are like it.
        share: the same, of all its neighbours.
        steadiness: the mean of that share nearby, which is low in a noisy lead.
    """

    alike: Tensor
    size: Tensor
    share: Tensor
    steadiness: Tensor


def find_families(windows: Windows, near: Neighbours) -> Families:
    """Compare each beat's QRS complex with those of its neighbours."""
    qrs = centred(windows.samples[..., QRS])
    energy = qrs.square().sum(-1, keepdim=True) + SMALL
    distance = 1 - near.products(2 * qrs, qrs) / (near.rows(energy) + near.columns(energy))
    alike = near.mask / (1 + (distance / _ALIKE).square()).square()
    size = (near.total(alike) - 1).clamp_min(0)
    share = size / (near.total(near.mask) - 1).clamp_min(1)
    return Families(alike, size, share, near.mean(share, windows.alive))


def describe_shapes(windows: Windows, families: Families, timing: Timing, near: Neighbours) -> list[Tensor]:
    """Return the encoder's inputs, in parts of ``(leads, beats, channels)``."""
    samples = windows.samples
    own = torch.cat([samples[..., QRS], (samples[..., ::2] + samples[..., 1::2]) / 2], -1)
    own = own - own[..., N_QRS:].mean(-1, keepdim=True)
    on_time = timing.on_time * windows.alive
    sums = near.sum(families.alike, torch.cat([own, on_time, torch.ones_like(on_time)], -1))
    means = sums[..., :-1] / sums[..., -1:].clamp_min(SMALL)
    family = means[..., :-1]
    family_on_time = means[..., -1:]
    # The usual beat is on time, and one of a large family that is on time: so in bigeminy too.
    support = (families.share + _LEAST_WEIGHT) * family_on_time
    usual = near.mean(own, support * support * support * (on_time + _LEAST_WEIGHT))
    # Like beats after a like interval share their P wave, and not their noise or fibrillation waves.
    peers = families.alike * timing.alike
    peer_count = near.total(peers)
    peer_atria = near.sum(peers, own[..., _ATRIAL]) / peer_count.clamp_min(SMALL)

    own_atria = own[..., _ATRIAL]
    usual_atria = usual[..., _ATRIAL]
    uncovered = own_atria - _wake_of_last_beat(near.shifted(family, -1), timing.before)
    difference = own - usual
    waves = {
        # A ventricular beat is wide, whoever the patient.
        "the beat": 2 * own,
        # But a patient's own beats may be wide too. What is ectopic differs from them.
        "its QRS less the usual one": 4 * difference[..., :N_QRS],
        "its P wave less the usual one": _P_GAIN * centred(difference[..., _ATRIAL]),
        "its ST and T less the usual ones": 4 * difference[..., _ATRIAL.stop :],
        # An ectopic focus repeats its shape, and noise averages away.
        "its family's QRS less the usual one": 4 * (family - usual)[..., :N_QRS],
        # Fibrillation leaves no P wave in the average.
        "the usual P wave": _P_GAIN * _level(usual_atria),
        "its P wave without the last T wave": _P_GAIN * _level(uncovered),
        "its peers' P wave less the usual one": _P_GAIN * centred(peer_atria - usual_atria),
    }

    of_qrs = compare(own[..., :N_QRS], usual[..., :N_QRS])
    of_t_wave = compare(own[..., _T_WAVE], usual[..., _T_WAVE])
    of_p_wave = compare(_level(own_atria[..., _P_WAVE]), _level(usual_atria[..., _P_WAVE]))
    comparisons = torch.cat([*of_qrs, *of_t_wave, *of_p_wave], -1)
    usually = near.mean(comparisons, windows.alive * (families.share + _LEAST_WEIGHT))
    scalars = {
        "likeness to the usual QRS, T and P": comparisons,
        # How far beats usually stray in this lead tells a real difference from noise.
        "the same, against other beats'": 2 * (comparisons - usually),
        "its family's share of the beats": 3 * families.share - 1.5,
        "how clean the lead is": 3 * families.steadiness - 1.5,
        # A family that is always early is ectopic, even where one of its beats is not.
        "how often its family is on time": 2 * family_on_time - 1,
        # The average of few peers is noisy.
        "number of peers": (peer_count + 1).log() - 2,
    }
    return [bounded(torch.cat(list(waves.values()), -1)), *scalars.values()]


def _wake_of_last_beat(last: Tensor, interval: Tensor) -> Tensor:
    """What the last beat's family shows at the times of this beat's atrial part: an early P lies on its T."""
    slow = last[..., N_QRS:]
    lags = torch.arange(_N_ATRIAL, device=last.device, dtype=last.dtype)
    places = (lags + interval / 2).clamp(max=_N_SLOW - 1)
    left = places.floor().clamp(max=_N_SLOW - 2)
    index = left.long().expand(slow.shape[0], -1, -1)
    return torch.lerp(slow.gather(2, index), slow.gather(2, index + 1), places - left)


def compare(own: Tensor, usual: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the correlation, the ratio of sizes and the size of the difference, each scaled to about ±1."""
    own = centred(own)
    usual = centred(usual)
    own_energy = own.square().sum(-1, keepdim=True) + SMALL
    usual_energy = usual.square().sum(-1, keepdim=True) + SMALL
    product = (own * usual).sum(-1, keepdim=True)
    correlation = product / (own_energy * usual_energy).sqrt()
    difference_energy = own_energy + usual_energy - 2 * product
    return (
        (1.01 - correlation).log() / 2 + 1,
        ((own_energy / usual_energy).log() / 2).tanh(),
        difference_energy.clamp_min(SMALL).log() / 4 + 1,
    )


def bounded(waves: Tensor) -> Tensor:
    """Keep within ±3, since artefacts may be any size."""
    return 3 * (waves / 3).tanh()


def centred(waves: Tensor) -> Tensor:
    return waves - waves.mean(-1, keepdim=True)


def _level(waves: Tensor) -> Tensor:
    """Take away the best straight line."""
    ramp = centred(torch.arange(waves.shape[-1], device=waves.device, dtype=waves.dtype))
    return centred(waves) - ramp * (waves * ramp).sum(-1, keepdim=True) / ramp.square().sum()
