"""The strips of three public databases, split by patient once and for all, with their own statements."""

import ast
import csv
from dataclasses import dataclass
from pathlib import Path

import yaml

from ecgnets.io.physionet import fetch_file, fetch_record
from ecgnets.io.wfdb.header import read_header

DATABASES = ("challenge-2017", "ecg-arrhythmia", "ptb-xl")


@dataclass(frozen=True)
class Strip:
    """A short recording, whose it is, and what is said of it as a whole."""

    name: str
    path: Path
    patient: str
    statements: frozenset[str]


def public_strips(database: str, split: str) -> list[Strip]:
    """Return the ``"train"`` or ``"test"`` strips of a database, with statements in its own codes.

    The records are listed by name, so that a full download changes no split.
    """
    folders = yaml.safe_load(Path(__file__).with_name(f"{database}.yaml").read_text(encoding="utf-8"))[split]
    records = [f"{folder}/{name}" for folder, names in folders.items() for name in names.split()]
    table = (
        _challenge_table()
        if database == "challenge-2017"
        else _ptb_xl_table()
        if database == "ptb-xl"
        else {}
    )
    strips = []
    for record in records:
        path = fetch_record(database, record, ())
        patient, statements = table.get(path.name) or (path.name, _diagnoses(path))
        strips.append(Strip(f"{database}/{path.name}", path, f"{database}/{patient}", frozenset(statements)))
    return strips


def _challenge_table() -> dict[str, tuple[str, list[str]]]:
    """The database does not say which strips are of one person."""
    with fetch_file("challenge-2017", "training/REFERENCE.csv").open(encoding="utf-8", newline="") as file:
        return {Path(name).name: (Path(name).name, [label]) for name, label in csv.reader(file)}


def _ptb_xl_table() -> dict[str, tuple[str, list[str]]]:
    with fetch_file("ptb-xl", "ptbxl_database.csv").open(encoding="utf-8", newline="") as file:
        return {
            Path(row["filename_lr"]).name: (
                str(int(float(row["patient_id"]))),
                list(ast.literal_eval(row["scp_codes"])),
            )
            for row in csv.DictReader(file)
        }


def _diagnoses(record: Path) -> list[str]:
    comments = read_header(record.with_suffix(".hea")).comments
    return [
        code.strip()
        for line in comments
        if line.strip().startswith("Dx:")
        for code in line.split(":")[1].split(",")
    ]
