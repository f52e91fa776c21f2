"""Write labelled beats as tables, a WFDB annotation file and a summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets._files import write_json
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythms import MARKS, Episode, rhythm_spans
from ecgnets.io.annotations import write_annotations
from ecgnets.io.output import columns_of, write_table

# WFDB's symbols for the shipped classes and for the paper's. Any other class is written as unclassified.
_SYMBOLS = {name: name for name in CLASSES} | {"normal": "N", "paced": "/", "PVC": "V", "RBBB": "R"}


def write_beats(beats: Labels, about: dict[str, Any], path_for: Callable[[str], Path]) -> None:
    """Write each file to ``path_for(its ending)``. ``about`` heads the summary."""
    write_table(beats._columns(), path_for(".beats.csv"))
    symbols = [_SYMBOLS.get(label, "Q") for label in beats.labels.tolist()]
    marks = rhythm_spans(beats.episodes, beats.fs, round(beats.duration_s * beats.fs))
    places = np.searchsorted(beats.samples, marks.starts)
    write_annotations(
        path_for(".beats"),
        np.insert(beats.samples, places, marks.starts),
        np.insert(np.array(symbols, dtype="U1"), places, "+"),
        beats.fs,
        notes={
            int(place) + i: MARKS[name]
            for i, (place, name) in enumerate(zip(places, marks.names, strict=True))
        },
    )
    if beats.rhythm is not None:
        write_table(columns_of(beats.episodes, Episode._fields), path_for(".beats.episodes.csv"))
    if beats.artefacts:
        rows = [(sample, round(sample / beats.fs, 4), source) for sample, source in beats.artefacts.items()]
        write_table(columns_of(rows, ["sample", "time_s", "source"]), path_for(".beats.artefacts.csv"))
    stretches = [
        (round(start / beats.fs, 3), round(stop / beats.fs, 3), reason)
        for start, stop, reason in beats.unusable
    ]
    write_table(columns_of(stretches, ["start_s", "end_s", "reason"]), path_for(".beats.unusable.csv"))
    write_json(path_for(".beats.json"), about | {"fs": beats.fs} | beats.summary())
