"""Score ST episodes against marked ones as ANSI/AAMI EC57 does, by count and by duration."""

import numpy as np

# Each measure is the ratio of a pair of a tally's entries.
MEASURES = (
    "episode_sensitivity",
    "episode_positive_predictivity",
    "duration_sensitivity",
    "duration_positive_predictivity",
)
# A marked episode of which less is recorded cannot be missed. One that is found there is still right.
LEAST_PRESENT = 0.95
_DRAWS = 2000


def covered(episodes: np.ndarray, length: int) -> np.ndarray:
    """Tell for each second whether it lies in an episode. Rows begin with a start and an end in seconds."""
    inside = np.zeros(length, bool)
    for start, end in episodes[:, :2].astype(int).tolist():
        inside[start:end] = True
    return inside


def matched(these: np.ndarray, those: np.ndarray, length: int) -> np.ndarray:
    """Tell which of ``these`` episodes have half their length, or their extreme, inside ``those``.

    Rows are ``(start_s, end_s, extreme_s)``; an extreme that is not known is NaN.
    """
    inside = covered(those, length)
    return np.array(
        [
            2 * inside[int(start) : int(end)].sum() >= max(end - start, 1)
            or (start <= extreme <= end and inside[min(int(extreme), length - 1)])
            for start, end, extreme in these.tolist()
        ],
        bool,
    )


def tally(marked: np.ndarray, found: np.ndarray, present: np.ndarray, skip_s: int = 0) -> np.ndarray:
    """Return a hit count and a total for each of the `MEASURES`, as ``(4, 2)``.

    ``present`` tells for each second whether it was recorded. The first ``skip_s`` do not count.
    """
    length = len(present)
    marked, found = (
        np.column_stack([e[:, 0].clip(skip_s), e[:, 1:3]])[e[:, 1] > skip_s] for e in (marked, found)
    )
    whole = [present[int(start) : int(end) + 1].mean() >= LEAST_PRESENT for start, end, _ in marked.tolist()]
    hits = matched(marked[np.array(whole, bool)], found, length)
    right = matched(found, marked, length)
    in_marked, in_found = (covered(episodes, length) & present for episodes in (marked, found))
    both = (in_marked & in_found).sum()
    return np.array(
        [[hits.sum(), len(hits)], [right.sum(), len(right)], [both, in_marked.sum()], [both, in_found.sum()]]
    )


def gross(tallies: np.ndarray) -> dict[str, tuple[float, float, float]]:
    """Return each defined measure of patients' tallies with its 95% interval, which for one patient is NaN.

    The interval comes from drawing whole patients with replacement.
    """
    n_patients = len(tallies)
    draws = np.random.default_rng(0).multinomial(n_patients, np.ones(n_patients) / n_patients, _DRAWS)
    drawn = np.tensordot(draws, tallies, 1)
    results = {}
    for index, measure in enumerate(MEASURES):
        hits, total = tallies[:, index].sum(axis=0)
        if total:
            defined = drawn[drawn[:, index, 1] > 0, index]
            bounds = (
                np.percentile(defined[:, 0] / defined[:, 1], [2.5, 97.5]) if n_patients > 1 else [np.nan] * 2
            )
            results[measure] = (float(hits / total), float(bounds[0]), float(bounds[1]))
    return results
