"""The differences between the metrics of two runs, by a paired bootstrap over patients."""

from collections import defaultdict
from collections.abc import Sequence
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
    if not (runs := sorted(path.parent for path in folder.glob("*/metrics.json"))):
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
    names = list(dict.fromkeys(name for own in outcomes.values() for name in own))
    split = split or ("test" if any(name.startswith("test") for name in names) else "val")
    views = [name for name in names if name.split("/")[0] == split]
    shared = [name for name in views if all(name in own for own in outcomes.values())]
    if not shared:
        raise EcgnetsError(
            f"{runs_a[0]} and {runs_b[0]}: were not both scored on the same {split} split. Choose another with "
            "--split, or score both on the same data with ecgnets evaluate."
        )
    for name in shared:
        first = outcomes[runs_a[0]][name]
        for run, own in outcomes.items():
            if not same_data(first.data, own[name].data) or first.patients != own[name].patients:
                raise EcgnetsError(
                    f"{runs_a[0]} and {run}: were scored on different data ({name}), so their difference would "
                    "not be that of the models. Give both the same data.* settings, data.seed among them."
                )
    comparisons = [
        _compare([outcomes[run][name] for run in runs_a], [outcomes[run][name] for run in runs_b])
        for name in shared
    ]
    return comparisons, [name for name in views if name not in shared]


def _compare(side_a: list[Outcomes], side_b: list[Outcomes]) -> Comparison:
    first = side_a[0]
    patient_of_row = np.unique(first.patients or range(len(first)), return_inverse=True)[1]
    n_patients = int(patient_of_row.max()) + 1
    scores_a, scores_b = ([run.metrics() for run in side] for side in (side_a, side_b))
    metrics = [name for name in scores_a[0] if all(name in scores for scores in (*scores_a, *scores_b))]

    random = np.random.default_rng(0)
    drawn = defaultdict(list)
    for _ in range(DRAWS // _DRAWS_AT_ONCE):
        # The same patients for both sides: that is the pairing.
        weights = _times_drawn(n_patients, random)[:, patient_of_row]
        drawn_a, drawn_b = (_mean_over_runs(side, metrics, weights, random) for side in (side_a, side_b))
        for metric in metrics:
            drawn[metric].append(drawn_b[metric] - drawn_a[metric])

    differences = []
    for metric in metrics:
        a, b = (float(np.mean([scores[metric] for scores in side])) for side in (scores_a, scores_b))
        interval = _interval(np.concatenate(drawn[metric])) if n_patients > 1 else (np.nan, np.nan)
        differences.append(Difference(metric, a, b, b - a, *interval))
    return Comparison(first.name, n_patients, "patients" if first.patients else "samples", differences)


def _times_drawn(count: int, random: np.random.Generator) -> np.ndarray:
    """How often each of ``count`` items comes up in each of several draws with replacement."""
    return random.multinomial(count, np.full(count, 1 / count), _DRAWS_AT_ONCE).astype(float)


def _mean_over_runs(
    side: list[Outcomes], metrics: list[str], weights: np.ndarray, random: np.random.Generator
) -> dict[str, np.ndarray]:
    shares = _times_drawn(len(side), random).T / len(side)
    values = [run.weighted_metrics(weights) for run in side]
    return {metric: (shares * [own[metric] for own in values]).sum(0) for metric in metrics}


def _interval(draws: np.ndarray) -> tuple[float, float]:
    defined = draws[np.isfinite(draws)]
    if len(defined) < _LEAST_DEFINED_SHARE * len(draws):
        return np.nan, np.nan
    low, high = np.percentile(defined, [2.5, 97.5])
    return float(low), float(high)
