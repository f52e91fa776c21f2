"""Sort the beats of each label into groups of like beats."""

import numpy as np

from ecgnets.beats.corrections.space import BeatSpace, squared_distances

_MOST_GROUPS = 8
_ROUNDS = 10
_FITTED_BEATS = 4000
# A further group must take away this share of the spread, and at least so much of it in all.
_LEAST_SHARE = 0.06
_LEAST_SPREAD = 1.5


def group_beats(space: BeatSpace, labels: np.ndarray) -> np.ndarray:
    """Return each beat's group. No group mixes labels, and a label's larger groups have the lower numbers."""
    groups = np.zeros(len(labels), int)
    count = 0
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        points = space.points[members]
        nearest = squared_distances(points, _centres(points[:: -(-len(points) // _FITTED_BEATS)])).argmin(1)
        _, nearest, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        groups[members] = count + (-sizes).argsort(kind="stable").argsort()[nearest]
        count += len(sizes)
    return groups


def _centres(points: np.ndarray) -> np.ndarray:
    """k-means, with one more centre for as long as that pays."""
    rng = np.random.default_rng(0)
    centres = points.mean(0, keepdims=True)
    distances = squared_distances(points, centres)[:, 0]
    while len(centres) < _MOST_GROUPS and distances.sum() > _LEAST_SPREAD:
        seeds = points[rng.choice(len(points), _ROUNDS, p=distances / distances.sum())]
        best = np.minimum(squared_distances(points, seeds), distances[:, None]).sum(0).argmin()
        more = np.vstack([centres, seeds[best]])
        for _ in range(_ROUNDS):
            members = squared_distances(points, more).argmin(1) == np.arange(len(more))[:, None]
            more = (members @ points + 1e-6 * more) / (members.sum(1, keepdims=True) + 1e-6)
        closer = squared_distances(points, more).min(1)
        if distances.sum() - closer.sum() < max(_LEAST_SHARE * distances.sum(), _LEAST_SPREAD):
            break
        centres = more
        distances = closer
    return centres
