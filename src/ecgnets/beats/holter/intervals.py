"""Describe each beat's timing, against that of its neighbours.

Intervals are compared as logarithms, so that being a fifth early means the same at every rate. Each input is
scaled to about ±1. Their order is part of a saved model.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.neighbours import REACH, Neighbours
from ecgnets.beats.holter.paroxysms import N_PAROXYSM_INPUTS, describe_paroxysms
from ecgnets.signal.quality import LONGEST_PAUSE_S

N_TIMING_INPUTS = 20 + N_PAROXYSM_INPUTS
_SHORTEST_S = 0.15
_LONGEST_S = 3.0
_COMMON_S = 0.8
# Intervals whose logarithms differ by less than this are alike.
_ALIKE = 0.05
# A beat this much earlier than the mean, as a logarithm, is as likely early as on time.
_EARLY = 0.1
# A change of less than this is the sampling's, and not the heart's.
_JITTER = 0.01
# A steady rhythm repeats after one beat, bigeminy after two and trigeminy after three. Fibrillation never does.
_PERIODS = (1, 2, 3)
N_PATTERN_INPUTS = 3 * len(_PERIODS)
# About the shortest paroxysm of fibrillation that is worth naming.
_BRIEFLY = range(-5, 6)


class Timing(NamedTuple):
    """The ``inputs`` of the network, and what the other descriptions need.

    Attributes:
        before: the interval before each beat, in samples; the usual one where it is unknown.
        known: 1 where that interval is known, and 0 otherwise.
        on_time: near 0 for an early beat, and near 1 for others.
        alike: for each pair of neighbours, near 1 if their intervals are alike.
    """

    inputs: Tensor
    before: Tensor
    known: Tensor
    on_time: Tensor
    alike: Tensor


def describe_timing(offset: Tensor, near: Neighbours) -> Timing:
    """``offset`` is ``(beats, 1)``: from each peak to the middle of its complex, in samples."""
    # Subtracting integers first keeps a day's sample numbers exact in float32.
    peaks = near.peaks[:, None]
    steps = (peaks - near.shifted(peaks, -1)).to(offset.dtype)
    seconds = (steps + offset - near.shifted(offset, -1)) / RATE
    known = near.shifted(torch.ones_like(seconds), -1) * (seconds < LONGEST_PAUSE_S)
    known_after = near.shifted(known, 1)
    seconds = seconds.clamp(_SHORTEST_S, _LONGEST_S)

    logs = (seconds / _COMMON_S).log()
    mean = near.mean(logs, known)
    before = torch.where(known > 0, logs, mean)
    after = torch.where(known_after > 0, near.shifted(before, 1), mean)
    change = (before - near.shifted(before, -1)) * known * near.shifted(known, -1)
    next_change = after - before

    longer = (near.columns(before) - near.rows(before)) / _ALIKE
    usable = near.mask * near.columns(known)
    alike = usable / (1 + longer.square()).square()
    count = near.total(usable).clamp_min(1)
    share_alike = near.total(alike) / count
    share_longer = near.total(usable * (longer - 1).clamp(0, 1)) / count
    # The commonest interval is the sinus node's, where the mean is drawn by pauses and early beats.
    commonest = near.mean(before, known * share_alike.square().square())
    unrest = near.mean(torch.cat([change.abs(), (change.abs() / _ALIKE).tanh()], -1), known)
    usual_change, share_changing = unrest.split(1, -1)
    mean_of_both = ((before.exp() + after.exp()) / 2).log()

    inputs = {
        # The rate: some rhythms are only ever fast, or slow.
        "interval": 2 * before,
        "mean interval": 2 * mean,
        # An ectopic beat is early, and a pause follows it.
        "earliness": 4 * (before - mean),
        "pause after": 4 * (after - mean),
        "earliness against the sinus node": 4 * (before - commonest),
        "the same, finely": (10 * (before - commonest)).tanh(),
        # A V beat leaves the sinus node in step, so its pause makes up for it. An S beat resets the node.
        "compensation": 4 * mean_of_both - 4 * commonest,
        # Ectopy comes from one beat to the next, and breathing changes the rate by degrees.
        "change": (3 * change).tanh() * 2,
        "change, finely": (15 * change).tanh(),
        "next change": (3 * next_change).tanh() * 2,
        "next change, finely": (15 * next_change).tanh(),
        "size of the change": (change.abs() + _JITTER).log() / 2 + 1.5,
        "change against the usual one": (change / (4 * usual_change + 2 * _JITTER)).tanh() * 2,
        # In fibrillation nearly every interval changes, and none is common.
        "usual change": (usual_change + _JITTER).log() + 3,
        "share of intervals that change": 2 * share_changing - 1,
        "share of like intervals": 3 * share_alike - 1,
        "share of longer intervals": 3 * share_longer - 1,
        # At an end, after a gap and in a short strip, the inputs above are guesses.
        "interval unknown": 1 - known,
        "next interval unknown": 1 - known_after,
        "few neighbours": (count / REACH).log().clamp(max=0),
        # A paroxysm begins and ends abruptly, and sinus tachycardia does not.
        "edges of a fast run": 3 * (3 * describe_paroxysms(seconds, known, near)).tanh(),
    }
    on_time = ((before - mean + _EARLY) / (_EARLY / 2)).sigmoid()
    in_samples = before.exp() * (_COMMON_S * RATE)
    return Timing(torch.cat(list(inputs.values()), -1), in_samples, known, on_time, alike)


def describe_patterns(timing: Timing, near: Neighbours) -> list[Tensor]:
    """Tell whether the intervals repeat after each of `_PERIODS`: at this beat, briefly, and over a minute."""
    logs = timing.before.log()
    lags = range(-_PERIODS[0], -_PERIODS[-1] - 1, -1)
    earlier, earlier_known = near.lagged(torch.cat([logs, timing.known], -1), lags).unbind(-1)
    mismatch = (logs - earlier).abs() * timing.known * earlier_known
    # The geometric mean, since one ectopic beat must not make a steady rhythm look irregular.
    irregularity = (mismatch + _JITTER).log() + 3
    briefly = near.lagged(torch.cat([irregularity, torch.ones_like(logs)], -1), _BRIEFLY).sum(-2)
    return [irregularity / 2, briefly[:, :-1] / briefly[:, -1:], near.mean(irregularity, timing.known)]
