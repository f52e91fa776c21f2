"""Score `holter` on annotated records: its beats with all leads and with one, and fibrillation by duration."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table

from ecgnets.beats.ec57 import CLASSES, read_reference, tally
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.rhythm_scoring import fibrillation_overlap, read_rhythms
from ecgnets.beats.rhythms import rhythm_spans
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.beat_report import ec57_report
from ecgnets.datamodules.beat_splits import with_progress
from ecgnets.io.annotations import read_annotations
from ecgnets.io.output import write_table
from ecgnets.training.scoring import Report, new_table, percent

_DURATIONS = ["both_s", "missed_s", "false_s"]


def report_on_records(
    splits: dict[str, list[AnnotatedRecord]],
    runners: HolterRunners,
    skip_s: float,
    folder: Path,
    figures: bool,
) -> Report:
    """Each split is also reported as ``<split>/one_lead``, and as ``<split>/bxb`` with escape beats as S."""
    tallies: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    rows = []
    for split, records in splits.items():
        for record in with_progress(records, f"Scoring the {split} records"):
            annotations = read_annotations(record.path, record.annotator, lead=record.lead)
            fs = record.lead.fs
            reference = record.reference.from_s(skip_s)
            rhythms = read_rhythms(annotations)
            for view, leads in ((split, record.leads), (f"{split}/one_lead", record.leads[:1])):
                both = [label_all_leads(leads, runners, peaks=peaks) for peaks in (None, reference.samples)]
                tallies[view][record.name] = np.stack([tally(reference, *_beats(beats)) for beats in both])
                if view == split:
                    as_bxb = read_reference(annotations, as_bxb=True).from_s(skip_s)
                    tallies[f"{split}/bxb"][record.name] = np.stack(
                        [tally(as_bxb, *_beats(beats)) for beats in both]
                    )
                if rhythms is not None and both[0].rhythm is not None:
                    found = rhythm_spans(both[0].episodes, fs, len(record.lead))
                    start = min(round(skip_s * fs), len(record.lead))
                    rows.append(
                        (
                            view,
                            record.name,
                            *fibrillation_overlap(rhythms, found, start, len(record.lead)) / fs,
                        )
                    )
    report = ec57_report(tallies, folder, figures)
    durations = pd.DataFrame(rows, columns=["split", "record", *_DURATIONS])
    write_table(durations.round(1), folder / "fibrillation.csv")
    for view, (both_s, missed_s, false_s) in durations.groupby("split")[_DURATIONS].sum().iterrows():
        ratios = {"sensitivity": both_s + missed_s, "positive_predictivity": both_s + false_s}
        report.metrics |= {f"{view}/{name}/afib": both_s / total for name, total in ratios.items() if total}
    report.display.append(_side_by_side(report.metrics, list(splits)[-1]))
    return report


def _beats(beats: LabelledBeats) -> tuple[np.ndarray, np.ndarray]:
    return beats.samples, (beats.labels[:, None] == np.array(CLASSES)).argmax(axis=1)


def _side_by_side(metrics: dict[str, float], split: str) -> Table:
    table = new_table(f"{split}: all leads and the first alone", "measure", "all leads", "one lead")
    rows: Sequence[tuple[str, str]] = (
        ("F1 of V", "f1/V"),
        ("F1 of S", "f1/S"),
        ("fibrillation by duration, sensitivity", "sensitivity/afib"),
        ("fibrillation by duration, pos. pred.", "positive_predictivity/afib"),
    )
    for words, key in rows:
        table.add_row(
            words, *(percent(metrics.get(f"{view}/{key}")) for view in (split, f"{split}/one_lead"))
        )
    return table
