"""The noise that training adds: recorded motion, muscle and drift, and drawn noise of several colours."""

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.holter.names import BLOCK, RATE
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.signal.filters import resample

# Motion is drawn most often, since it alone looks like beats.
_RECORDED = ("em", "em", "ma", "bw")
_SPEEDS = (0.7, 1.0, 1.4)
# Drift is scaled up, since the band-pass takes nearly all of it.
_GAINS = {"bw": 1.5}
# The slopes of the drawn noises' spectra: white, pink and brown.
_COLOURS = (0.0, 0.5, 1.0)
_DRAWN_BLOCKS = 1000
_POPS_A_BLOCK = 0.3
_SWING_SAMPLES = 45


def noise_blocks(recorded: bool) -> Tensor:
    """Return ``(blocks, BLOCK)`` of one noise after another, each with a usual deviation of about 1."""
    rng = np.random.default_rng(0)
    parts = []
    for name in _RECORDED if recorded else ():
        channels, fs = recorded_noise(name, half=0)
        parts += [
            _GAINS.get(name, 1) * _blocks(resample(x, fs * speed)) for x in channels for speed in _SPEEDS
        ]
    length = _DRAWN_BLOCKS * BLOCK
    frequencies = np.fft.rfftfreq(length, 1 / RATE).clip(0.5)
    for slope in _COLOURS:
        parts.append(_blocks(np.fft.irfft(np.fft.rfft(rng.normal(size=length)) / frequencies**slope)))
    # An electrode that pops gives a step, which then decays.
    for decay_s in (0.03, 0.3):
        pops = rng.normal(size=length) * (rng.random(length) < _POPS_A_BLOCK / BLOCK)
        decays = np.convolve(pops, np.exp(-np.arange(2 * RATE) / (decay_s * RATE)))[:length]
        parts.append((6 * decays + rng.normal(0, 0.1, length)).reshape(-1, BLOCK))
    # A loose electrode drives a monitor's amplifier from one limit to the other.
    for drift in rng.normal(size=(2, length // _SWING_SAMPLES + 1)):
        swings = np.interp(np.arange(length) / _SWING_SAMPLES, np.arange(len(drift)), drift)
        parts.append(_blocks(np.clip(6 * swings, -1, 1) + rng.normal(0, 0.02, length)))
    return torch.from_numpy(np.concatenate(parts).astype(np.float32))


def _blocks(noise: np.ndarray) -> np.ndarray:
    blocks = noise[: len(noise) // BLOCK * BLOCK].reshape(-1, BLOCK)
    return (blocks - blocks.mean()) / blocks.std(axis=1).mean()
