"""The noise that training adds: recorded motion, muscle and drift, and drawn noise of several colours."""

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.holter.names import BLOCK, RATE
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.signal.filters import resample

# nstdb's electrode motion, muscle artefact and baseline wander. Motion is there twice, since it alone looks like beats.
_RECORDED = ("em", "em", "ma", "bw")
# Each is played at these speeds.
_SPEEDS = (0.7, 1.0, 1.4)
# Drift is scaled up, since the band-pass takes nearly all of it.
_GAINS = {"bw": 1.5}

# The samples of each drawn noise.
_LENGTH = 1000 * BLOCK
# The slopes of the drawn noises' spectra: white, pink and brown. Each is flat below this frequency.
_COLOURS = (0.0, 0.5, 1.0)
_FLAT_BELOW_HZ = 0.5
# How often an electrode pops, and the time constants of the decay.
_POPS_A_BLOCK = 0.3
_POP_DECAYS_S = (0.03, 0.3)
_LONGEST_POP_S = 2
# A loose electrode's level is drawn anew after so many samples.
_SWING_SAMPLES = 45
_SWINGING_NOISES = 2


def noise_blocks(recorded: bool) -> Tensor:
    """Return ``(blocks, BLOCK)`` of one noise after another, each with a usual deviation of about 1."""
    rng = np.random.default_rng(0)
    parts = _recorded_parts() if recorded else []
    parts += [_coloured(slope, rng) for slope in _COLOURS]
    parts += [_pops(decay_s, rng) for decay_s in _POP_DECAYS_S]
    swing_levels = rng.normal(size=(_SWINGING_NOISES, _LENGTH // _SWING_SAMPLES + 1))
    parts += [_swings(levels, rng) for levels in swing_levels]
    return torch.from_numpy(np.concatenate(parts).astype(np.float32))


def _recorded_parts() -> list[np.ndarray]:
    """Return the training half of each channel of each recorded noise, at each speed."""
    parts = []
    for name in _RECORDED:
        channels, fs = recorded_noise(name, half=0)
        gain = _GAINS.get(name, 1)
        for channel in channels:
            parts += [gain * _scaled_blocks(resample(channel, fs * speed)) for speed in _SPEEDS]
    return parts


def _coloured(slope: float, rng: np.random.Generator) -> np.ndarray:
    """Return noise whose amplitude falls as that power of the frequency."""
    frequencies_hz = np.fft.rfftfreq(_LENGTH, 1 / RATE).clip(_FLAT_BELOW_HZ)
    white_spectrum = np.fft.rfft(rng.normal(size=_LENGTH))
    return _scaled_blocks(np.fft.irfft(white_spectrum / frequencies_hz**slope))


def _pops(decay_s: float, rng: np.random.Generator) -> np.ndarray:
    """Return the noise of an electrode that pops: steps that decay, on a faint hiss."""
    sizes = rng.normal(size=_LENGTH)
    does_pop = rng.random(_LENGTH) < _POPS_A_BLOCK / BLOCK
    decay = np.exp(-np.arange(_LONGEST_POP_S * RATE) / (decay_s * RATE))
    pops = np.convolve(np.where(does_pop, sizes, 0), decay)[:_LENGTH]

    hiss = rng.normal(0, 0.1, _LENGTH)
    return (6 * pops + hiss).reshape(-1, BLOCK)


def _swings(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the noise of a loose electrode, which drives a monitor's amplifier from one limit to the other."""
    drift = np.interp(np.arange(_LENGTH) / _SWING_SAMPLES, np.arange(len(levels)), levels)
    saturated = np.clip(6 * drift, -1, 1)
    hiss = rng.normal(0, 0.02, _LENGTH)
    return _scaled_blocks(saturated + hiss)


def _scaled_blocks(noise: np.ndarray) -> np.ndarray:
    """Cut into whole blocks, with a mean of 0 and a mean deviation of 1 within a block."""
    blocks = noise[: len(noise) // BLOCK * BLOCK].reshape(-1, BLOCK)
    return (blocks - blocks.mean()) / blocks.std(axis=1).mean()
