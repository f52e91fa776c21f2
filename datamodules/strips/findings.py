"""What a strip's label says of its rhythm and its beats, in one vocabulary for every source."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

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
_FINDING_OF = {code.casefold(): name for name, codes in _CODES.items() for code in (name, *codes.split())}
_RHYTHMS = {"normal", "sinus_tachycardia", "afib", "aflutter", "svt", "paced", "noisy"}


def find_strips(entries: Iterable[str], split: str) -> list[Strip]:
    """Resolve each entry, a database's name or a table of labels, to strips whose statements are `FINDINGS`."""
    strips = []
    for entry in entries:
        if entry in DATABASES:
            strips += [replace(s, statements=_translated(s.statements)) for s in public_strips(entry, split)]
        else:
            strips += _listed_in(Path(entry).expanduser().absolute())
    return strips


def _translated(statements: frozenset[str]) -> frozenset[str]:
    findings = {_FINDING_OF[code.casefold()] for code in statements if code.casefold() in _FINDING_OF}
    # With no word on the rhythm, it could be any.
    return frozenset(findings if findings & {*_RHYTHMS, "other", "pac", "pvc"} else {"unknown"})


def _listed_in(path: Path) -> list[Strip]:
    if not path.is_file():
        raise EcgnetsError(
            f"{path}: is no table of strips, and no database. Give a table with the columns record and label, "
            f"or one of {', '.join(DATABASES)}."
        )
    table = read_table(path, text_columns=("record", "label", "patient")).rename(columns=str.casefold)
    if not {"record", "label"} <= set(table):
        raise EcgnetsError(
            f"{path}: needs the columns record and label, but has {', '.join(table)}. Name them so."
        )
    strips = []
    for row in table.fillna("").to_dict("records"):
        record = str(row["record"])
        words = re.findall(r"[^\s;,+|]+", str(row["label"]).casefold())
        if not (record and words):
            raise EcgnetsError(
                f"{path}: the row of '{record or row['label']}' is incomplete. Fill it in, or delete it."
            )
        for word in set(words) - _FINDING_OF.keys():
            raise EcgnetsError(
                f"{path}: the label '{word}' of {record} is unknown. {suggest(word, FINDINGS)}"
            )
        file = file_of(record, path)
        findings = frozenset(_FINDING_OF[word] for word in words)
        strips.append(Strip(f"{path.stem}/{record}", file, str(row.get("patient") or file), findings))
    return strips


def file_of(record: str, table: Path) -> Path:
    """Return the file that a table names from its own folder, with or without the extension."""
    path = table.parent / Path(record.replace("\\", "/")).expanduser()
    if path.is_file() or Path(f"{path}.hea").is_file():
        return path
    by_stem = _files_by_stem(path.parent, path.parent.stat().st_mtime_ns) if path.parent.is_dir() else {}
    found = [file for file in by_stem.get(path.name, ()) if file != table]
    if len(found) != 1:
        problem = "several files have that name" if found else "no such file lies there"
        raise EcgnetsError(
            f"{table}: names the record {path}, but {problem}. Give its path from the table's folder."
        )
    return found[0]


@lru_cache(maxsize=64)
def _files_by_stem(folder: Path, changed_ns: int) -> dict[str, list[Path]]:
    """Listed once for as long as the folder stays as it is: a table may name thousands of its files."""
    files: dict[str, list[Path]] = {}
    for file in folder.iterdir():
        files.setdefault(file.stem, []).append(file)
    return files
