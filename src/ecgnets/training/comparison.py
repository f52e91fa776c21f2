"""The differences between the metrics of two runs, by a paired bootstrap over patients.

Each draw takes the patients with replacement, and so gives each scored row a weight: the number of times that its
patient came up. Both sides are scored again with the same weights, from their saved `Outcomes`. The interval of a
difference is the middle 95% of the draws.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.training.fingerprints import same_data
from ecgnets.training.outcomes import Outcomes, load_outcomes

DRAWS = 2000
# Bounds the memory of the weights, which are (draws, rows).
_DRAWS_AT_ONCE = 100
# Draws in which a rare class is absent say nothing. With more of them, the rest are no fair sample.
_LEAST_DEFINED_SHARE = 0.5
# The ends of the 95% interval.
_PERCENTILES = (2.5, 97.5)


class Difference(NamedTuple):
    """A metric of both sides, ``b - a``, and the 95% interval of that, which is NaN if the data give none."""

    metric: str
    a: float
    b: float
    difference: float
    low: float
    high: float


class Comparison(NamedTuple):
    """The differences on one split or view of it, and how many ``units``, patients or samples, were drawn."""

    name: str
    size: int
    units: str
    differences: list[Difference]


def runs_in(folder: Path) -> list[Path]:
    """Return the run in a folder or, if it holds several, such as the seeds of one setting, all of them."""
    if (folder / "metrics.json").is_file():
        return [folder]
    runs = sorted(path.parent for path in folder.glob("*/metrics.json"))
    if not runs:
        raise EcgnetsError(f"{folder}: holds no finished run. Give the folder of a run, or of an evaluation.")
    return runs


def compare_runs(
    runs_a: Sequence[Path], runs_b: Sequence[Path], split: str | None = None
) -> tuple[list[Comparison], list[str]]:
    """Compare two sides on a split; by default ``test``, or ``val`` if no run was tested.

    A side of several runs counts by their mean, and its runs are drawn with replacement too.

    Returns:
        A comparison for each view of the split that all the runs have, and the names of the other views.

    Raises:
        EcgnetsError: if the runs were scored on different data.
    """
    outcomes = {run: load_outcomes(run) for run in (*runs_a, *runs_b)}

    shared_views = []
    other_views = []
    split = split or _default_split(outcomes.values())
    for view in _views_of(split, outcomes.values()):
        if all(view in of_run for of_run in outcomes.values()):
            shared_views.append(view)
        else:
            other_views.append(view)
    if not shared_views:
        raise EcgnetsError(
            f"{runs_a[0]} and {runs_b[0]}: were not both scored on the same {split} split. Choose another with "
            "--split, or score both on the same data with ecgnets evaluate."
        )

    for view in shared_views:
        _check_same_rows({run: of_run[view] for run, of_run in outcomes.items()})

    comparisons = []
    for view in shared_views:
        side_a = [outcomes[run][view] for run in runs_a]
        side_b = [outcomes[run][view] for run in runs_b]
        comparisons.append(_compare(side_a, side_b))
    return comparisons, other_views


def _default_split(outcomes_of_runs: Iterable[dict[str, Outcomes]]) -> str:
    for of_run in outcomes_of_runs:
        if any(view.startswith("test") for view in of_run):
            return "test"
    return "val"


def _views_of(split: str, outcomes_of_runs: Iterable[dict[str, Outcomes]]) -> list[str]:
    """Return the views of a split, such as ``test`` and ``test/one_lead``, that any of the runs has."""
    views = []
    for of_run in outcomes_of_runs:
        views += [view for view in of_run if view.split("/")[0] == split]
    return list(dict.fromkeys(views))


def _check_same_rows(outcomes: dict[Path, Outcomes]) -> None:
    """Refuse runs whose outcomes of one view are not on the data and patients of the first."""
    first_run = next(iter(outcomes))
    first = outcomes[first_run]
    for run, other in outcomes.items():
        if not same_data(first.data, other.data) or first.patients != other.patients:
            raise EcgnetsError(
                f"{first_run} and {run}: were scored on different data ({first.name}), so their difference would "
                "not be that of the models. Give both the same data.* settings, data.seed among them."
            )


def _compare(side_a: list[Outcomes], side_b: list[Outcomes]) -> Comparison:
    """Compare the metrics that every run of both sides has, on one view."""
    first = side_a[0]
    # Where the patients are not known, each row is drawn by itself.
    owners = first.patients or range(len(first))
    patients, patient_of_row = np.unique(owners, return_inverse=True)

    scores_a = [run.metrics() for run in side_a]
    scores_b = [run.metrics() for run in side_b]
    metrics = list(scores_a[0])
    for scores in (*scores_a, *scores_b):
        metrics = [metric for metric in metrics if metric in scores]
    drawn = _drawn_differences(side_a, side_b, metrics, patient_of_row)

    differences = []
    for metric in metrics:
        a = float(np.mean([scores[metric] for scores in scores_a]))
        b = float(np.mean([scores[metric] for scores in scores_b]))
        low, high = _interval(drawn[metric]) if len(patients) > 1 else (np.nan, np.nan)
        differences.append(Difference(metric, a, b, b - a, low, high))

    units = "patients" if first.patients else "samples"
    return Comparison(first.name, len(patients), units, differences)


def _drawn_differences(
    side_a: list[Outcomes], side_b: list[Outcomes], metrics: list[str], patient_of_row: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each metric's ``b - a`` in every draw of the patients, ``(DRAWS,)``."""
    n_patients = int(patient_of_row.max()) + 1
    random = np.random.default_rng(0)
    parts = defaultdict(list)
    for _ in range(DRAWS // _DRAWS_AT_ONCE):
        # The same patients for both sides: that is the pairing.
        weights = _times_drawn(n_patients, random)[:, patient_of_row]
        drawn_a = _mean_over_runs(side_a, metrics, weights, random)
        drawn_b = _mean_over_runs(side_b, metrics, weights, random)
        for metric in metrics:
            parts[metric].append(drawn_b[metric] - drawn_a[metric])
    return {metric: np.concatenate(parts[metric]) for metric in metrics}


def _times_drawn(count: int, random: np.random.Generator) -> np.ndarray:
    """Return how often each of ``count`` items comes up in several draws with replacement, ``(draws, count)``."""
    chances = np.full(count, 1 / count)
    return random.multinomial(count, chances, _DRAWS_AT_ONCE).astype(float)


def _mean_over_runs(
    side: list[Outcomes], metrics: list[str], weights: np.ndarray, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return each metric for each row of ``weights``, as the mean over a draw of the side's runs."""
    shares = _times_drawn(len(side), random).T / len(side)  # (runs, draws)
    values_of_runs = [run.weighted_metrics(weights) for run in side]

    means = {}
    for metric in metrics:
        values = np.array([of_run[metric] for of_run in values_of_runs])
        means[metric] = (shares * values).sum(0)
    return means


def _interval(draws: np.ndarray) -> tuple[float, float]:
    """Return the middle 95% of the draws, or NaN if too few of them are defined."""
    defined = draws[np.isfinite(draws)]
    if len(defined) < _LEAST_DEFINED_SHARE * len(draws):
        return np.nan, np.nan
    low, high = np.percentile(defined, _PERCENTILES)
    return float(low), float(high)
