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
# The intervals come from so many draws of the patients.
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
    is_matched = []
    for start, end, extreme in these.tolist():
        overlap_s = inside[int(start) : int(end)].sum()
        is_half_inside = 2 * overlap_s >= max(end - start, 1)
        has_extreme = start <= extreme <= end
        is_extreme_inside = has_extreme and inside[min(int(extreme), length - 1)]
        is_matched.append(is_half_inside or is_extreme_inside)
    return np.array(is_matched, bool)


def tally(marked: np.ndarray, found: np.ndarray, present: np.ndarray, skip_s: int = 0) -> np.ndarray:
    """Return a hit count and a total for each of the `MEASURES`, as ``(4, 2)``.

    ``present`` tells for each second whether it was recorded. The first ``skip_s`` do not count.
    """
    length = len(present)
    marked = _after(marked, skip_s)
    found = _after(found, skip_s)

    is_detected = matched(marked[_is_recorded(marked, present)], found, length)
    is_right = matched(found, marked, length)

    in_marked = covered(marked, length) & present
    in_found = covered(found, length) & present
    both_s = (in_marked & in_found).sum()
    return np.array(
        [
            [is_detected.sum(), len(is_detected)],
            [is_right.sum(), len(is_right)],
            [both_s, in_marked.sum()],
            [both_s, in_found.sum()],
        ]
    )


def _after(episodes: np.ndarray, skip_s: int) -> np.ndarray:
    """Return ``(start_s, end_s, extreme_s)`` of what is left of the episodes after the first ``skip_s``."""
    starts_s = episodes[:, 0].clip(skip_s)
    ends_s = episodes[:, 1]
    extremes_s = episodes[:, 2]
    return np.column_stack([starts_s, ends_s, extremes_s])[ends_s > skip_s]


def _is_recorded(episodes: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Tell of which episodes enough was recorded."""
    spans = episodes[:, :2].astype(int).tolist()
    shares = [present[start : end + 1].mean() for start, end in spans]
    return np.array(shares) >= LEAST_PRESENT


def gross(tallies: np.ndarray) -> dict[str, tuple[float, float, float]]:
    """Return each defined measure of patients' tallies with its 95% interval, which for one patient is NaN.

    The interval comes from drawing whole patients with replacement.
    """
    n_patients = len(tallies)
    chances = np.ones(n_patients) / n_patients
    times_drawn = np.random.default_rng(0).multinomial(n_patients, chances, _DRAWS)
    drawn_tallies = np.tensordot(times_drawn, tallies, 1)

    results = {}
    for index, measure in enumerate(MEASURES):
        hits, total = tallies[:, index].sum(axis=0)
        if not total:
            continue
        low, high = _interval(drawn_tallies[:, index]) if n_patients > 1 else (np.nan, np.nan)
        results[measure] = (float(hits / total), low, high)
    return results


def _interval(draws: np.ndarray) -> tuple[float, float]:
    """Return the middle 95% of the ratios of rows of ``(hits, total)``, among those that have a total."""
    hits, totals = draws.T
    is_defined = totals > 0
    low, high = np.percentile(hits[is_defined] / totals[is_defined], [2.5, 97.5])
    return float(low), float(high)
