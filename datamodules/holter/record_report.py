"""Score `holter` on annotated records: its beats with all leads and with one, and fibrillation by duration."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table

from ecgnets.beats.ec57 import CLASSES, Reference, read_reference, tally
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.rhythm_scoring import fibrillation_overlap, read_rhythms
from ecgnets.beats.rhythms import rhythm_spans
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.beat_report import ec57_report
from ecgnets.datamodules.progress import with_progress
from ecgnets.io.annotations import read_annotations
from ecgnets.io.output import write_table
from ecgnets.training.scoring import Report, new_table, percent

# The seconds of fibrillation that are both marked and found, marked alone, and found alone.
_DURATIONS = ["both_s", "missed_s", "false_s"]
# The words and the metric of each row of the table that compares all leads with one.
_COMPARED = {
    "F1 of V": "f1/V",
    "F1 of S": "f1/S",
    "fibrillation by duration, sensitivity": "sensitivity/afib",
    "fibrillation by duration, pos. pred.": "positive_predictivity/afib",
}


def report_on_records(
    splits: dict[str, list[AnnotatedRecord]],
    runners: HolterRunners,
    skip_s: float,
    folder: Path,
    figures: bool,
) -> Report:
    """Report on each split's beats by EC57, and write each record's fibrillation to ``fibrillation.csv``.

    Each split is also reported as ``<split>/one_lead``, and as ``<split>/bxb`` with escape beats as S.
    """
    tallies: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    fibrillation_rows = []
    for split, records in splits.items():
        for record in with_progress(records, f"Scoring the {split} records"):
            annotations = read_annotations(record.path, record.annotator, lead=record.lead)
            reference = record.reference.from_s(skip_s)
            bxb_reference = read_reference(annotations, as_bxb=True).from_s(skip_s)
            marked_rhythms = read_rhythms(annotations)
            fs = record.lead.fs
            length = len(record.lead)
            start = min(round(skip_s * fs), length)

            for view, leads in ((split, record.leads), (f"{split}/one_lead", record.leads[:1])):
                detected = label_all_leads(leads, runners)
                at_marks = label_all_leads(leads, runners, peaks=reference.samples)
                tallies[view][record.name] = _tallies(reference, detected, at_marks)
                if view == split:
                    tallies[f"{split}/bxb"][record.name] = _tallies(bxb_reference, detected, at_marks)

                if marked_rhythms is not None and detected.rhythm is not None:
                    detected_rhythms = rhythm_spans(detected.episodes, fs, length)
                    durations_s = fibrillation_overlap(marked_rhythms, detected_rhythms, start, length) / fs
                    fibrillation_rows.append((view, record.name, *durations_s))

    report = ec57_report(tallies, folder, figures)
    durations = pd.DataFrame(fibrillation_rows, columns=["split", "record", *_DURATIONS])
    write_table(durations.round(1), folder / "fibrillation.csv")
    report.metrics |= _fibrillation_metrics(durations)
    report.display.append(_side_by_side(report.metrics, split=list(splits)[-1]))
    return report


def _tallies(reference: Reference, detected: LabelledBeats, at_marks: LabelledBeats) -> np.ndarray:
    """Return a record's two tallies, as `ec57_report` takes them."""
    tallies = []
    for beats in (detected, at_marks):
        classes = (beats.labels[:, None] == np.array(CLASSES)).argmax(axis=1)
        tallies.append(tally(reference, beats.samples, classes))
    return np.stack(tallies)


def _fibrillation_metrics(durations: pd.DataFrame) -> dict[str, float]:
    """Return the gross sensitivity and positive predictivity by duration, where they are defined."""
    metrics = {}
    totals = durations.groupby("split")[_DURATIONS].sum()
    for view, (both_s, missed_s, false_s) in totals.iterrows():
        marked_s = both_s + missed_s
        found_s = both_s + false_s
        if marked_s:
            metrics[f"{view}/sensitivity/afib"] = both_s / marked_s
        if found_s:
            metrics[f"{view}/positive_predictivity/afib"] = both_s / found_s
    return metrics


def _side_by_side(metrics: dict[str, float], split: str) -> Table:
    table = new_table(f"{split}: all leads and the first alone", "measure", "all leads", "one lead")
    for words, key in _COMPARED.items():
        all_leads = metrics.get(f"{split}/{key}")
        one_lead = metrics.get(f"{split}/one_lead/{key}")
        table.add_row(words, percent(all_leads), percent(one_lead))
    return table
