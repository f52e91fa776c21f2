"""Cut each beat's window from each lead, around the middle of its QRS complex.

Detectors disagree on where a beat is: on its R wave, its S wave or its onset. So each window is centred afresh, to a
fraction of a sample, on the energy of the complex's slopes. It is then scaled and turned by the lead's usual complex
nearby, which makes the network blind to gain and polarity, but not to a beat that differs from its neighbours in them.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.holter.filters import TINY
from ecgnets.beats.holter.names import BLOCK
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.waves import centred

# In samples: from 350 ms before the middle of the QRS to 550 ms after, and the QRS within that.
BEFORE = 42
AFTER = 66
QRS = slice(BEFORE - 12, BEFORE + 16)
# The middle is sought this many samples to either side of the given peak.
_SEARCH_REACH = 20
# The search is a mean shift: so many steps of a Gaussian window with this deviation, in samples.
_SEARCH_STEPS = 4
_SEARCH_WIDTH = 5.0
# Enough zeros at each end for any window, with the samples that its spline needs.
_MARGIN = AFTER + _SEARCH_REACH + 4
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


def cut_windows(filtered: Tensor, floor: Tensor, neighbours: Neighbours) -> Windows:
    """Cut from the outputs of `BandPass`. The result is the same whichever detector placed the peaks."""
    last_sample = filtered.shape[1] * BLOCK - 1
    peaks = neighbours.peaks.clamp(min=0).clamp(max=last_sample)
    samples, offset = _centred_windows(filtered.flatten(1), peaks)

    qrs = samples[..., QRS]
    height = qrs.amax(-1, keepdim=True) - qrs.amin(-1, keepdim=True)
    gap_limit = _GAP_SHARE * neighbours.mean(height, torch.ones_like(height))
    flat_limit = floor[:, peaks // BLOCK, None]
    alive = (height > torch.maximum(flat_limit, gap_limit)).to(height.dtype)

    gain = _upright_gain(qrs, height, alive, neighbours)
    return Windows(samples * gain, offset, alive, gain)


def _centred_windows(signal: Tensor, peaks: Tensor) -> tuple[Tensor, Tensor]:
    """Return each beat's window in each lead, and how far its middle lies from the peak."""
    padded = functional.pad(signal, (_MARGIN, _MARGIN))
    centres = (peaks + _MARGIN)[None, :, None].expand(padded.shape[0], -1, 1)
    # Slopes and splines both need samples beyond the ends.
    around_peaks = _gather(padded, centres, -_SEARCH_REACH - 1, _SEARCH_REACH + 2)
    offset = _energy_centres(around_peaks)

    whole_samples = offset.floor()
    around_middles = _gather(padded, centres + whole_samples.long(), -BEFORE - 1, AFTER + 2)
    return _shifted_by(around_middles, offset - whole_samples), offset


def _upright_gain(qrs: Tensor, height: Tensor, alive: Tensor, neighbours: Neighbours) -> Tensor:
    """Return the factor that gives the usual complex nearby a height of 1, and points it upwards."""
    log_height = (height + TINY).log()
    shape = centred(qrs) / (height + TINY)
    # The cubes are positive where the largest deflection is upwards.
    skew = (shape * shape * shape).sum(-1, keepdim=True)
    usual_log_height, usual_skew = neighbours.means([log_height, skew], alive)

    gain = alive * (-usual_log_height).exp()
    return torch.where(usual_skew < 0, -gain, gain)


def _gather(signal: Tensor, centres: Tensor, start: int, stop: int) -> Tensor:
    """Read the samples ``start:stop`` from each of the ``centres``, ``(leads, beats, 1)``."""
    places = centres + torch.arange(start, stop, device=signal.device)
    return signal.gather(1, places.flatten(1)).reshape(places.shape)


def _energy_centres(around_peaks: Tensor) -> Tensor:
    """Return the lag of the centre of each complex's slopes. Unlike a peak, it does not jump from R to S."""
    slopes = (around_peaks[..., 2:] - around_peaks[..., :-2]).abs()
    slopes = slopes / (slopes.amax(-1, keepdim=True) + TINY)
    energy = slopes * slopes.sqrt()

    lags = torch.arange(-_SEARCH_REACH, _SEARCH_REACH + 1, device=energy.device).to(energy.dtype)
    centre = torch.zeros_like(energy[..., :1])
    for _ in range(_SEARCH_STEPS):
        gaussian = ((lags - centre).square() * (-0.5 / _SEARCH_WIDTH**2)).exp()
        weights = energy * gaussian
        total_weight = weights.sum(-1, keepdim=True) + TINY
        centre = (weights * lags).sum(-1, keepdim=True) / total_weight
    return centre


def _shifted_by(samples: Tensor, fraction: Tensor) -> Tensor:
    """Read a fraction of a sample later, with a Catmull-Rom spline. The result is three samples shorter."""
    rest = 1 - fraction
    weight_before = -0.5 * fraction * rest * rest
    weight_left = 1 + fraction * fraction * (1.5 * fraction - 2.5)
    weight_right = 1 + rest * rest * (1.5 * rest - 2.5)
    weight_after = -0.5 * rest * fraction * fraction
    return (
        samples[..., :-3] * weight_before
        + samples[..., 1:-2] * weight_left
        + samples[..., 2:-1] * weight_right
        + samples[..., 3:] * weight_after
    )
