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
from ecgnets.datamodules.progress import with_progress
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
    tallies = {}
    for split, records in splits.items():
        steps = with_progress(records, "Scoring your answers")
        tallies[split] = {record.name: _tallies(record, runners) for record in steps}
    metrics = ec57_report(tallies, folder, figures=False).metrics

    n_answers = 0
    for split, by_record in tallies.items():
        end_to_end, _ = np.sum(list(by_record.values()), axis=0)
        metrics[f"{split}/answers"] = int(end_to_end.sum())
        metrics[f"{split}/answers_right"] = int(end_to_end.trace())
        n_answers += int(end_to_end.sum())
    return Report(metrics, [_NO_SCORE.format(count=n_answers)])


def _tallies(record: AnnotatedRecord, runners: HolterRunners) -> np.ndarray:
    """Count the answers against the model's labels as `tally` does: end to end, and then with the peaks given."""
    table = read_lined_table(f"{record.path}.beats.csv")
    answers = table[table["source"] == "user"] if "source" in table else table[:0]
    answered_samples = answers["sample"].to_numpy(int)
    answered_classes = np.array([CLASSES.index(label) for label in answers["label"]], int)

    tallies = np.zeros((2, NO_BEAT + 1, NO_BEAT + 1), np.int64)
    for counts, peaks in zip(tallies, (None, record.reference.samples), strict=True):
        beats = label_all_leads(record.leads, runners, peaks=peaks)
        partners = match_beats(beats.samples, answered_samples, beats.fs)
        # An answer with no partner has the index -1, which picks the appended class.
        model_classes = np.append(beats.probabilities.argmax(axis=1), NO_BEAT)
        np.add.at(counts, (answered_classes, model_classes[partners]), 1)
    return tallies
