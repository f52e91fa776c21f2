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
_PATIENT_OF = {name: names.split()[0] for names in _SAME_PATIENT for name in names.split()}


@dataclass(frozen=True)
class MarkedLead:
    """A lead's trend, the seconds that were recorded, and the rows that `marked_episodes` gives it."""

    name: str
    trend: Trend
    present: np.ndarray
    marked: np.ndarray


def patient_of(record: str) -> str:
    """In the Long-Term ST Database the last digit counts a patient's records; the QT Database adds ``sel``."""
    name = record[:-1] if re.fullmatch(r"s[23]\d{4}", record) else record.removeprefix("sel")
    return _PATIENT_OF.get(name, name)


def annotated_records(folder: Path, annotator: str | None) -> dict[str, Path]:
    """Return the annotation file of each record that has one, by the record's name."""
    endings = [annotator] if annotator else _ANNOTATORS
    found = {}
    for header in sorted(folder.glob("*.hea")):
        files = (header.with_suffix(f".{ending}") for ending in endings)
        if file := next((file for file in files if file.is_file()), None):
            found[header.stem] = file
    if not found:
        raise EcgnetsError(
            f"{folder}: holds no WFDB record with a .{' or .'.join(endings)} file. Set data.folder to a copy of "
            "PhysioNet's ltstdb or edb, or data.annotator to the ending of your marks."
        )
    return found


def marked_leads(file: Path) -> list[MarkedLead]:
    """Analyse the record of an annotation file, or take that from the cache."""
    record = file.with_suffix("")
    recording = read_recording(record)
    arrays = cached_arrays(
        "st_trends", {"labellers": labellers_checksums()}, [record], lambda: _trends(record)
    )
    duration_s = len(recording.leads[0]) / recording.leads[0].fs
    marked = marked_episodes(read_annotations(record, file.suffix[1:]), duration_s)
    # The QT Database's excerpts count their leads from 1.
    first = int(record.name.startswith("sel"))
    leads = []
    for index in arrays["leads"].tolist():
        outlines = Outlines(0)
        outlines.counts = arrays[f"{index}/counts"]
        outlines.means = arrays[f"{index}/outlines"]
        trend = Trend(
            arrays[f"{index}/level"], arrays[f"{index}/rate"], outlines, int(arrays[f"{index}/j"][0])
        )
        episodes = marked.get(index + first, np.empty((0, 4)))
        leads.append(MarkedLead(recording.leads[index].name, trend, arrays[f"{index}/present"], episodes))
    return leads


def _trends(record: Path) -> dict[str, np.ndarray]:
    recording = read_recording(record)
    indices = [recording.leads.index(lead) for lead in recording.ecg_leads()]
    arrays = {"leads": np.array(indices)}
    for index, result in zip(indices, analyse_st(recording, leads=indices).leads, strict=True):
        trend = result.trend
        gaps_s = missing_stretches(recording.leads[index]) / result.fs
        own = {
            "level": trend.level_uv,
            "rate": trend.rate_bpm,
            "counts": trend.outlines.counts,
            "outlines": trend.outlines.means,
            "j": np.array([trend.j]),
            "present": ~covered(gaps_s.round(), len(trend.level_uv)),
        }
        arrays |= {f"{index}/{key}": value for key, value in own.items()}
    return arrays
