"""The metrics, tables and figure of a beat model's score."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table

from ecgnets.beats.ec57 import CLASSES, MEASURES, intervals, measures, outcomes
from ecgnets.beats.figures import draw_tally
from ecgnets.io.output import write_table
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent

_NAMES = ("QRS", *CLASSES)
_SAME_PATIENT = {"mitdb/202": "mitdb/201"}
_OUTCOMES = ("true_positives", "false_negatives", "false_positives")


def ec57_report(tallies: dict[str, dict[str, np.ndarray]], folder: Path, figures: bool) -> Report:
    """Report on each split's records. Each has two tallies: end to end, and at the annotated positions.

    A split such as ``test/one_lead`` is another view of ``test``, and is in the files alone.
    """
    metrics: dict[str, float] = {}
    rows = []
    for split, records in tallies.items():
        detected, annotated = np.stack(list(records.values()), axis=1)
        metrics |= _gross(split, detected, _NAMES) | _gross(f"{split}/annotated", annotated, CLASSES)
        for record, both in records.items():
            rows += _record_rows(split, record, both)
    if "val" in tallies:
        scores = [metrics[key] for key in ("val/f1/S", "val/f1/V") if key in metrics]
        metrics["val/score"] = float(np.mean(scores or metrics["val/accuracy"]))
    write_table(pd.DataFrame(rows).round(4), folder / "records.csv")

    shown = [split for split in tallies if "/" not in split][-1]
    if figures:
        counts = np.sum(list(tallies[shown].values()), axis=0)[0]
        draw_tally(counts, f"{shown} beats, end to end", folder / "figures" / "confusion_matrix.png")
    compared = [_outcomes(split, records) for split, records in tallies.items()]
    return Report(metrics, [_table(metrics, shown, len(tallies[shown]))], compared)


def patients_of(records: Iterable[str]) -> list[str]:
    """Return whose each annotated record is. As far as is known, each is another person's."""
    return [_SAME_PATIENT.get(record, record) for record in records]


def _outcomes(split: str, records: dict[str, np.ndarray]) -> Outcomes:
    """End to end, and then F1 alone at the annotated positions."""
    names = sorted(records)
    detected, annotated = np.stack([records[name] for name in names], axis=1)
    reference_beats = detected[:, : len(CLASSES)].sum(-1)
    found = Outcomes(split, digest(names, reference_beats), patients_of(names))
    found.add_ratio("accuracy", detected.trace(axis1=1, axis2=2), detected.sum((1, 2)))
    for name in _NAMES:
        found.add_class(name, *outcomes(detected, name))
    for name in CLASSES:
        hits, missed, false = outcomes(annotated, name)
        found.add_ratio(f"annotated/f1/{name}", 2 * hits, 2 * hits + missed + false)
    return found


def _gross(prefix: str, tallies: np.ndarray, names: tuple[str, ...]) -> dict[str, float]:
    counts = tallies.sum(axis=0)
    metrics = {f"{prefix}/accuracy": float(counts.trace() / max(counts.sum(), 1))}
    for name in names:
        metrics |= {
            f"{prefix}/{key}/{name}": int(n) for key, n in zip(_OUTCOMES, outcomes(counts, name), strict=True)
        }
        bounds = intervals(tallies, name)
        for measure, value in measures(counts, name).items():
            if np.isfinite(value):
                metrics[f"{prefix}/{measure}/{name}"] = float(value)
            for side, bound in zip(("low", "high"), bounds.get(measure, ()), strict=False):
                metrics[f"{prefix}/{measure}_{side}/{name}"] = bound
    return metrics


def _record_rows(split: str, record: str, tallies: np.ndarray) -> list[dict[str, object]]:
    return [
        {"split": split, "record": record, "positions": positions, "class": name}
        | dict(zip(_OUTCOMES, map(int, outcomes(counts, name)), strict=True))
        | {measure: float(value) for measure, value in measures(counts, name).items()}
        for positions, counts, names in zip(
            ("detected", "annotated"), tallies, (_NAMES, CLASSES), strict=True
        )
        for name in names
    ]


def _table(metrics: dict[str, float], split: str, records: int) -> Table:
    title = f"{split}: {records} record{'s' * (records > 1)}, gross, end to end (each record: records.csv)"
    table = new_table(title, "class", "beats", "sens.", "pos. pred.", "F1", "95% interval", "F1 annot.")
    for name in _NAMES:
        low, high = (metrics.get(f"{split}/f1_{side}/{name}") for side in ("low", "high"))
        table.add_row(
            name,
            f"{metrics[f'{split}/true_positives/{name}'] + metrics[f'{split}/false_negatives/{name}']:,}",
            *(percent(metrics.get(f"{split}/{measure}/{name}")) for measure in MEASURES),
            "-" if low is None or high is None else f"{100 * low:.1f}-{100 * high:.1f}",
            percent(metrics.get(f"{split}/annotated/f1/{name}")),
        )
    return table
