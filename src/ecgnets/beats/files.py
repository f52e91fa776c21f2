"""Write labelled beats as tables, a WFDB annotation file and a summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets._files import write_json
from ecgnets.beats.events import Event
from ecgnets.beats.marks import rhythm_marks
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythms import Episode
from ecgnets.io.annotations import write_annotations
from ecgnets.io.output import columns_of, write_table


def write_beats(beats: Labels, about: dict[str, Any], path_for: Callable[[str], Path]) -> None:
    """Write each file to ``path_for(its ending)``. ``about`` heads the summary."""
    write_table(beats._columns(), path_for(".beats.csv"))
    _write_annotations(beats, path_for(".beats"))
    write_table(columns_of(beats.events, Event._fields), path_for(".beats.events.csv"))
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


def _write_annotations(beats: Labels, path: Path) -> None:
    marks = rhythm_marks(beats.events, beats.fs, beats.length)
    mark_samples = np.array([mark.sample for mark in marks], np.int64)
    places = np.searchsorted(beats.samples, mark_samples)
    # Each mark moves those after it one place on.
    notes = {int(places[index]) + index: mark.note for index, mark in enumerate(marks) if mark.note}
    samples = np.insert(beats.samples, places, mark_samples)
    symbols = np.insert(beats.symbols, places, [mark.symbol for mark in marks])
    write_annotations(path, samples, symbols, beats.fs, notes)
