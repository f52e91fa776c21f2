"""Three databases of rhythms that the annotated ones lack: their records, and what their experts said."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from ecgnets.io.annotations import read_annotations
from ecgnets.io.physionet import data_folder, fetch_file, fetch_record

# In challenge-2015 the alarm sounds at this second, and its cause began within the ten before.
ALARM_S = 300.0
CAUSE_S = 10.0
# The marks of vfdb.
VENTRICULAR_MARKS = ("(VT", "(VFL", "(VF", "(VFIB")
SINUS_MARKS = ("(N", "(NSR")


class Alarm(NamedTuple):
    """A bedside monitor's alarm, such as ``Asystole``, and whether the experts found it true."""

    path: Path
    kind: str
    true: bool


class MarkedRhythm(NamedTuple):
    start_s: float
    end_s: float
    mark: str


def monitored_records(database: str, split: str) -> list[str]:
    """Return the names of the ``"train"`` or ``"test"`` records. A full download changes neither list."""
    lists = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return str(lists[database][split]).split()


def alarms(split: str) -> list[Alarm]:
    with fetch_file("challenge-2015", "training/ALARMS").open(encoding="utf-8", newline="") as file:
        verdicts = {name: (kind, verdict == "1") for name, kind, verdict in csv.reader(file)}
    return [
        Alarm(fetch_record("challenge-2015", f"training/{name}", ()), *verdicts[name])
        for name in monitored_records("challenge-2015", split)
    ]


def vfdb_records(split: str) -> list[Path]:
    return [fetch_record("vfdb", name) for name in monitored_records("vfdb", split)]


def sinus_records(split: str) -> list[Path]:
    """PhysioNet has these in qtdb. They may also lie in a folder of their own."""
    database = "qtdb_sinus" if (data_folder() / "qtdb_sinus").is_dir() else "qtdb"
    return [fetch_record(database, name) for name in monitored_records("qtdb_sinus", split)]


def marked_rhythms(record: Path, duration_s: float) -> list[MarkedRhythm]:
    """Return the rhythms of a record of vfdb. A mark holds until the next."""
    annotations = read_annotations(record)
    edges_s = np.append(annotations.samples / annotations.fs, duration_s).tolist()
    return list(
        map(MarkedRhythm, edges_s, edges_s[1:], (note.strip() for note in annotations.notes.tolist()))
    )
