"""What the headers of the PTB database say, and the cohorts that are drawn from it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ecgnets.io.physionet import fetch_file, fetch_record
from ecgnets.io.wfdb.header import read_header

HEALTHY = "Healthy control"
INFARCTION = "Myocardial infarction"
# The infarctions, by their additional diagnoses.
WITHOUT_TACHYCARDIA = "Infarction without VT"
WITH_TACHYCARDIA = "Infarction with VT"
WITH_FIBRILLATION = "Infarction with VF"
# The records that the documented figures rest on.
# They are named one by one, so that a full download of the database changes no result.
_BY_PATIENT = {
    1: "s0010_re s0014lre s0016lre",
    5: "s0031lre",
    6: "s0022lre",
    8: "s0068lre",
    49: "s0173lre s0178lre s0186lre s0314lre",
    71: "s0236lre",
    82: "s0267lre s0271lre s0279lre s0320lre",
    96: "s0379lre",
    105: "s0303lre",
    117: "s0291lre s0292lre",
    122: "s0312lre",
    155: "s0301lre",
    156: "s0299lre",
    166: "s0275lre",
    169: "s0328lre s0329lre",
    172: "s0304lre",
    174: "s0300lre s0325lre",
    180: "s0374lre s0490_re s0561_re",
    182: "s0308lre",
    185: "s0336lre",
    191: "s0340lre",
    198: "s0402lre",
    210: "s0432_re",
    234: "s0460_re",
    237: "s0465_re",
    239: "s0467_re",
    252: "s0487_re",
    260: "s0496_re",
    294: "s0559_re",
}


def _records() -> Iterator[str]:
    for number, names in _BY_PATIENT.items():
        for name in names.split():
            yield f"patient{number:03}/{name}"


RECORDS = tuple(_records())


def is_ptb_name(name: str) -> bool:
    """Tell whether ``name`` is spelt like a PTB record, with or without its patient's folder."""
    return bool(re.fullmatch(r"(patient\d{3}/)?s\d{4}[a-z_]re", name))


def groups_of(comments: Sequence[str]) -> list[str]:
    """Return the reason for admission that a PTB header gives and, for an infarction, its kind by arrhythmia."""
    reason = _entry(comments, "Reason for admission")
    if not reason:
        return []
    if reason != INFARCTION:
        return [reason]

    others = _entry(comments, "Additional diagnoses")
    # The boundary keeps out "supraventricular" and "atrioventricular".
    if re.search(r"(?i)(?<![\w-])ventricular\s+tachycardia", others):
        return [reason, WITH_TACHYCARDIA]
    if re.search(r"(?i)ventricular\s+fibrillation", others):
        return [reason, WITH_FIBRILLATION]
    return [reason, WITHOUT_TACHYCARDIA]


def fetch_groups(names: Sequence[str]) -> list[Path]:
    """Return the records of these groups, after downloading every header and those records' Frank leads."""
    records = []
    for record in fetch_file("ptbdb", "RECORDS").read_text(encoding="utf-8").split():
        header = read_header(fetch_file("ptbdb", f"{record}.hea"))
        if set(groups_of(header.comments)) & set(names):
            records.append(record)
    return [fetch_record("ptbdb", record, annotations=()) for record in records]


def _entry(comments: Sequence[str], key: str) -> str:
    """Return what follows ``key:`` in the first comment that has it, or an empty string."""
    for comment in comments:
        if match := re.search(rf"{key}:(.*)", comment):
            return match[1].strip()
    return ""


def patient_of(path: Path | None) -> str | None:
    """Return the patient of a record that lies in a folder such as PTB's ``patient001``."""
    folder = path.absolute().parent.name if path else ""
    return folder if re.fullmatch(r"patient\d+", folder) else None
