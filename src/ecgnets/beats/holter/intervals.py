"""Describe each beat's timing, against that of its neighbours."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.neighbours import REACH, Neighbours
from ecgnets.beats.holter.paroxysms import N_PAROXYSM_INPUTS, describe_paroxysms
from ecgnets.signal.quality import LONGEST_PAUSE_S

N_TIMING_INPUTS = 20 + N_PAROXYSM_INPUTS
_SHORTEST_S, _LONGEST_S, _COMMON_S = 0.15, 3.0, 0.8
# Intervals whose logarithms differ by less than this are alike.
_ALIKE = 0.05
# A beat this much earlier than the mean, as a logarithm, is as likely early as on time.
_EARLY = 0.1


class Timing(NamedTuple):
    """The ``inputs`` of the network, and what the description of shapes needs.

    Attributes:
        before: the interval before each beat, in samples; the usual one where it is unknown.
        on_time: near 0 for an early beat, and near 1 for others.
        alike: for each pair of neighbours, near 1 if their intervals are alike.
    """

    inputs: Tensor
    before: Tensor
    on_time: Tensor
    alike: Tensor


def describe_timing(offset: Tensor, near: Neighbours) -> Timing:
    """``offset`` is ``(beats, 1)``: from each peak to the middle of its complex, in samples."""
    # Subtracting integers first keeps a day's sample numbers exact in float32.
    peaks = near.peaks[:, None]
    steps = (peaks - near.shifted(peaks, -1)).to(offset.dtype)
    seconds = (steps + offset - near.shifted(offset, -1)) / RATE
    known = near.shifted(torch.ones_like(seconds), -1) * (seconds < LONGEST_PAUSE_S)
    logs = (seconds.clamp(_SHORTEST_S, _LONGEST_S) / _COMMON_S).log()
    mean = near.mean(logs, known)
    before = torch.where(known > 0, logs, mean)
    known_after = near.shifted(known, 1)
    after = torch.where(known_after > 0, near.shifted(before, 1), mean)
    change, next_change = (
        (before - near.shifted(before, -1)) * known * near.shifted(known, -1),
        after - before,
    )

    longer = (near.columns(before) - near.rows(before)) / _ALIKE
    usable = near.mask * near.columns(known)
    alike = usable / (1 + longer.square()).square()
    count = near.total(usable).clamp_min(1)
    share_alike = near.total(alike) / count
    share_longer = near.total(usable * (longer - 1).clamp(0, 1)) / count
    # The commonest interval is the sinus node's, where the mean is drawn by pauses and early beats.
    commonest = near.mean(before, known * share_alike.square().square())
    unrest = near.mean(torch.cat([change.abs(), (change.abs() / _ALIKE).tanh()], -1), known)
    inputs = [
        2 * before,
        2 * mean,
        4 * (before - mean),
        4 * (after - mean),
        4 * (before - commonest),
        (10 * (before - commonest)).tanh(),
        4 * ((before.exp() + after.exp()) / 2).log() - 4 * commonest,
        (3 * change).tanh() * 2,
        (15 * change).tanh(),
        (3 * next_change).tanh() * 2,
        (15 * next_change).tanh(),
        (change.abs() + 0.01).log() / 2 + 1.5,
        (change / (4 * unrest[:, :1] + 0.02)).tanh() * 2,
        (unrest[:, :1] + 0.01).log() + 3,
        2 * unrest[:, 1:] - 1,
        3 * share_alike - 1,
        3 * share_longer - 1,
        1 - known,
        1 - known_after,
        (count / REACH).log().clamp(max=0),
        3 * (3 * describe_paroxysms(seconds.clamp(_SHORTEST_S, _LONGEST_S), known, near)).tanh(),
    ]
    on_time = ((before - mean + _EARLY) / (_EARLY / 2)).sigmoid()
    return Timing(torch.cat(inputs, -1), before.exp() * (_COMMON_S * RATE), on_time, alike)
