"""How abruptly each run of fast beats begins and ends, however long it is.

A paroxysmal tachycardia starts from one beat to the next, and sinus tachycardia gradually. In the middle
of a long run nothing else may tell them apart.
"""

import torch
from torch import Tensor

from ecgnets.beats.holter.neighbours import Neighbours

# Runs above 100 and above 130 a minute.
_FAST_S = (0.6, 0.46)
N_PAROXYSM_INPUTS = 2 * len(_FAST_S)
# A beat is in a run if most of those this near it are fast, so that one pause does not end the run.
_VOTING = 3
# A run's edge is measured on so many beats inside it and outside it.
_INSIDE = 4
_OUTSIDE = 10
# An edge is carried along its run for up to 2 to this power beats.
_DOUBLINGS = 12
_SMALL = 1e-3


def describe_paroxysms(seconds: Tensor, known: Tensor, near: Neighbours) -> Tensor:
    """Return, for each beat in a run, the logarithm of how much slower the beats before and after it are.

    ``seconds`` is the interval before each beat, and ``known`` says whether it is real; both ``(beats, 1)``.
    """
    votes = torch.cat([(seconds < limit).to(seconds.dtype) - 0.5 for limit in _FAST_S], -1) * known
    fast = (near.lagged(votes, range(-_VOTING, _VOTING + 1)).sum(-2) > 0).to(seconds.dtype)
    timed = torch.cat([seconds * known, known], -1)
    edges = []
    for outward in (-1, 1):
        inside = near.lagged(timed, range(0, -outward * _INSIDE, -outward)).sum(-2) + _SMALL
        outside = near.lagged(timed, range(outward, outward * (_OUTSIDE + 1), outward)).sum(-2) + _SMALL
        logs = (outside / inside).log()
        step = (logs[:, :1] - logs[:, 1:]) * (outside[:, 1:] > _VOTING + 0.5) * fast
        # Each beat within a run points to the next outwards. Following pointers doubles their reach.
        within = fast * near.shifted(fast, outward)
        edge = near.places[:, None] + outward * within.long()
        for _ in range(_DOUBLINGS):
            edge = edge.gather(0, edge)
        edges.append((step * (1 - within)).gather(0, edge))
    return torch.cat(edges, -1)
