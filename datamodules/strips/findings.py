"""What a strip's label says of its rhythm and its beats, in one vocabulary for every source."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from ecgnets.datamodules.strips.public import DATABASES, Strip, public_strips
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io.tables import read_table

FINDINGS = ("normal", "sinus_tachycardia", "afib", "aflutter", "pac", "pvc", "svt", "paced", "other", "noisy")
# The codes of the three databases. A statement that is not here says nothing of the rhythm.
_CODES = {
    "normal": "N SR SBRAD SARRH 426783006 426177001 427393009",
    "sinus_tachycardia": "STACH 427084000",
    "afib": "A AFIB 164889003",
    "aflutter": "AFLT 164890007",
    "pac": "PAC 284470004 251173003",
    "pvc": "PVC 17338001 11157007 251180001",
    "svt": "SVTAC PSVT SVARR 426761007 713422000",
    "paced": "PACE",
    "other": "O BIGU TRIGU PRC(S)",
    "noisy": "~",
}
# One word of a label in a user's table. Spaces and any of ; , + | lie between the words.
_WORD = re.compile(r"[^\s;,+|]+")


def _findings_by_code() -> dict[str, str]:
    """Return the finding of each code and of each finding's own name, in lower case."""
    findings = {}
    for finding, codes in _CODES.items():
        for code in (finding, *codes.split()):
            findings[code.casefold()] = finding
    return findings


_FINDING_OF = _findings_by_code()


def find_strips(entries: Iterable[str], split: str) -> list[Strip]:
    """Resolve each entry, a database's name or a table of labels, to strips whose statements are `FINDINGS`."""
    strips = []
    for entry in entries:
        if entry in DATABASES:
            strips += [_translated(strip) for strip in public_strips(entry, split)]
        else:
            strips += _listed_in(Path(entry).expanduser().absolute())
    return strips


def _translated(strip: Strip) -> Strip:
    """Replace a database's codes with their findings."""
    codes = [code.casefold() for code in strip.statements]
    findings = {_FINDING_OF[code] for code in codes if code in _FINDING_OF}
    # With no word on the rhythm, it could be any.
    return replace(strip, statements=frozenset(findings or {"unknown"}))


def _listed_in(path: Path) -> list[Strip]:
    """Return the strips of a user's table."""
    if not path.is_file():
        raise EcgnetsError(
            f"{path}: is no table of strips, and no database. Give a table with the columns record and label, "
            f"or one of {', '.join(DATABASES)}."
        )
    table = read_labelled_table(path, text_columns=("record", "label", "patient"))
    return [_strip_of(row, path) for row in table.fillna("").to_dict("records")]


def _strip_of(row: dict[Hashable, Any], table: Path) -> Strip:
    """Return the strip of one row. With no patient given, its file stands for one."""
    record = str(row["record"])
    words = _WORD.findall(str(row["label"]).casefold())
    if not (record and words):
        raise EcgnetsError(
            f"{table}: the row of '{record or row['label']}' is incomplete. Fill it in, or delete it."
        )
    for word in words:
        if word not in _FINDING_OF:
            raise EcgnetsError(
                f"{table}: the label '{word}' of {record} is unknown. {suggest(word, FINDINGS)}"
            )

    file = file_of(record, table)
    return Strip(
        name=f"{table.stem}/{record}",
        path=file,
        patient=str(row.get("patient") or file),
        statements=frozenset(_FINDING_OF[word] for word in words),
    )


def read_labelled_table(path: Path, text_columns: Sequence[str]) -> pd.DataFrame:
    """Read a table that must have the columns ``record`` and ``label``. Its headers become lower case."""
    table = read_table(path, text_columns=text_columns).rename(columns=str.casefold)
    if not {"record", "label"} <= set(table):
        raise EcgnetsError(
            f"{path}: needs the columns record and label, but has {', '.join(table)}. Name them so."
        )
    return table


def file_of(record: str, table: Path) -> Path:
    """Return the file that a table names from its own folder, with or without the extension."""
    path = table.parent / Path(record.replace("\\", "/")).expanduser()
    if path.is_file() or Path(f"{path}.hea").is_file():
        return path

    folder = path.parent
    by_stem = _files_by_stem(folder, folder.stat().st_mtime_ns) if folder.is_dir() else {}
    matches = [file for file in by_stem.get(path.name, ()) if file != table]
    if len(matches) != 1:
        problem = "several files have that name" if matches else "no such file lies there"
        raise EcgnetsError(
            f"{table}: names the record {path}, but {problem}. Give its path from the table's folder."
        )
    return matches[0]


@lru_cache(maxsize=64)
def _files_by_stem(folder: Path, changed_ns: int) -> dict[str, list[Path]]:
    """List a folder, of whose files a table may name thousands. ``changed_ns`` only keeps the cache fresh."""
    files: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        files.setdefault(file.stem, []).append(file)
    return files
