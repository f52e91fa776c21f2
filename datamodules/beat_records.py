"""Annotated records: the customary sets by name, and users' own files and folders."""

import hashlib
import json
import os
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.beats.ec57 import Reference, read_reference
from ecgnets.errors import EcgnetsError, EcgnetsWarning, suggest
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.physionet import fetch_record
from ecgnets.io.recording import Lead, Recording

# The ending of the annotation files that `ecgnets beats` writes.
OWN_ANNOTATOR = "beats"
# The ending of PhysioNet's reference annotations.
_REFERENCE_ANNOTATOR = "atr"
# DS1 and DS2 are de Chazal's. The records of svdb are named, so that a full download changes no split.
RECORD_SETS = {
    "DS1": (
        "mitdb",
        "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230",
    ),
    "DS2": (
        "mitdb",
        "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234",
    ),
    "paced": ("mitdb", "102 104 107 217"),
    "svdb_half": (
        "svdb",
        "800 802 804 806 808 810 812 821 823 825 827 829 841 843 845 847 849 851 853 855 "
        "857 859 861 863 865 867 869 871 873 875 877 879 881 883 885 887 889 891 893",
    ),
}
CREDITS = {
    "mitdb": "MIT-BIH Arrhythmia Database (Moody and Mark, IEEE Eng Med Biol 20(3):45, 2001)",
    "svdb": "MIT-BIH Supraventricular Arrhythmia Database (Greenwald, PhD thesis, Harvard-MIT, 1990)",
    "nstdb": "MIT-BIH Noise Stress Test Database (Moody, Muldrow and Mark, Computers in Cardiology 11:381, 1984)",
    "challenge-2017": "PhysioNet/CinC Challenge 2017 (Clifford et al., Computing in Cardiology 44, 2017)",
    "ecg-arrhythmia": "Chapman-Shaoxing 12-lead ECG database, CC BY 4.0 (Zheng et al., Scientific Data 7:48, 2020)",
    "ptb-xl": "PTB-XL, CC BY 4.0 (Wagner et al., Scientific Data 7:154, 2020)",
    "challenge-2015": "PhysioNet/CinC Challenge 2015 (Clifford et al., Computing in Cardiology 42:273, 2015)",
    "vfdb": "MIT-BIH Malignant Ventricular Ectopy Database (Greenwald, MS thesis, MIT, 1986)",
    "qtdb_sinus": "QT Database (Laguna et al., Computers in Cardiology 24:673, 1997)",
    "PhysioNet": "PhysioNet (Goldberger et al., Circulation 101(23):e215, 2000)",
}


@dataclass(frozen=True)
class AnnotatedRecord:
    """A recording, and the reference beats of the WFDB annotation file ``<path>.<annotator>``."""

    name: str
    path: Path
    annotator: str = "atr"
    lead_name: str | int | None = None

    @property
    def is_model_labelled(self) -> bool:
        """Whether the annotations are those that ``ecgnets beats`` wrote, with any corrections."""
        return self.annotator == OWN_ANNOTATOR

    @cached_property
    def source(self) -> dict[str, Any]:
        """The ``path`` of the signal and how to read it: a WFDB record, or the file that was corrected."""
        return _corrected_source(self.path) or {"path": self.path}

    @cached_property
    def recording(self) -> Recording:
        options = {name: self.source.get(name) for name in ("fs", "units", "gain")}
        return read_recording(self.source["path"], needs_amplitude=False, **options)

    @cached_property
    def lead(self) -> Lead:
        """The lead that was asked for; or else the first that was corrected, or the recording's default."""
        if self.lead_name is not None:
            return self.recording.lead(self.lead_name)
        corrected_leads = self.source.get("leads", [None])
        return self.recording.lead(corrected_leads[0])

    @property
    def files(self) -> list[Path]:
        """What a cache of this record depends on."""
        return list(dict.fromkeys([self.path, self.source["path"]]))

    def other_leads(self) -> list[Lead]:
        """Return the other ECG leads at the same rate, to which the annotations apply too."""
        corrected = [self.recording.lead(name) for name in self.source.get("leads", [])]
        leads = corrected or self.recording.ecg_leads()
        return [lead for lead in leads if lead.name != self.lead.name and lead.fs == self.lead.fs]

    @cached_property
    def leads(self) -> list[Lead]:
        """The lead that was asked for, or else all of them."""
        if self.lead_name is not None:
            return [self.lead]
        return [self.lead, *self.other_leads()]

    @cached_property
    def reference(self) -> Reference:
        reference = read_reference(read_annotations(self.path, self.annotator, lead=self.lead))
        if not len(reference.samples):
            raise EcgnetsError(
                f"{self.path}.{self.annotator}: marks no beats. Leave the record out, or set data.annotator."
            )
        return reference

    @cached_property
    def fingerprint(self) -> str:
        """A checksum of the beats' times: the same for a copy under any name, and different for a namesake."""
        times_s = np.round(self.reference.samples / self.reference.fs, 3)
        return hashlib.sha256(times_s.astype("<f8").tobytes()).hexdigest()[:12]


