"""Describe each beat's shape in each lead, against the patient's usual beat and against beats like it.

Shapes differ more between patients than between a patient's normal and ectopic beats. So, as a reader would, the
network sees each beat beside three averages of its neighbours, none of which needs a label:

- its *family*: the beats with a like QRS complex;
- its *peers*: those of its family that also follow a like interval;
- the *usual* beat: mostly that of the largest family that comes on time.

The bare factors and offsets bring each input to about ±1. They, and the order of the inputs, are part of a saved model.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.intervals import Timing
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.waves import SMALL, bounded, centred, compare, detrended, energy_of
from ecgnets.beats.holter.windows import AFTER, BEFORE, QRS, Windows

# A waveform is the QRS at the full rate, and then the whole window at half of it: its slow part.
N_QRS = QRS.stop - QRS.start
_N_SLOW = (BEFORE + AFTER) // 2
_SLOW_MIDDLE = N_QRS + BEFORE // 2
# From the start of the window to 50 ms before the middle of the QRS.
_N_ATRIAL = (BEFORE - 6) // 2
_ATRIAL = slice(N_QRS, N_QRS + _N_ATRIAL)
# Within the atrial part, from 250 ms before the middle of the QRS.
_P_WAVE = slice(6, _N_ATRIAL)
# From about 120 to 370 ms after the middle of the QRS.
_T_WAVE = slice(_SLOW_MIDDLE + 7, _SLOW_MIDDLE + 22)

_N_WAVE_INPUTS = 2 * (N_QRS + _N_SLOW) + N_QRS + 3 * _N_ATRIAL
_N_SCALAR_INPUTS = 22
N_SHAPE_INPUTS = _N_WAVE_INPUTS + _N_SCALAR_INPUTS

# Complexes are alike if their squared difference is less than this share of their energies.
_ALIKE = 0.06
# P waves are about this many times smaller than the QRS.
_P_GAIN = 8.0
# Added to a weight, so that some beat is the usual one even if none resembles another.
_LEAST_WEIGHT = 0.02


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


def find_families(windows: Windows, neighbours: Neighbours) -> Families:
    """Compare each beat's QRS complex with those of its neighbours."""
    qrs = centred(windows.samples[..., QRS])
    energy = energy_of(qrs)
    # This is |a - b|² / (|a|² + |b|²), written with one matrix product.
    pair_energy = neighbours.rows(energy) + neighbours.columns(energy)
    distance = 1 - neighbours.products(2 * qrs, qrs) / pair_energy
    alike = neighbours.mask / (1 + (distance / _ALIKE).square()).square()

    # A beat does not count as its own neighbour here.
    size = (neighbours.total(alike) - 1).clamp_min(0)
    n_others = (neighbours.total(neighbours.mask) - 1).clamp_min(1)
    share = size / n_others
    return Families(alike, size, share, steadiness=neighbours.mean(share, windows.alive))


def describe_shapes(
    windows: Windows, families: Families, timing: Timing, neighbours: Neighbours
) -> list[Tensor]:
    """Return the encoder's inputs, in parts of ``(leads, beats, channels)``."""
    own = _waveforms(windows.samples)
    on_time = timing.on_time * windows.alive
    family, family_on_time = _family_means(own, on_time, families, neighbours)

    # The usual beat is on time, and one of a large family that is on time: so in bigeminy too.
    support = (families.share + _LEAST_WEIGHT) * family_on_time
    usual = neighbours.mean(own, support * support * support * (on_time + _LEAST_WEIGHT))

    # Like beats after a like interval share their P wave, and not their noise or fibrillation waves.
    peers = families.alike * timing.alike
    n_peers = neighbours.total(peers)
    own_atria = own[..., _ATRIAL]
    peer_atria = neighbours.sum(peers, own_atria) / n_peers.clamp_min(SMALL)

    usual_atria = usual[..., _ATRIAL]
    last_t_wave = _wake_of_last_beat(neighbours.shifted(family, -1), timing.before)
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
        "the usual P wave": _P_GAIN * detrended(usual_atria),
        "its P wave without the last T wave": _P_GAIN * detrended(own_atria - last_t_wave),
        "its peers' P wave less the usual one": _P_GAIN * centred(peer_atria - usual_atria),
    }

    comparisons = _compare_waves(own, usual)
    typicality = windows.alive * (families.share + _LEAST_WEIGHT)
    typical_comparisons = neighbours.mean(comparisons, typicality)
    scalars = {
        "likeness to the usual QRS, T and P": comparisons,
        # How far beats usually stray in this lead tells a real difference from noise.
        "the same, against other beats'": 2 * (comparisons - typical_comparisons),
        "its family's share of the beats": 3 * families.share - 1.5,
        "how clean the lead is": 3 * families.steadiness - 1.5,
        # A family that is always early is ectopic, even where one of its beats is not.
        "how often its family is on time": 2 * family_on_time - 1,
        # The average of few peers is noisy.
        "number of peers": (n_peers + 1).log() - 2,
    }
    all_waves = torch.cat(list(waves.values()), -1)
    return [bounded(all_waves), *scalars.values()]


def _waveforms(samples: Tensor) -> Tensor:
    """Return each window as a waveform, measured from the mean of its slow part."""
    slow = (samples[..., ::2] + samples[..., 1::2]) / 2
    waveforms = torch.cat([samples[..., QRS], slow], -1)
    return waveforms - waveforms[..., N_QRS:].mean(-1, keepdim=True)


def _family_means(
    waveforms: Tensor, on_time: Tensor, families: Families, neighbours: Neighbours
) -> tuple[Tensor, Tensor]:
    """Return the mean waveform of each beat's family, and how often that family is on time."""
    counter = torch.ones_like(on_time)
    sums = neighbours.sum(families.alike, torch.cat([waveforms, on_time, counter], -1))
    means = sums[..., :-1] / sums[..., -1:].clamp_min(SMALL)
    return means[..., :-1], means[..., -1:]


def _compare_waves(own: Tensor, usual: Tensor) -> Tensor:
    """`compare` the QRS complexes, the T waves and the P waves of two waveforms."""
    of_qrs = compare(own[..., :N_QRS], usual[..., :N_QRS])
    of_t_wave = compare(own[..., _T_WAVE], usual[..., _T_WAVE])
    # The P wave is small, and rides on the drift and on the end of the last T wave.
    own_p_wave = detrended(own[..., _ATRIAL][..., _P_WAVE])
    usual_p_wave = detrended(usual[..., _ATRIAL][..., _P_WAVE])
    of_p_wave = compare(own_p_wave, usual_p_wave)
    return torch.cat([of_qrs, of_t_wave, of_p_wave], -1)


def _wake_of_last_beat(last_family: Tensor, interval: Tensor) -> Tensor:
    """Return what the last beat's family shows at the times of this beat's atrial part: an early P lies on its T."""
    slow = last_family[..., N_QRS:]
    lags = torch.arange(_N_ATRIAL, device=slow.device, dtype=slow.dtype)
    # The interval is in samples of the full rate. Beyond the last beat's window, its end is held.
    places = (lags + interval / 2).clamp(max=_N_SLOW - 1)

    left = places.floor().clamp(max=_N_SLOW - 2)
    left_in_each_lead = left.long().expand(slow.shape[0], -1, -1)
    at_left = slow.gather(2, left_in_each_lead)
    at_right = slow.gather(2, left_in_each_lead + 1)
    return torch.lerp(at_left, at_right, places - left)
