"""Measure and compare short waves, along the last axis of a tensor."""

import torch
from torch import Tensor

# Added to an energy or a count, so that it can divide. Waves are in usual QRS heights.
SMALL = 1e-4
# `bounded` keeps a wave within this, to either side.
_BOUND = 3


def centred(waves: Tensor) -> Tensor:
    """Take away the mean."""
    return waves - waves.mean(-1, keepdim=True)


def detrended(waves: Tensor) -> Tensor:
    """Take away the best straight line."""
    ramp = centred(torch.arange(waves.shape[-1], device=waves.device, dtype=waves.dtype))
    along_ramp = (waves * ramp).sum(-1, keepdim=True)
    trend = ramp * along_ramp / ramp.square().sum()
    return centred(waves) - trend


def bounded(waves: Tensor) -> Tensor:
    """Leave small values as they are, and softly limit large ones, since artefacts may be any size."""
    return _BOUND * (waves / _BOUND).tanh()


def energy_of(waves: Tensor) -> Tensor:
    """Return the sum of squares as one channel, which is never 0."""
    return waves.square().sum(-1, keepdim=True) + SMALL


def compare(own: Tensor, usual: Tensor) -> Tensor:
    """Return three channels, each scaled to about ±1: how two waves differ in shape, in size, and in all."""
    own = centred(own)
    usual = centred(usual)
    own_energy = energy_of(own)
    usual_energy = energy_of(usual)
    product = (own * usual).sum(-1, keepdim=True)

    correlation = product / (own_energy * usual_energy).sqrt()
    log_size_ratio = (own_energy / usual_energy).log() / 2
    difference_energy = own_energy + usual_energy - 2 * product

    # The logarithm spreads out the correlations near 1, where most beats lie.
    in_shape = (1.01 - correlation).log() / 2 + 1
    in_size = log_size_ratio.tanh()
    in_all = difference_energy.clamp_min(SMALL).log() / 4 + 1
    return torch.cat([in_shape, in_size, in_all], -1)
