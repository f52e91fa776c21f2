"""Score on corrected records by the user's own answers alone.

Every other label there is a model's. A score against those tells how alike two models are, and it can rise while the
true score falls.
"""

from pathlib import Path

import numpy as np

from ecgnets.beats.ec57 import CLASSES, NO_BEAT, match_beats
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.beat_report import ec57_report
from ecgnets.datamodules.beat_splits import with_progress
from ecgnets.io.tables import read_lined_table
from ecgnets.training.scoring import Report

_NO_SCORE = (
    "These records hold a model's labels, and yours for {count:,} beat(s), which alone are scored. They are few, and "
    "were asked about because the first model doubted them, so they do not tell whether this model is better. To "
    "learn that, add annotated records that neither has met, such as data.test=[DS2]."
)


def report_on_answers(
    splits: dict[str, list[AnnotatedRecord]], runners: HolterRunners, folder: Path
) -> Report:
    """Return the usual metrics of the answered beats, their number, and how many are right; but no table to print."""
    tallies = {
        split: {
            record.name: _tally(record, runners) for record in with_progress(records, "Scoring your answers")
        }
        for split, records in splits.items()
    }
    metrics = ec57_report(tallies, folder, figures=False).metrics
    count = 0
    for split, by_record in tallies.items():
        total = np.sum([both[0] for both in by_record.values()], axis=0)
        metrics[f"{split}/answers"] = int(total.sum())
        metrics[f"{split}/answers_right"] = int(total.trace())
        count += int(total.sum())
    return Report(metrics, [_NO_SCORE.format(count=count)])


def _tally(record: AnnotatedRecord, runners: HolterRunners) -> np.ndarray:
    """As `tally` counts: end to end, and then with the peaks given."""
    table = read_lined_table(f"{record.path}.beats.csv")
    answers = table[table["source"] == "user"] if "source" in table else table[:0]
    classes = np.array([CLASSES.index(label) for label in answers["label"]], int)
    counts = np.zeros((2, NO_BEAT + 1, NO_BEAT + 1), np.int64)
    for own, peaks in zip(counts, (None, record.reference.samples), strict=True):
        beats = label_all_leads(record.leads, runners, peaks=peaks)
        partners = match_beats(beats.samples, answers["sample"].to_numpy(int), beats.fs)
        said = np.append(beats.probabilities.argmax(axis=1), NO_BEAT)[partners]
        np.add.at(own, (classes, said), 1)
    return counts
