"""Three databases of rhythms that the annotated ones lack: their records, and what their experts said."""

import csv
from pathlib import Path
from typing import NamedTuple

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
    """A span of a record of vfdb, and the experts' mark for it, such as ``(VT``."""

    start_s: float
    end_s: float
    mark: str


def monitored_records(database: str, split: str) -> list[str]:
    """Return the names of the ``"train"`` or ``"test"`` records. A full download changes neither list."""
    lists = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
    return str(lists[database][split]).split()


def alarms(split: str) -> list[Alarm]:
    """Return the alarms of a split of challenge-2015. Their records are downloaded if need be."""
    table = fetch_file("challenge-2015", "training/ALARMS")
    with table.open(encoding="utf-8", newline="") as file:
        verdicts = {name: (kind, verdict) for name, kind, verdict in csv.reader(file)}

    listed = []
    for name in monitored_records("challenge-2015", split):
        path = fetch_record("challenge-2015", f"training/{name}", ())
        kind, verdict = verdicts[name]
        listed.append(Alarm(path, kind, true=verdict == "1"))
    return listed


def vfdb_records(split: str) -> list[Path]:
    """Return the records of malignant ventricular rhythms."""
    return [fetch_record("vfdb", name) for name in monitored_records("vfdb", split)]


def sinus_records(split: str) -> list[Path]:
    """Return the records of sinus rhythm. PhysioNet has them in qtdb, and they may also lie in their own folder."""
    database = "qtdb_sinus" if (data_folder() / "qtdb_sinus").is_dir() else "qtdb"
    return [fetch_record(database, name) for name in monitored_records("qtdb_sinus", split)]


def marked_rhythms(record: Path, duration_s: float) -> list[MarkedRhythm]:
    """Return the rhythms of a record of vfdb. A mark holds until the next."""
    annotations = read_annotations(record)
    starts_s = (annotations.samples / annotations.fs).tolist()
    ends_s = [*starts_s[1:], duration_s]
    marks = [note.strip() for note in annotations.notes.tolist()]
    return list(map(MarkedRhythm, starts_s, ends_s, marks))
