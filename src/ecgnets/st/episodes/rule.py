"""ST episodes by the rule of the European and Long-Term ST Databases."""

from typing import NamedTuple

import numpy as np

from ecgnets.signal.quality import runs_of

EPISODE_UV = 100.0
EDGE_UV = 50.0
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
    episodes = []
    for signed in (deviation, -deviation):
        spans: list[list[int]] = []
        for start, stop in runs_of(signed >= min(EDGE_UV, least_uv * 2 / 3)).tolist():
            if (
                spans
                and start - spans[-1][1] < SHORTEST_S
                and np.isfinite(signed[spans[-1][1] : start]).all()
            ):
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        for start, stop in spans:
            inside = signed[start:stop]
            if inside.max() >= least_uv and (np.diff(runs_of(inside >= held * least_uv)) >= SHORTEST_S).any():
                extreme = start + int(inside.argmax())
                episodes.append(Episode(start, stop, extreme, float(deviation[extreme])))
    return sorted(episodes)
