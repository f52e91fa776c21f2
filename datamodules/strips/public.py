"""The strips of three public databases, split by patient once and for all, with their own statements."""

import ast
import csv
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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


class _Entry(NamedTuple):
    """What a database says of one record."""

    patient: str
    statements: list[str]


def public_strips(database: str, split: str) -> list[Strip]:
    """Return the ``"train"`` or ``"test"`` strips of a database, with statements in its own codes.

    The records are listed by name, so that a full download changes no split.
    """
    entries = _table_of(database)
    strips = []
    for record in _listed_records(database, split):
        path = fetch_record(database, record, ())
        entry = entries.get(path.name) or _Entry(path.name, _diagnoses(path))
        strips.append(
            Strip(
                name=f"{database}/{path.name}",
                path=path,
                patient=f"{database}/{entry.patient}",
                statements=frozenset(entry.statements),
            )
        )
    return strips


def _listed_records(database: str, split: str) -> list[str]:
    """Return the paths within the database that the YAML file beside this one lists, folder by folder."""
    listing = Path(__file__).with_name(f"{database}.yaml").read_text(encoding="utf-8")
    records = []
    for folder, names in yaml.safe_load(listing)[split].items():
        records += [f"{folder}/{name}" for name in names.split()]
    return records


def _table_of(database: str) -> dict[str, _Entry]:
    """Return the entries by the record's name, or none if the database has its statements in the headers."""
    if database == "challenge-2017":
        return _challenge_table()
    if database == "ptb-xl":
        return _ptb_xl_table()
    return {}


def _challenge_table() -> dict[str, _Entry]:
    """Read the labels. The database does not say which strips are of one person, so each is its own patient."""
    table = fetch_file("challenge-2017", "training/REFERENCE.csv")
    entries = {}
    with table.open(encoding="utf-8", newline="") as file:
        for record, label in csv.reader(file):
            name = Path(record).name
            entries[name] = _Entry(patient=name, statements=[label])
    return entries


def _ptb_xl_table() -> dict[str, _Entry]:
    table = fetch_file("ptb-xl", "ptbxl_database.csv")
    entries = {}
    with table.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            # The patients' numbers are written as floats, and the statements as a dict of their likelihoods.
            patient = int(float(row["patient_id"]))
            likelihoods = ast.literal_eval(row["scp_codes"])
            entries[Path(row["filename_lr"]).name] = _Entry(str(patient), list(likelihoods))
    return entries


def _diagnoses(record: Path) -> list[str]:
    """Return the codes of the header's comment ``Dx: 426783006,164889003``."""
    codes = []
    for comment in read_header(record.with_suffix(".hea")).comments:
        if comment.strip().startswith("Dx:"):
            listed = comment.split(":")[1]
            codes += [code.strip() for code in listed.split(",")]
    return codes
