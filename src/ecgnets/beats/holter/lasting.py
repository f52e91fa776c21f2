"""Compare each beat with the patient's lasting beat: the usual one of many minutes.

A minute of ventricular tachycardia fills a beat's neighbourhood, and there becomes the usual beat. So a second
average reaches much further, and prefers beats that are slow and narrow, as conducted beats are. A few of those
then outweigh hundreds of the run.
"""

import torch
from torch import Tensor

from ecgnets.beats.holter.filters import TINY
from ecgnets.beats.holter.intervals import Timing
from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.neighbours import Neighbours
from ecgnets.beats.holter.shapes import N_QRS, Families
from ecgnets.beats.holter.waves import SMALL, bounded, centred, compare, energy_of
from ecgnets.beats.holter.windows import QRS, Windows

N_LASTING_INPUTS = N_QRS + 9
# A beat after a shorter interval counts less, by this power of the interval: at 150 a minute, a fiftieth.
_RESTING_S = 0.7
_SLOWNESS_POWER = 7
# A complex of twice the width counts less by 2 to this power.
_NARROWNESS_POWER = 5
# In samples. Anything narrower is a spike or noise, and anything wider a drift.
_NARROWEST = 1.0
_WIDEST = 5.0
# A beat with this many like it counts a quarter. One with none is probably an artefact.
_FEW_ALIKE = 3.0
# The lasting complex is at most e to this power times the size of those nearby, which may be all but flat.
_LARGEST_LOG_SIZE = 5


def describe_against_lasting(
    windows: Windows, families: Families, timing: Timing, neighbours: Neighbours
) -> list[Tensor]:
    """Return further inputs of the encoder, in parts of ``(leads, beats, channels)``."""
    qrs = centred(windows.samples[..., QRS])
    energy = energy_of(qrs)
    log_width = _width(qrs, energy).log()
    weights = _conducted_weights(log_width, families, timing) * windows.alive

    # Each window was turned and scaled to suit its neighbours. Undo that, so that far beats can be averaged.
    polarity = windows.gain.sign()
    log_gain = (windows.gain.abs() + TINY).log()
    direction = polarity * qrs / energy.sqrt()
    log_size = energy.log() / 2 - log_gain

    means = neighbours.far_mean(torch.cat([direction, log_size, log_width], -1), weights)
    lasting_direction, lasting_log_size, lasting_log_width = means.split([N_QRS, 1, 1], -1)

    # Turn and scale the average as each beat's own window was.
    lasting_size = (lasting_log_size + log_gain).clamp(max=_LARGEST_LOG_SIZE).exp()
    lasting_qrs = polarity * lasting_direction * lasting_size

    comparisons = compare(qrs, lasting_qrs)
    agreement = lasting_direction.square().sum(-1, keepdim=True)
    inputs = {
        "its QRS less the lasting one": bounded(3 * (qrs - lasting_qrs)),
        "likeness to the lasting QRS": comparisons,
        # High throughout a long run, and after a change of posture or of electrodes.
        "the same, of its neighbours": neighbours.mean(comparisons, windows.alive),
        "width": 3 * log_width - 1.5,
        "width against the lasting one": 4 * (log_width - lasting_log_width),
        # Low if several shapes were averaged, and none of them is the patient's.
        "how plain the lasting beat is": 4 * agreement - 3,
    }
    return list(inputs.values())


def _width(qrs: Tensor, energy: Tensor) -> Tensor:
    """Return a complex's size over the size of its slopes, in samples. It needs no onset or end."""
    slopes = qrs[..., 1:] - qrs[..., :-1]
    width = (energy / energy_of(slopes)).sqrt()
    return width.clamp(_NARROWEST, _WIDEST)


def _conducted_weights(log_width: Tensor, families: Families, timing: Timing) -> Tensor:
    """Weigh each beat by how much it looks conducted: slow, narrow, and one of many alike."""
    log_interval = (timing.before / (_RESTING_S * RATE)).log().clamp(max=0)
    slow_and_narrow = (_SLOWNESS_POWER * log_interval - _NARROWNESS_POWER * log_width).exp()
    repeated = (families.size + SMALL) / (families.size + _FEW_ALIKE)
    return slow_and_narrow * repeated.square()
