"""Set the numbers of the report beside those that mitdb's annotations give, by the same definitions.

    python -m benchmarks.report_counts [DS1 | DS2 | RECORD ...]

This prints the table of docs/report.md. The default is DS2, which the shipped networks never met.
"""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythm_scoring import read_rhythms
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.io.annotations import read_annotations
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.quality import FLUTTER_REASON, Stretch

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
MEDIANS = {
    "Lowest rate, /min": "min_heart_rate_bpm",
    "Highest rate, /min": "max_heart_rate_bpm",
    "SDNN, ms": "sdnn_ms",
    "RMSSD, ms": "rmssd_ms",
    "pNN50, %": "pnn50",
}


def annotated(record: AnnotatedRecord, like: Labels) -> Labels:
    """The annotators' beats and rhythms, in place of the model's."""
    reference = record.reference
    spans = read_rhythms(read_annotations(record.path, record.annotator, lead=record.lead))
    flutter = [Stretch(int(start), int(stop), FLUTTER_REASON) for start, stop in reference.left_out]
    return replace(
        like,
        samples=reference.samples,
        labels=np.array(CLASSES)[reference.classes],
        rr_s=intervals_s(reference.samples, like.fs, flutter),
        unusable=flutter,
        rhythm=spans.at(reference.samples) if spans else None,
    )


def summaries_of(record: AnnotatedRecord) -> tuple[dict[str, Any], dict[str, Any]]:
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        beats = label_beats(record.path)
    return annotated(record, beats).summary(), beats.summary()


if __name__ == "__main__":
    pairs = [summaries_of(record) for record in find_records(sys.argv[1:] or ["DS2"])]
    truth, found = (pd.json_normalize(list(side)) for side in zip(*pairs, strict=True))
    print("| | Annotations | Report | Median error in a record | Largest |\n|---|---|---|---|---|")
    for words, key in (TOTALS | MEDIANS).items():
        errors = (found[key] - truth[key]).abs()
        is_total = words in TOTALS
        both = [f"{x[key].sum():,.0f}" if is_total else f"{x[key].median():.1f}" for x in (truth, found)]
        spread = [f"{error:,.{0 if is_total else 1}f}" for error in (errors.median(), errors.max())]
        print(f"| {words} | {' | '.join(both + spread)} |")
