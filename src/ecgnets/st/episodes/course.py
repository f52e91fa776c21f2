"""Follow a lead's ST level through a recording, and sort its excursions into episodes and shifts.

An excursion is a deviation from the reference that meets the databases' rule. One that changes of posture account
for is no episode, and the reference follows it. In a long recording a network judges the others, and those that
it rejects are listed as doubtful shifts.
"""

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
        fixed_uv = resting_level(trend.level_uv) if given_uv is None else given_uv
        reference = np.full(len(trend.level_uv), fixed_uv)
    if len(trend.measured) < SHORTEST_S:
        return Course(reference, [], [])

    held = _HELD if is_tracked else 1.0
    excursions = find_episodes(trend.level_uv - reference, least_uv, held)
    steps = posture_shifts(trend)
    postures = []
    if given_uv is None:
        postures = [excursion for excursion in excursions if is_posture(excursion, steps, trend)]
    episodes = [excursion for excursion in excursions if excursion not in postures]

    doubtful: list[Shift] = []
    if is_tracked and episodes:
        traits = excursion_traits(trend, reference, episodes, unit_uv=min(least_uv, MARKED_UV))
        episodes, doubtful = _sort_by_verdict(episodes, judge(traits))

    for posture in postures:
        span = slice(posture.start_s, posture.end_s)
        reference[span] = np.median(trend.level_uv[span])

    steps = [step for step in steps if not _overlaps_any(step, episodes)]
    return Course(reference, episodes, sorted(steps + doubtful))


def _sort_by_verdict(excursions: list[Episode], verdicts: np.ndarray) -> tuple[list[Episode], list[Shift]]:
    """Return the excursions that were accepted, and the others as doubtful shifts."""
    episodes = []
    doubtful = []
    for excursion, is_episode in zip(excursions, verdicts, strict=True):
        if is_episode:
            episodes.append(excursion)
        else:
            doubtful.append(Shift(excursion.start_s, excursion.end_s, excursion.extreme_uv, "doubtful"))
    return episodes, doubtful


def _overlaps_any(shift: Shift, episodes: list[Episode]) -> bool:
    return any(episode.start_s < shift.end_s and shift.start_s < episode.end_s for episode in episodes)
