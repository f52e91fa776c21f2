"""Sort the beats of each label into groups of like beats.

This is k-means in the space that carries the user's answers. It starts with one centre and adds one at a time, as
greedy k-means++ does, for as long as that lessens the spread enough. The spread is the sum of the squared distances
from the beats to their nearest centres.
"""

import math

import numpy as np

from ecgnets.beats.corrections.space import BeatSpace, squared_distances

# A label has at most so many groups.
_MOST_GROUPS = 8
# A new centre starts at the best of so many beats.
_CANDIDATES = 10
# All centres are then moved so many times.
_ROUNDS = 10
# The centres are fitted to at most so many beats, spread over the recording.
_FITTED_BEATS = 4000
# A further group must take away this share of the spread.
_LEAST_SHARE = 0.06
# It must also take away so much of it in all.
_LEAST_SPREAD = 1.5
# A centre's old place counts as this much of a beat, so that a centre with no beats stays where it is.
_OLD_PLACE_WEIGHT = 1e-6


def group_beats(space: BeatSpace, labels: np.ndarray) -> np.ndarray:
    """Return each beat's group. No group mixes labels, and a label's larger groups have the lower numbers."""
    groups = np.zeros(len(labels), int)
    n_groups = 0
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        points = space.points[members]
        stride = math.ceil(len(points) / _FITTED_BEATS)
        centres = _centres(points[::stride])
        nearest = squared_distances(points, centres).argmin(1)

        # A centre that is nearest to no beat makes no group.
        _, group_of, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        largest_first = (-sizes).argsort(kind="stable")
        ranks = largest_first.argsort()
        groups[members] = n_groups + ranks[group_of]
        n_groups += len(sizes)
    return groups


def _centres(points: np.ndarray) -> np.ndarray:
    """Return as many centres as pay, ``(centres, dimensions)``."""
    rng = np.random.default_rng(0)
    centres = points.mean(0, keepdims=True)
    distances = squared_distances(points, centres)[:, 0]
    while len(centres) < _MOST_GROUPS and distances.sum() > _LEAST_SPREAD:
        added = _further_centre(points, distances, rng)
        new_centres = _moved_to_means(np.vstack([centres, added]), points)
        new_distances = squared_distances(points, new_centres).min(1)

        spread = distances.sum()
        gain = spread - new_distances.sum()
        if gain < max(_LEAST_SHARE * spread, _LEAST_SPREAD):
            break
        centres = new_centres
        distances = new_distances
    return centres


def _further_centre(points: np.ndarray, distances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw some points by their squared ``distances`` to the centres, and return that which leaves least spread."""
    drawn = rng.choice(len(points), _CANDIDATES, p=distances / distances.sum())
    candidates = points[drawn]
    distances_with_each = np.minimum(squared_distances(points, candidates), distances[:, None])
    return candidates[distances_with_each.sum(0).argmin()]


def _moved_to_means(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move each centre to the mean of the points that are nearest to it, `_ROUNDS` times."""
    numbers = np.arange(len(centres))[:, None]
    for _ in range(_ROUNDS):
        is_member = squared_distances(points, centres).argmin(1) == numbers
        sums = is_member @ points + _OLD_PLACE_WEIGHT * centres
        counts = is_member.sum(1, keepdims=True) + _OLD_PLACE_WEIGHT
        centres = sums / counts
    return centres
