"""Write labelled beats as tables, a WFDB annotation file and a summary."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets._files import write_json, written_whole
from ecgnets.beats.events import Event
from ecgnets.beats.hours import hour_rows
from ecgnets.beats.marks import rhythm_marks
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythms import Episode
from ecgnets.io.annotations import write_annotations
from ecgnets.io.output import columns_of, write_table

Columns = dict[str, Any]


def write_beats(beats: Labels, about: dict[str, Any], path_for: Callable[[str], Path]) -> None:
    """Write each file to ``path_for(its ending)``. ``about`` heads the summary."""
    write_table(beats.columns(), path_for(".beats.csv"))
    _write_annotations(beats, path_for(".beats"))
    write_table(_event_columns(beats), path_for(".beats.events.csv"))
    if beats.rhythm is not None:
        write_table(columns_of(beats.episodes, Episode._fields), path_for(".beats.episodes.csv"))
    if beats.artefacts:
        write_table(_artefact_columns(beats), path_for(".beats.artefacts.csv"))
    write_table(_unusable_columns(beats), path_for(".beats.unusable.csv"))
    write_table(_hour_columns(beats), path_for(".beats.hours.csv"))
    _write_normal_intervals(beats, path_for(".beats.nn.txt"))
    write_json(path_for(".beats.json"), about | {"fs": beats.fs} | beats.summary())


def _event_columns(beats: Labels) -> Columns:
    columns = columns_of(beats.events, Event._fields)
    return columns | beats.clock.column(columns["start_s"])


def _artefact_columns(beats: Labels) -> Columns:
    rows = [(sample, round(sample / beats.fs, 4), source) for sample, source in beats.artefacts.items()]
    columns = columns_of(rows, ["sample", "time_s", "source"])
    return columns | beats.clock.column(columns["time_s"])


def _unusable_columns(beats: Labels) -> Columns:
    rows = [
        (round(start / beats.fs, 3), round(stop / beats.fs, 3), reason)
        for start, stop, reason in beats.unusable
    ]
    columns = columns_of(rows, ["start_s", "end_s", "reason"])
    return columns | beats.clock.column(columns["start_s"])


def _hour_columns(beats: Labels) -> Columns:
    hours = hour_rows(beats)
    return {name: [hour[name] for hour in hours] for name in hours[0]}


def _write_normal_intervals(beats: Labels, path: Path) -> None:
    """Write the time of each interval's end, and its length, in seconds. Programs for HRV want no header."""
    normal = beats.normal_intervals
    lines = map("{:.4f}\t{:.4f}\n".format, normal.time_s.tolist(), normal.nn_s.tolist())
    with written_whole(path) as draft:
        draft.write_text("".join(lines), encoding="ascii")


def _write_annotations(beats: Labels, path: Path) -> None:
    """Write the beats and the marks of rhythm as one WFDB annotation file, in order of time."""
    marks = rhythm_marks(beats.events, beats.fs, beats.length)
    mark_samples = np.array([mark.sample for mark in marks], np.int64)
    places = np.searchsorted(beats.samples, mark_samples)
    # Each mark moves those after it one place on.
    notes = {int(places[index]) + index: mark.note for index, mark in enumerate(marks) if mark.note}
    samples = np.insert(beats.samples, places, mark_samples)
    symbols = np.insert(beats.symbols, places, [mark.symbol for mark in marks])
    write_annotations(path, samples, symbols, beats.fs, notes)