def credits_for(sources: Iterable[str]) -> list[str]:
    """Return the credits of those of the sources that are public databases."""
    wanted = set(sources)
    credits = [credit for source, credit in CREDITS.items() if source in wanted]
    return [*credits, CREDITS["PhysioNet"]] if credits else []


def find_records(
    entries: Iterable[str | int],
    folder: str | None = None,
    annotator: str = "atr",
    lead: str | int | None = None,
) -> list[AnnotatedRecord]:
    """Resolve each entry: a set's name, a record in ``folder``, a path, or PhysioNet's ``database/record``."""
    paths = []
    for entry in entries:
        paths += [Path(os.path.abspath(path)) for path in _paths(str(entry), folder, annotator)]
    short_names = {path: f"{path.parent.name}/{path.name}" for path in paths}
    n_namesakes = Counter(short_names.values())

    records = []
    for path, short_name in short_names.items():
        name = short_name if n_namesakes[short_name] == 1 else str(path)
        records.append(AnnotatedRecord(name, path, _annotator_of(path, annotator), lead))
    return records


def _annotator_of(record: Path, annotator: str) -> str:
    """Return a record's annotator. Among corrected records, one that ecgnets has not labelled has its reference."""
    is_unlabelled = annotator == OWN_ANNOTATOR and not Path(f"{record}.{annotator}").is_file()
    if is_unlabelled and Path(f"{record}.{_REFERENCE_ANNOTATOR}").is_file():
        return _REFERENCE_ANNOTATOR
    return annotator


def _paths(entry: str, folder: str | None, annotator: str) -> list[Path]:
    """Return the records that one entry names, without their extensions. Public ones are downloaded if need be."""
    path = Path(folder or "", Path(entry.removesuffix(".hea")).expanduser())
    # Public records may be listed beside corrected ones, and have no file of ecgnets' own.
    takes_corrected = annotator == OWN_ANNOTATOR
    public_annotator = _REFERENCE_ANNOTATOR if takes_corrected else annotator

    if entry in RECORD_SETS:
        database, names = RECORD_SETS[entry]
        return [fetch_record(database, name, (public_annotator,)) for name in names.split()]
    if _is_record(path):
        return [path]
    if path.is_dir():
        holds_corrected = any(path.glob(f"*.{OWN_ANNOTATOR}"))
        return _annotated_in(path, annotator if holds_corrected or entry == "." else public_annotator)

    may_be_public = folder is None or takes_corrected
    if may_be_public and entry.count("/") == 1 and not path.parent.exists():
        database, name = entry.split("/")
        return [fetch_record(database, name, (public_annotator,))]

    known = [*RECORD_SETS, *(header.stem for header in path.parent.glob("*.hea"))]
    raise EcgnetsError(f"{path}: is no record, folder or set of records. {suggest(path.name, known)}")


def _is_record(path: Path) -> bool:
    """Tell whether there is a signal for annotations of this name: a WFDB record, or a file that was corrected."""
    return Path(f"{path}.hea").is_file() or _corrected_source(path) is not None


def _annotated_in(folder: Path, annotator: str) -> list[Path]:
    """Return the folder's records that have this annotator's file, and warn of such files with no record."""
    candidates = [file.with_suffix("") for file in sorted(folder.glob(f"*.{annotator}"))]
    records = [path for path in candidates if _is_record(path)]
    if not records:
        raise EcgnetsError(
            f"{folder}: holds no WFDB record with a .{annotator} file. Give another folder, or data.annotator."
        )

    orphans = ", ".join(path.name for path in candidates if path not in records)
    if orphans:
        message = f"left out {orphans}, whose annotations have no WFDB record and were not corrected"
        warnings.warn(f"{folder}: {message}.", EcgnetsWarning, stacklevel=2)
    return records


def _corrected_source(record: Path) -> dict[str, Any] | None:
    """Return what ``ecgnets beats --corrections`` noted of the recording, unless a WFDB record has that name."""
    summary = Path(f"{record}.beats.json")
    if Path(f"{record}.hea").is_file() or not summary.is_file():
        return None

    try:
        about = json.loads(summary.read_bytes())
        if "recording" not in about:
            return None
        path = record.parent / about["recording"]["path"]
        source = about["recording"] | {"path": path, "leads": about["leads"]}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise EcgnetsError(f"{summary}: is damaged. Apply the corrections again.") from error

    if not path.exists():
        raise EcgnetsError(
            f"{summary}: its recording is no longer at {path}. Put it back, or apply the corrections again."
        )
    return dict(source)
