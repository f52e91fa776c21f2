"""ST episodes by the rule of the European and Long-Term ST Databases."""

from typing import NamedTuple

import numpy as np

from ecgnets.signal.quality import runs_of

# By default, an episode reaches this deviation from the reference.
EPISODE_UV = 100.0
# It starts and ends where the deviation passes this.
EDGE_UV = 50.0
# It holds its deviation for so long, and only a dip as long ends it.
SHORTEST_S = 30


class Episode(NamedTuple):
    """Times in seconds, and the extreme deviation from the reference level."""

    start_s: int
    end_s: int
    extreme_s: int
    extreme_uv: float


def find_episodes(deviation: np.ndarray, least_uv: float = EPISODE_UV, held: float = 1.0) -> list[Episode]:
    """Find where a trend, less its reference, reaches ``least_uv`` and keeps the share ``held`` of it for 30 s.

    An episode starts and ends where the deviation passes 50 µV, or two thirds of ``least_uv`` if that is less.
    It goes on through a dip of less than 30 s, unless that is unmeasured.
    """
    edge_uv = min(EDGE_UV, least_uv * 2 / 3)
    episodes = []
    for signed in (deviation, -deviation):
        for start, stop in _spans_beyond(signed, edge_uv):
            inside = signed[start:stop]
            if inside.max() >= least_uv and _is_held(inside, held * least_uv):
                extreme = start + int(inside.argmax())
                episodes.append(Episode(start, stop, extreme, float(deviation[extreme])))
    return sorted(episodes)


def _spans_beyond(deviation: np.ndarray, edge_uv: float) -> list[tuple[int, int]]:
    """Return the spans in which the deviation is at least ``edge_uv``, joined across brief, measured dips."""
    spans: list[tuple[int, int]] = []
    for start, stop in runs_of(deviation >= edge_uv).tolist():
        if spans:
            previous_start, previous_stop = spans[-1]
            dip = deviation[previous_stop:start]
            if len(dip) < SHORTEST_S and np.isfinite(dip).all():
                spans[-1] = (previous_start, stop)
                continue
        spans.append((start, stop))
    return spans


def _is_held(deviation: np.ndarray, least_uv: float) -> bool:
    """Whether the deviation stays at ``least_uv`` or more for `SHORTEST_S` on end."""
    lengths_s = np.diff(runs_of(deviation >= least_uv))
    return bool((lengths_s >= SHORTEST_S).any())
