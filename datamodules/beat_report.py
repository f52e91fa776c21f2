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

# What is scored end to end: the detection of any beat, and each class.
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
        metrics |= _gross(split, detected, _NAMES)
        metrics |= _gross(f"{split}/annotated", annotated, CLASSES)
        for record, (end_to_end, at_marks) in records.items():
            rows += _record_rows(split, record, "detected", end_to_end, _NAMES)
            rows += _record_rows(split, record, "annotated", at_marks, CLASSES)
    if "val" in tallies:
        metrics["val/score"] = _validation_score(metrics)
    write_table(pd.DataFrame(rows).round(4), folder / "records.csv")

    shown = [split for split in tallies if "/" not in split][-1]
    if figures:
        counts, _ = np.sum(list(tallies[shown].values()), axis=0)
        draw_tally(counts, f"{shown} beats, end to end", folder / "figures" / "confusion_matrix.png")
    table = _table(metrics, shown, n_records=len(tallies[shown]))
    compared = [_outcomes(split, records) for split, records in tallies.items()]
    return Report(metrics, [table], compared)


def patients_of(records: Iterable[str]) -> list[str]:
    """Return whose each annotated record is. But for two of mitdb, each is taken for another person's."""
    return [_SAME_PATIENT.get(record, record) for record in records]


def _validation_score(metrics: dict[str, float]) -> float:
    """Return the mean F1 of S and V, or the accuracy if neither is defined."""
    f1_scores = [metrics[key] for key in ("val/f1/S", "val/f1/V") if key in metrics]
    return float(np.mean(f1_scores)) if f1_scores else metrics["val/accuracy"]


def _outcomes(split: str, records: dict[str, np.ndarray]) -> Outcomes:
    """Return each record's counts, by which two runs are compared: all end to end, and F1 at the annotations."""
    names = sorted(records)
    detected, annotated = np.stack([records[name] for name in names], axis=1)
    # The reference's beats of each class tell whether two runs had the same data.
    reference_beats = detected[:, : len(CLASSES)].sum(-1)
    compared = Outcomes(split, digest(names, reference_beats), patients_of(names))

    n_right = detected.trace(axis1=1, axis2=2)
    compared.add_ratio("accuracy", n_right, detected.sum((1, 2)))
    for name in _NAMES:
        compared.add_class(name, *outcomes(detected, name))
    for name in CLASSES:
        hits, missed, false = outcomes(annotated, name)
        compared.add_ratio(f"annotated/f1/{name}", 2 * hits, 2 * hits + missed + false)
    return compared


def _gross(prefix: str, tallies: np.ndarray, names: tuple[str, ...]) -> dict[str, float]:
    """Return the counts and measures of all the records' beats together, with intervals where there are any."""
    counts = tallies.sum(axis=0)
    accuracy = counts.trace() / max(counts.sum(), 1)
    metrics = {f"{prefix}/accuracy": float(accuracy)}
    for name in names:
        for outcome, count in _named_outcomes(counts, name).items():
            metrics[f"{prefix}/{outcome}/{name}"] = count

        bounds = intervals(tallies, name)
        for measure, value in measures(counts, name).items():
            if np.isfinite(value):
                metrics[f"{prefix}/{measure}/{name}"] = float(value)
            if measure in bounds:
                low, high = bounds[measure]
                metrics[f"{prefix}/{measure}_low/{name}"] = low
                metrics[f"{prefix}/{measure}_high/{name}"] = high
    return metrics


def _named_outcomes(counts: np.ndarray, name: str) -> dict[str, int]:
    return dict(zip(_OUTCOMES, map(int, outcomes(counts, name)), strict=True))


def _record_rows(
    split: str, record: str, positions: str, counts: np.ndarray, names: tuple[str, ...]
) -> list[dict[str, object]]:
    """Return the rows of ``records.csv`` for one tally of a record."""
    rows = []
    for name in names:
        row: dict[str, object] = {"split": split, "record": record, "positions": positions, "class": name}
        row.update(_named_outcomes(counts, name))
        row.update({measure: float(value) for measure, value in measures(counts, name).items()})
        rows.append(row)
    return rows


def _table(metrics: dict[str, float], split: str, n_records: int) -> Table:
    noun = "records" if n_records > 1 else "record"
    title = f"{split}: {n_records} {noun}, gross, end to end (each record: records.csv)"
    table = new_table(title, "class", "beats", "sens.", "pos. pred.", "F1", "95% interval", "F1 annot.")
    for name in _NAMES:
        n_beats = metrics[f"{split}/true_positives/{name}"] + metrics[f"{split}/false_negatives/{name}"]
        shares = [percent(metrics.get(f"{split}/{measure}/{name}")) for measure in MEASURES]
        low = metrics.get(f"{split}/f1_low/{name}")
        high = metrics.get(f"{split}/f1_high/{name}")
        interval = "-" if low is None or high is None else f"{100 * low:.1f}-{100 * high:.1f}"
        f1_at_marks = percent(metrics.get(f"{split}/annotated/f1/{name}"))
        table.add_row(name, f"{n_beats:,}", *shares, interval, f1_at_marks)
    return table
