"""Records with marked ST episodes: which they are, whose they are, and each lead's trend."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.cache import cached_arrays
from ecgnets.io.lead import missing_stretches
from ecgnets.st.analyse import analyse_st
from ecgnets.st.episodes.ec57 import covered
from ecgnets.st.episodes.marks import marked_episodes
from ecgnets.st.episodes.trend import Outlines, Trend
from ecgnets.st.labels import labellers_checksums

# The Long-Term ST Database's marks for 75 µV, or else the European database's.
_ANNOTATORS = ("sta", "atr")
# Records of one patient, in and across the two databases.
_SAME_PATIENT = (
    "e0118 e0119 e0121 e0122", "e0123 e0124 e0125 e0126", "e0129 e0133", "e0136 e0139", "e0147 e0148",
    "e0154 e0155", "e0162 e0163", "s2029 e0104", "s2058 e0603", "s2059 e0604",
)  # fmt: skip


@dataclass(frozen=True)
class MarkedLead:
    """A lead's trend, the seconds that were recorded, and the rows that `marked_episodes` gives it."""

    name: str
    trend: Trend
    present: np.ndarray
    marked: np.ndarray


def patient_of(record: str) -> str:
    """Return a name that is the same for all the records of one patient."""
    if re.fullmatch(r"s[23]\d{4}", record):
        # In the Long-Term ST Database the last digit counts a patient's records.
        name = record[:-1]
    else:
        # The QT Database puts this before the names of its excerpts.
        name = record.removeprefix("sel")

    for group in _SAME_PATIENT:
        names = group.split()
        if name in names:
            return names[0]
    return name


def annotated_records(folder: Path, annotator: str | None) -> dict[str, Path]:
    """Return the annotation file of each record that has one, by the record's name."""
    endings = [annotator] if annotator else _ANNOTATORS
    annotation_files = {}
    for header in sorted(folder.glob("*.hea")):
        for ending in endings:
            file = header.with_suffix(f".{ending}")
            if file.is_file():
                annotation_files[header.stem] = file
                break
    if not annotation_files:
        raise EcgnetsError(
            f"{folder}: holds no WFDB record with a .{' or .'.join(endings)} file. Set data.folder to a copy of "
            "PhysioNet's ltstdb or edb, or data.annotator to the ending of your marks."
        )
    return annotation_files


def marked_leads(file: Path) -> list[MarkedLead]:
    """Analyse the record of an annotation file, or take that from the cache."""
    record = file.with_suffix("")
    recording = read_recording(record)
    settings = {"labellers": labellers_checksums()}
    arrays = cached_arrays("st_trends", settings, [record], lambda: _trends(record))

    duration_s = len(recording.leads[0]) / recording.leads[0].fs
    marked = marked_episodes(read_annotations(record, file.suffix[1:]), duration_s)
    # The QT Database's excerpts count their leads from 1.
    first_number = 1 if record.name.startswith("sel") else 0
    return [
        MarkedLead(
            name=recording.leads[index].name,
            trend=_stored_trend(arrays, index),
            present=arrays[f"{index}/present"],
            marked=marked.get(first_number + index, np.empty((0, 4))),
        )
        for index in arrays["leads"].tolist()
    ]


def _stored_trend(arrays: dict[str, np.ndarray], index: int) -> Trend:
    """Rebuild one lead's trend from the arrays of `_trends`."""
    outlines = Outlines(0)
    outlines.counts = arrays[f"{index}/counts"]
    outlines.means = arrays[f"{index}/outlines"]
    j = int(arrays[f"{index}/j"][0])
    return Trend(arrays[f"{index}/level"], arrays[f"{index}/rate"], outlines, j)


def _trends(record: Path) -> dict[str, np.ndarray]:
    """Analyse a record. Return the indices of its ECG ``leads``, and each one's arrays as ``<index>/<name>``."""
    recording = read_recording(record)
    indices = [recording.leads.index(lead) for lead in recording.ecg_leads()]
    arrays = {"leads": np.array(indices)}
    for index, result in zip(indices, analyse_st(recording, leads=indices).leads, strict=True):
        trend = result.trend
        gaps_s = missing_stretches(recording.leads[index]) / result.fs
        of_lead = {
            "level": trend.level_uv,
            "rate": trend.rate_bpm,
            "counts": trend.outlines.counts,
            "outlines": trend.outlines.means,
            "j": np.array([trend.j]),
            "present": ~covered(gaps_s.round(), len(trend.level_uv)),
        }
        arrays |= {f"{index}/{key}": value for key, value in of_lead.items()}
    return arrays
