"""Describe each beat's shape in each lead, against the patient's usual beat and against beats like it."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.intervals import Timing
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.windows import AFTER, BEFORE, QRS, Windows

# A waveform is the QRS at the full rate, and then the whole window at half of it.
_N_QRS, _N_SLOW = QRS.stop - QRS.start, (BEFORE + AFTER) // 2
_N_ATRIAL = (BEFORE - 6) // 2
_ATRIAL, _T_WAVE = (
    slice(_N_QRS, _N_QRS + _N_ATRIAL),
    slice(_N_QRS + BEFORE // 2 + 7, _N_QRS + BEFORE // 2 + 22),
)
# Within the atrial part, from 250 ms before the middle of the QRS.
_P_WAVE = slice(6, _N_ATRIAL)
N_SHAPE_INPUTS = 2 * (_N_QRS + _N_SLOW) + _N_QRS + 3 * _N_ATRIAL + 22
# Complexes are alike if their squared difference is less than this share of their energies.
_ALIKE = 0.06
# P waves are about this many times smaller than the QRS.
_P_GAIN = 8.0
_SMALL = 1e-4


class Families(NamedTuple):
    """Beats with like complexes, in each lead.

    Attributes:
        alike: for each pair of neighbours, near 1 if their complexes are alike.
        share: of each beat's neighbours that are like it.
        steadiness: the mean of that share nearby, which is low in a noisy lead.
    """

    alike: Tensor
    share: Tensor
    steadiness: Tensor


def find_families(windows: Windows, near: Neighbours) -> Families:
    """Compare each beat's QRS complex with those of its neighbours."""
    qrs = _centred(windows.samples[..., QRS])
    energy = qrs.square().sum(-1, keepdim=True) + _SMALL
    distance = 1 - near.products(2 * qrs, qrs) / (near.rows(energy) + near.columns(energy))
    alike = near.mask / (1 + (distance / _ALIKE).square()).square()
    share = (near.total(alike) - 1).clamp_min(0) / (near.total(near.mask) - 1).clamp_min(1)
    return Families(alike, share, near.mean(share, windows.alive))


def describe_shapes(windows: Windows, families: Families, timing: Timing, near: Neighbours) -> Tensor:
    """Return the encoder's inputs, ``(leads, beats, N_SHAPE_INPUTS)``."""
    samples = windows.samples
    own = torch.cat([samples[..., QRS], (samples[..., ::2] + samples[..., 1::2]) / 2], -1)
    own = own - own[..., _N_QRS:].mean(-1, keepdim=True)
    on_time = timing.on_time * windows.alive
    sums = near.sum(families.alike, torch.cat([own, on_time, torch.ones_like(on_time)], -1))
    means = sums[..., :-1] / sums[..., -1:].clamp_min(_SMALL)
    family, family_on_time = means[..., :-1], means[..., -1:]
    # The usual beat is on time, and one of a large family that is on time: so in bigeminy too.
    support = (families.share + 0.02) * family_on_time
    usual = near.mean(own, support * support * support * (on_time + 0.02))
    # Like beats after a like interval share their P wave, and not their noise or fibrillation waves.
    peers = families.alike * timing.alike
    peer_count = near.total(peers)
    peer_atria = near.sum(peers, own[..., _ATRIAL]) / peer_count.clamp_min(_SMALL)

    own_atria, usual_atria = own[..., _ATRIAL], usual[..., _ATRIAL]
    uncovered = own_atria - _wake_of_last_beat(near.shifted(family, -1), timing.before)
    difference = own - usual
    comparisons = torch.cat(
        [
            *_compare(own[..., :_N_QRS], usual[..., :_N_QRS]),
            *_compare(own[..., _T_WAVE], usual[..., _T_WAVE]),
            *_compare(_level(own_atria[..., _P_WAVE]), _level(usual_atria[..., _P_WAVE])),
        ],
        -1,
    )
    # How far beats usually stray in this lead tells a real difference from noise.
    usually = near.mean(comparisons, windows.alive * (families.share + 0.02))
    scalars = [
        comparisons,
        2 * (comparisons - usually),
        3 * families.share - 1.5,
        3 * families.steadiness - 1.5,
        2 * family_on_time - 1,
        (peer_count + 1).log() - 2,
    ]
    waves = [
        2 * own,
        4 * difference[..., :_N_QRS],
        _P_GAIN * _centred(difference[..., _ATRIAL]),
        4 * difference[..., _ATRIAL.stop :],
        4 * (family - usual)[..., :_N_QRS],
        _P_GAIN * _level(usual_atria),
        _P_GAIN * _level(uncovered),
        _P_GAIN * _centred(peer_atria - usual_atria),
    ]
    # Artefacts may be any size.
    wave = torch.cat(waves, -1)
    return torch.cat([3 * (wave / 3).tanh(), *scalars], -1)


def _wake_of_last_beat(last: Tensor, interval: Tensor) -> Tensor:
    """What the last beat's family shows at the times of this beat's atrial part: an early P lies on its T."""
    slow = last[..., _N_QRS:]
    places = (torch.arange(_N_ATRIAL, device=last.device).to(last.dtype) + interval / 2).clamp(
        max=_N_SLOW - 1
    )
    left = places.floor().clamp(max=_N_SLOW - 2)
    index = left.long().expand(slow.shape[0], -1, -1)
    return torch.lerp(slow.gather(2, index), slow.gather(2, index + 1), places - left)


def _compare(own: Tensor, usual: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The correlation, the ratio of sizes and the size of the difference, each scaled to about ±1."""
    own, usual = _centred(own), _centred(usual)
    own_energy, usual_energy = (wave.square().sum(-1, keepdim=True) + _SMALL for wave in (own, usual))
    product = (own * usual).sum(-1, keepdim=True)
    return (
        (1.01 - product / (own_energy * usual_energy).sqrt()).log() / 2 + 1,
        ((own_energy / usual_energy).log() / 2).tanh(),
        (own_energy + usual_energy - 2 * product).clamp_min(_SMALL).log() / 4 + 1,
    )


def _centred(waves: Tensor) -> Tensor:
    return waves - waves.mean(-1, keepdim=True)


def _level(waves: Tensor) -> Tensor:
    """Take away the best straight line."""
    ramp = _centred(torch.arange(waves.shape[-1], device=waves.device).to(waves.dtype))
    return _centred(waves) - ramp * (waves * ramp).sum(-1, keepdim=True) / ramp.square().sum()
