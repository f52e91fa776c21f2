"""What a model did on each scored row, kept so that a metric can be taken again on a draw of the patients."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import ArrayLike

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError

OUTCOMES_FILE = "outcomes.npz"


@dataclass
class Outcomes:
    """The rows of one split, which are samples, records or patients, and the metrics that rest on them.

    Attributes:
        name: the split, or a view of it such as ``test/one_lead``. It begins the names of the metrics.
        data: tells these rows and their references from any others: a `digest`, or a `fingerprint`.
        patients: whose each row is, or None if that is not known.
        ratios: for each metric that is a ratio of two sums, the rows' terms of both, ``(rows, 2)``.
        rankings: for each area under a ROC curve, the rows' scores and whether they are cases, ``(rows, 2)``.
        means: for each metric that is a mean of others, their names.
    """

    name: str
    data: str | list[float]
    patients: list[str] | None
    ratios: dict[str, np.ndarray] = field(default_factory=dict)
    rankings: dict[str, np.ndarray] = field(default_factory=dict)
    means: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        arrays = [*self.ratios.values(), *self.rankings.values()]
        return len(arrays[0])

    def add_ratio(self, metric: str, parts: ArrayLike, wholes: ArrayLike = 1) -> None:
        """Add the sum of the rows' ``parts`` over that of their ``wholes``; by default, their mean."""
        self.ratios[metric] = np.column_stack(np.broadcast_arrays(parts, wholes))

    def add_class(self, name: str, hits: np.ndarray, missed: np.ndarray, false: np.ndarray) -> None:
        """Add the sensitivity, positive predictivity and F1 of a class, from the counts of each row."""
        hits = hits.astype(int)
        self.add_ratio(f"sensitivity/{name}", hits, hits + missed)
        self.add_ratio(f"positive_predictivity/{name}", hits, hits + false)
        self.add_ratio(f"f1/{name}", 2 * hits, 2 * hits + missed + false)

    def add_ranking(self, metric: str, scores: np.ndarray, is_case: np.ndarray) -> None:
        """Add the area under a ROC curve."""
        self.rankings[metric] = np.column_stack([scores, is_case])

    def weighted_metrics(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Return each metric for each row of ``weights``, ``(draws, rows)``; NaN where nothing is counted."""
        values = {}
        with np.errstate(invalid="ignore", divide="ignore"):
            for metric, terms in self.ratios.items():
                parts, wholes = (weights @ terms).T
                ratio = np.where(wholes > 0, parts / wholes, np.nan)
                # The terms of the RMSE are squared errors.
                values[metric] = np.sqrt(ratio) if metric == "rmse" else ratio
            for metric, ranking in self.rankings.items():
                scores, is_case = ranking.T
                values[metric] = _area_under_roc(scores, is_case > 0, weights)

        means = {}
        for metric, names in self.means.items():
            means[metric] = np.mean([values[name] for name in names], axis=0)
        return {f"{self.name}/{metric}": value for metric, value in (means | values).items()}

    def metrics(self) -> dict[str, float]:
        """Return the metrics that are defined, with every row counted once."""
        values = self.weighted_metrics(np.ones((1, len(self))))
        return {metric: float(value[0]) for metric, value in values.items() if np.isfinite(value[0])}


def _area_under_roc(scores: np.ndarray, is_case: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each row of ``weights``, the chance that a case scores higher than a control. Ties count half."""
    order = np.argsort(scores)
    _, first_of_ties = np.unique(scores[order], return_index=True)

    # The weight of the cases and of the controls at each distinct score, from the lowest: (draws, scores).
    cases = np.add.reduceat((weights * is_case)[:, order], first_of_ties, axis=1)
    controls = np.add.reduceat((weights * ~is_case)[:, order], first_of_ties, axis=1)

    controls_beaten = controls.cumsum(1) - controls / 2
    pairs_won = (cases * controls_beaten).sum(1)
    all_pairs = cases.sum(1) * controls.sum(1)
    return pairs_won / all_pairs


def digest(*descriptions: Any) -> str:
    """Return a checksum of plain values and arrays, such as the rows' names and their references."""
    text = json.dumps(descriptions, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()


def save_outcomes(outcomes: Sequence[Outcomes], folder: Path) -> None:
    """Write the `OUTCOMES_FILE` of a run: an array for each metric, and all else as JSON under ``index``."""
    arrays: dict[str, Any] = {}
    index = []
    for split in outcomes:
        for metric, rows in (split.ratios | split.rankings).items():
            arrays[f"{split.name}/{metric}"] = rows
        names_of_arrays = {"ratios": list(split.ratios), "rankings": list(split.rankings)}
        index.append(vars(split) | names_of_arrays)

    with written_whole(folder / OUTCOMES_FILE) as draft, draft.open("wb") as file:
        np.savez_compressed(file, index=np.bytes_(json.dumps(index)), **arrays)


def load_outcomes(folder: Path) -> dict[str, Outcomes]:
    """Return a run's outcomes by their names."""
    path = folder / OUTCOMES_FILE
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            index = json.loads(arrays["index"].item())
            return {entry["name"]: _with_arrays(entry, arrays) for entry in index}
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise EcgnetsError(
            f"{path}: is missing or damaged. Score the run again, with ecgnets evaluate run={folder} "
            "hydra.run.dir=NEW, and compare the folder NEW."
        ) from error


def _with_arrays(entry: dict[str, Any], arrays: Any) -> Outcomes:
    """Return the outcomes of an entry in the file's index, which only names their arrays."""
    name = entry["name"]
    ratios = {metric: arrays[f"{name}/{metric}"] for metric in entry["ratios"]}
    rankings = {metric: arrays[f"{name}/{metric}"] for metric in entry["rankings"]}
    fields: dict[str, Any] = entry | {"ratios": ratios, "rankings": rankings}
    return Outcomes(**fields)
