"""Describe each beat's timing, against that of its neighbours.

RR intervals are compared as logarithms, so that being a fifth early means the same at every rate. Each interval is
set against two references: the mean of the minute around it, and the commonest interval there, which stands for the
sinus node.

The bare factors and offsets bring each input to about ±1. They, and the order of the inputs, are part of a saved model.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.neighbours import REACH, Neighbours
from ecgnets.beats.holter.paroxysms import N_PAROXYSM_INPUTS, describe_paroxysms
from ecgnets.signal.quality import LONGEST_PAUSE_S

N_TIMING_INPUTS = 20 + N_PAROXYSM_INPUTS
# Intervals are clipped to this range.
_SHORTEST_S = 0.15
_LONGEST_S = 3.0
# The interval whose logarithm is 0.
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
# In beats: about the shortest paroxysm of fibrillation that is worth naming.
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


class _Ranking(NamedTuple):
    """Where each beat's interval stands among the known ones of its neighbours.

    Attributes:
        alike: for each pair, near 1 if the two intervals are alike.
        n_known: how many there are to compare with.
        share_alike, share_longer: of those.
    """

    alike: Tensor
    n_known: Tensor
    share_alike: Tensor
    share_longer: Tensor


def describe_timing(offset: Tensor, neighbours: Neighbours) -> Timing:
    """Describe the intervals. ``offset`` is ``(beats, 1)``: from each peak to the middle of its complex, in samples."""
    seconds, known = _intervals_s(offset, neighbours)
    known_before = neighbours.shifted(known, -1)
    known_after = neighbours.shifted(known, 1)

    # From here on, intervals are logarithms, and the mean stands in for one that is unknown.
    logs = (seconds / _COMMON_S).log()
    mean = neighbours.mean(logs, known)
    before = torch.where(known > 0, logs, mean)
    after = torch.where(known_after > 0, neighbours.shifted(before, 1), mean)
    mean_of_both = ((before.exp() + after.exp()) / 2).log()

    change = (before - neighbours.shifted(before, -1)) * known * known_before
    next_change = after - before
    change_size = change.abs()
    is_changing = (change_size / _ALIKE).tanh()
    usual_change, share_changing = neighbours.means([change_size, is_changing], known)

    ranking = _rank(before, known, neighbours)
    # The commonest interval is the sinus node's, where the mean is drawn by pauses and early beats.
    commonness = ranking.share_alike.square().square()
    commonest = neighbours.mean(before, known * commonness)

    run_edges = describe_paroxysms(seconds, known, neighbours)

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
        "size of the change": (change_size + _JITTER).log() / 2 + 1.5,
        "change against the usual one": (change / (4 * usual_change + 2 * _JITTER)).tanh() * 2,
        # In fibrillation nearly every interval changes, and none is common.
        "usual change": (usual_change + _JITTER).log() + 3,
        "share of intervals that change": 2 * share_changing - 1,
        "share of like intervals": 3 * ranking.share_alike - 1,
        "share of longer intervals": 3 * ranking.share_longer - 1,
        # At an end, after a gap and in a short strip, the inputs above are guesses.
        "interval unknown": 1 - known,
        "next interval unknown": 1 - known_after,
        "few neighbours": (ranking.n_known / REACH).log().clamp(max=0),
        # A paroxysm begins and ends abruptly, and sinus tachycardia does not.
        "edges of a fast run": 3 * (3 * run_edges).tanh(),
    }
    lateness = before - mean + _EARLY
    return Timing(
        inputs=torch.cat(list(inputs.values()), -1),
        before=before.exp() * (_COMMON_S * RATE),
        known=known,
        on_time=(lateness / (_EARLY / 2)).sigmoid(),
        alike=ranking.alike,
    )


def _intervals_s(offset: Tensor, neighbours: Neighbours) -> tuple[Tensor, Tensor]:
    """Return the seconds from the middle of the last complex to each beat's own, and 1 where that is known."""
    peaks = neighbours.peaks[:, None]
    # Subtracting integers first keeps a day's sample numbers exact in float32.
    between_peaks = (peaks - neighbours.shifted(peaks, -1)).to(offset.dtype)
    between_middles = between_peaks + offset - neighbours.shifted(offset, -1)
    seconds = between_middles / RATE

    has_beat_before = neighbours.shifted(torch.ones_like(seconds), -1)
    known = has_beat_before * (seconds < LONGEST_PAUSE_S)
    return seconds.clamp(_SHORTEST_S, _LONGEST_S), known


def _rank(log_intervals: Tensor, known: Tensor, neighbours: Neighbours) -> _Ranking:
    """Compare each beat's interval with each of its neighbours'."""
    counts = neighbours.mask * neighbours.columns(known)
    # By how much the neighbour's is longer: from -1 to 1, the two are alike.
    excess = (neighbours.columns(log_intervals) - neighbours.rows(log_intervals)) / _ALIKE
    alike = counts / (1 + excess.square()).square()
    longer = counts * (excess - 1).clamp(0, 1)

    n_known = neighbours.total(counts).clamp_min(1)
    return _Ranking(
        alike=alike,
        n_known=n_known,
        share_alike=neighbours.total(alike) / n_known,
        share_longer=neighbours.total(longer) / n_known,
    )


def describe_patterns(timing: Timing, neighbours: Neighbours) -> list[Tensor]:
    """Tell whether the intervals repeat after each of `_PERIODS`: at this beat, briefly, and over a minute."""
    logs = timing.before.log()
    lags = range(-_PERIODS[0], -_PERIODS[-1] - 1, -1)
    logs_and_known = torch.cat([logs, timing.known], -1)
    earlier_logs, earlier_known = neighbours.lagged(logs_and_known, lags).unbind(-1)
    mismatch = (logs - earlier_logs).abs() * timing.known * earlier_known

    # Averaging logarithms gives the geometric mean: one ectopic beat must not make a steady rhythm look irregular.
    irregularity = (mismatch + _JITTER).log() + 3
    with_counter = torch.cat([irregularity, torch.ones_like(logs)], -1)
    sums = neighbours.lagged(with_counter, _BRIEFLY).sum(-2)
    briefly = sums[:, :-1] / sums[:, -1:]
    over_a_minute = neighbours.mean(irregularity, timing.known)
    return [irregularity / 2, briefly, over_a_minute]
