"""Follow a lead's ST level through a recording, and sort its excursions into episodes and shifts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgnets.st.episodes.reference import resting_level, track_reference
from ecgnets.st.episodes.rule import SHORTEST_S, Episode, find_episodes
from ecgnets.st.episodes.shifts import Shift, is_posture, posture_shifts
from ecgnets.st.episodes.traits import excursion_traits
from ecgnets.st.episodes.trend import Trend

# Takes the traits of excursions, and tells which are episodes.
Judge = Callable[[np.ndarray], np.ndarray]

# A shorter recording cannot tell drift from an episode, nor show what its lead usually does.
SHORTEST_TRACKED_S = 1200
# The least deviation in the marks that the network learns from.
MARKED_UV = 75.0
# A tracked reference is itself uncertain, so the network also hears excursions that keep only
# this share of the least deviation for 30 s.
_HELD = 0.9


@dataclass(frozen=True)
class Course:
    """A lead's reference level at each second, its episodes, and the changes of level that are none."""

    reference_uv: np.ndarray
    episodes: list[Episode]
    shifts: list[Shift]


def follow_level(trend: Trend, least_uv: float, given_uv: float | None, judge: Judge) -> Course:
    """Find a lead's course. With a given reference, all that meets the rule is an episode."""
    is_tracked = given_uv is None and len(trend.measured) >= SHORTEST_TRACKED_S
    if is_tracked:
        reference = track_reference(trend)
    else:
        reference = np.full(
            len(trend.level_uv), resting_level(trend.level_uv) if given_uv is None else given_uv
        )
    if len(trend.measured) < SHORTEST_S:
        return Course(reference, [], [])

    episodes = find_episodes(trend.level_uv - reference, least_uv, _HELD if is_tracked else 1.0)
    shifts = posture_shifts(trend)
    postures = [e for e in episodes if given_uv is None and is_posture(e, shifts, trend)]
    episodes = [e for e in episodes if e not in postures]
    doubtful = []
    if is_tracked and episodes:
        verdicts = judge(excursion_traits(trend, reference, episodes, min(least_uv, MARKED_UV)))
        doubtful = [e for e, is_episode in zip(episodes, verdicts, strict=True) if not is_episode]
        episodes = [e for e, is_episode in zip(episodes, verdicts, strict=True) if is_episode]
    for start, stop, *_ in postures:
        reference[start:stop] = np.median(trend.level_uv[start:stop])
    shifts = [s for s in shifts if not any(e.start_s < s.end_s and s.start_s < e.end_s for e in episodes)]
    shifts += [Shift(e.start_s, e.end_s, e.extreme_uv, "doubtful") for e in doubtful]
    return Course(reference, episodes, sorted(shifts))
