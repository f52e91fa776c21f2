"""Set the report's numbers beside those that mitdb's annotations give: the table of docs/report.md.

    python -m benchmarks.report_counts [DS1 | DS2 | RECORD ...]

Both sides go through `Labels.summary`, so the definitions are the same and only the beats and rhythms differ.
The default is DS2, which the shipped networks never met.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.tables import print_headings, print_row
from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythm_scoring import read_rhythms
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.io.annotations import read_annotations
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.quality import FLUTTER_REASON, Stretch

# The rows that are added over the records, each with its key in a summary.
TOTALS = {
    "Beats": "beats",
    "V beats": "counts.V",
    "S beats": "counts.S",
    "Pauses": "events.pause",
    "Ventricular couplets": "events.ventricular_couplet",
    "Ventricular runs": "events.ventricular_run",
    "Supraventricular runs": "events.supraventricular_run",
    "Fibrillation, s": "afib_s",
}
# The rows that give the median record.
MEDIANS = {
    "Lowest rate, /min": "min_heart_rate_bpm",
    "Highest rate, /min": "max_heart_rate_bpm",
    "SDNN, ms": "sdnn_ms",
    "RMSSD, ms": "rmssd_ms",
    "pNN50, %": "pnn50",
}


def as_annotated(beats: Labels, record: AnnotatedRecord) -> Labels:
    """Return the result with the annotators' beats and rhythms in place of the model's."""
    reference = record.reference
    annotations = read_annotations(record.path, record.annotator, lead=record.lead)
    rhythms = read_rhythms(annotations)
    flutter = [Stretch(int(start), int(stop), FLUTTER_REASON) for start, stop in reference.left_out]
    return replace(
        beats,
        samples=reference.samples,
        labels=np.array(CLASSES)[reference.classes],
        rr_s=intervals_s(reference.samples, beats.fs, flutter),
        unusable=flutter,
        rhythm=rhythms.at(reference.samples) if rhythms else None,
    )


def summarise(records: list[AnnotatedRecord]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the summaries by the annotations and by the model, each with a row for each record."""
    annotated = []
    reported = []
    for record in records:
        with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
            beats = label_beats(record.path)
        annotated.append(as_annotated(beats, record).summary())
        reported.append(beats.summary())
    return pd.json_normalize(annotated), pd.json_normalize(reported)


def main() -> None:
    annotated, reported = summarise(find_records(sys.argv[1:] or ["DS2"]))

    print_headings("", "Annotations", "Report", "Median error in a record", "Largest")
    for words, key in TOTALS.items():
        errors = (reported[key] - annotated[key]).abs()
        figures = [annotated[key].sum(), reported[key].sum(), errors.median(), errors.max()]
        print_row(words, *(f"{figure:,.0f}" for figure in figures))
    for words, key in MEDIANS.items():
        errors = (reported[key] - annotated[key]).abs()
        figures = [annotated[key].median(), reported[key].median(), errors.median(), errors.max()]
        print_row(words, *(f"{figure:,.1f}" for figure in figures))


if __name__ == "__main__":
    main()
