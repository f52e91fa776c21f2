"""Cut each beat's window from each lead, around the middle of its QRS complex."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.holter.filters import TINY
from ecgnets.beats.holter.names import BLOCK
from ecgnets.beats.holter.neighbours import Neighbours

# In samples: from 350 ms before the middle of the QRS to 550 ms after, and the QRS within that.
BEFORE = 42
AFTER = 66
QRS = slice(BEFORE - 12, BEFORE + 16)
# The middle is sought this far from the given peak, by a window of this deviation that climbs the energy.
_SEARCH = 20
_SEARCH_WIDTH = 5.0
_SEARCH_STEPS = 4
_MARGIN = AFTER + _SEARCH + 4
# A complex with less than this share of the usual height lies in a gap of its lead.
_GAP_SHARE = 0.004


class Windows(NamedTuple):
    """Each is ``(leads, beats, channels)``.

    Attributes:
        samples: in the lead's usual QRS heights, turned so that its usual complex points upwards.
        offset: from the given peak to the middle, in samples.
        alive: 0 where the lead is flat, and 1 otherwise.
        gain: the factor, with its sign, that turned the filtered signal into ``samples``.
    """

    samples: Tensor
    offset: Tensor
    alive: Tensor
    gain: Tensor


def cut_windows(filtered: Tensor, floor: Tensor, near: Neighbours) -> Windows:
    """Cut from the outputs of `BandPass`. The result is the same whichever detector placed the peaks."""
    signal = functional.pad(filtered.flatten(1), (_MARGIN, _MARGIN))
    peaks = near.peaks.clamp(min=0).clamp(max=filtered.shape[1] * BLOCK - 1)
    centres = (peaks + _MARGIN)[None, :, None].expand(signal.shape[0], -1, 1)
    offset = _energy_centres(_gather(signal, centres, -_SEARCH - 1, _SEARCH + 2))
    whole = offset.floor()
    samples = _between(_gather(signal, centres + whole.long(), -BEFORE - 1, AFTER + 2), offset - whole)

    qrs = samples[..., QRS]
    height = qrs.amax(-1, keepdim=True) - qrs.amin(-1, keepdim=True)
    least = _GAP_SHARE * near.mean(height, torch.ones_like(height))
    alive = (height > torch.maximum(floor[:, peaks // BLOCK, None], least)).to(height.dtype)
    shape = (qrs - qrs.mean(-1, keepdim=True)) / (height + TINY)
    usual = near.mean(
        torch.cat([(height + TINY).log(), (shape * shape * shape).sum(-1, keepdim=True)], -1), alive
    )
    gain = alive * (-usual[..., :1]).exp()
    gain = torch.where(usual[..., 1:] < 0, -gain, gain)
    return Windows(samples * gain, offset, alive, gain)


def _gather(signal: Tensor, centres: Tensor, start: int, stop: int) -> Tensor:
    places = centres + torch.arange(start, stop, device=signal.device)
    return signal.gather(1, places.flatten(1)).reshape(places.shape)


def _energy_centres(around: Tensor) -> Tensor:
    """Unlike the highest peak, the centre of the slopes does not jump between R and S."""
    slopes = (around[..., 2:] - around[..., :-2]).abs()
    slopes = slopes / (slopes.amax(-1, keepdim=True) + TINY)
    energy = slopes * slopes.sqrt()
    lags = torch.arange(-_SEARCH, _SEARCH + 1, device=around.device).to(around.dtype)
    centre = torch.zeros_like(energy[..., :1])
    for _ in range(_SEARCH_STEPS):
        weights = energy * ((lags - centre).square() * (-0.5 / _SEARCH_WIDTH**2)).exp()
        centre = (weights * lags).sum(-1, keepdim=True) / (weights.sum(-1, keepdim=True) + TINY)
    return centre


def _between(wide: Tensor, fraction: Tensor) -> Tensor:
    """Shift by a fraction of a sample, with a Catmull-Rom spline."""
    rest = 1 - fraction
    return (
        wide[..., :-3] * (-0.5 * fraction * rest * rest)
        + wide[..., 1:-2] * (1 + fraction * fraction * (1.5 * fraction - 2.5))
        + wide[..., 2:-1] * (1 + rest * rest * (1.5 * rest - 2.5))
        + wide[..., 3:] * (-0.5 * rest * fraction * fraction)
    )
