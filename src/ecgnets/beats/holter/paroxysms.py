"""How abruptly each run of fast beats begins and ends, however long it is.

A paroxysmal tachycardia starts from one beat to the next, and sinus tachycardia gradually. In the middle
of a long run nothing else may tell them apart. So the step in the rate is measured at both edges of each run, and
handed to every beat within it.
"""

import torch
from torch import Tensor

from ecgnets.beats.holter.neighbours import Neighbours

# Runs above 100 and above 130 a minute.
_FAST_S = (0.6, 0.46)
N_PAROXYSM_INPUTS = 2 * len(_FAST_S)
# A beat is in a run if most of those this near it are fast, so that one pause does not end the run.
_VOTING_BEATS = 3
# A run's edge is measured on so many beats inside it and outside it.
_INSIDE_BEATS = 4
_OUTSIDE_BEATS = 10
# With fewer known intervals outside than these, the edge is that of the recording, and shows no step.
_FEWEST_OUTSIDE = 4
# An edge is carried along its run for up to 2 to this power beats.
_DOUBLINGS = 12
# Keeps a sum of no intervals from being 0.
_SMALL = 1e-3
_BACKWARDS = -1
_FORWARDS = 1


def describe_paroxysms(seconds: Tensor, known: Tensor, neighbours: Neighbours) -> Tensor:
    """Return, for each beat in a run, the logarithm of how much slower the beats before and after it are.

    ``seconds`` is the interval before each beat, and ``known`` says whether it is real; both ``(beats, 1)``.
    """
    in_run = _in_fast_runs(seconds, known, neighbours)
    seconds_and_count = torch.cat([seconds * known, known], -1)
    steps = []
    for outward in (_BACKWARDS, _FORWARDS):
        step = _slowing(seconds_and_count, outward, neighbours) * in_run
        steps.append(_from_the_edge(step, in_run, outward, neighbours))
    return torch.cat(steps, -1)


def _in_fast_runs(seconds: Tensor, known: Tensor, neighbours: Neighbours) -> Tensor:
    """Return 1 for the beats of a fast run, with a channel for each of `_FAST_S`."""
    is_fast = torch.cat([seconds < limit for limit in _FAST_S], -1)
    votes = (is_fast.to(seconds.dtype) - 0.5) * known
    voters = range(-_VOTING_BEATS, _VOTING_BEATS + 1)
    balance = neighbours.lagged(votes, voters).sum(-2)
    return (balance > 0).to(seconds.dtype)


def _slowing(seconds_and_count: Tensor, outward: int, neighbours: Neighbours) -> Tensor:
    """Return the logarithm of the mean interval beyond each beat, over that on its inner side."""
    inner_lags = range(0, -outward * _INSIDE_BEATS, -outward)
    outer_lags = range(outward, outward * (_OUTSIDE_BEATS + 1), outward)
    inner_sums = neighbours.lagged(seconds_and_count, inner_lags).sum(-2) + _SMALL
    outer_sums = neighbours.lagged(seconds_and_count, outer_lags).sum(-2) + _SMALL

    log_seconds_ratio, log_count_ratio = (outer_sums / inner_sums).log().split(1, -1)
    n_outside = outer_sums[:, 1:]
    return (log_seconds_ratio - log_count_ratio) * (n_outside > _FEWEST_OUTSIDE - 0.5)


def _from_the_edge(values: Tensor, in_run: Tensor, outward: int, neighbours: Neighbours) -> Tensor:
    """Give each beat of a run the value of the run's last beat in the direction ``outward``."""
    is_inner = in_run * neighbours.shifted(in_run, outward)
    # Pointer jumping: an inner beat points to the next outwards, and an edge to itself. Each jump doubles the reach.
    pointers = neighbours.places[:, None] + outward * is_inner.long()
    for _ in range(_DOUBLINGS):
        pointers = pointers.gather(0, pointers)
    at_edges = values * (1 - is_inner)
    return at_edges.gather(0, pointers)
