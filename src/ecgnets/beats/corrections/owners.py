"""Tell which recording each correction is for: by the fingerprint of its signal, or else by its name."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from ecgnets.beats.corrections.answers import Answer
from ecgnets.io.lead import Lead

# A fingerprint rests on so many windows of so many samples, spread over the lead.
_WINDOWS = 8
_WINDOW_SAMPLES = 2048


def fingerprint(lead: Lead) -> str:
    """Return a short code of where a lead rises and falls, which its name, unit and gain do not change."""
    digest = hashlib.sha256(str(len(lead)).encode())
    last_start = max(len(lead) - _WINDOW_SAMPLES, 0)
    for start in np.linspace(0, last_start, _WINDOWS).astype(int).tolist():
        rises = np.diff(lead[start : start + _WINDOW_SAMPLES]) > 0
        digest.update(rises.tobytes())
    # With letters in front, no spreadsheet takes it for a number.
    return f"ecg-{digest.hexdigest()[:12]}"


class _Source(NamedTuple):
    """What a row says of its recording: a name and a `fingerprint`. Either may be empty."""

    record: str
    fingerprint: str

    @classmethod
    def of(cls, answer: Answer) -> "_Source":
        return cls(answer.record, answer.recording)


@dataclass(frozen=True)
class Corrections:
    """The answers that were given for the records of one run.

    Attributes:
        names: of those records.
        own_name: of the one to which they are about to be applied.
    """

    answers: list[Answer]
    names: Sequence[str]
    own_name: str = ""

    def strays(self) -> Iterator[str]:
        """Yield a sentence on the answers of each record that is not in the run."""
        for source, answers in self._by_source().items():
            has_owner = _owner(source.record, self.names) is not None
            if has_owner or any(self._may_mean(source, name) for name in self.names):
                continue
            if not source.record:
                yield f"{_rows(answers)}: not applied, because no record is named. Fill in a column record."
                continue
            verdict = "applied only if another has the same signal" if source.fingerprint else "not applied"
            yield (
                f"{_rows(answers)}: {verdict}, because the record '{source.record}' is not among those analysed, "
                f"such as '{self.names[0]}'. Analyse it too, or mend its name."
            )

    def own(self, leads: Sequence[Lead]) -> tuple[list[Answer], list[str]]:
        """Return the answers for the record with these leads, and a sentence on those that only seem to be its."""
        sources = self._by_source()
        own_fingerprints = set()
        if any(source.fingerprint for source in sources):
            own_fingerprints = {fingerprint(lead) for lead in leads if not lead.missing_file}

        # A fingerprint decides, where there is one. Otherwise the name does.
        named = {source for source in sources if _owner(source.record, self.names) == self.own_name}
        taken = {source for source in sources if source.fingerprint in own_fingerprints}
        taken |= {source for source in named if not source.fingerprint}

        refused = named - taken
        if not taken:
            refused |= {source for source in sources if self._may_mean(source, self.own_name)}
        problems = [
            f"{_rows(sources[source])}: not applied, because the table was saved from another recording. Give this "
            "recording's own; or, if it is the same one in another form, delete the column recording."
            for source in sorted(refused)
        ]
        return [answer for answer in self.answers if _Source.of(answer) in taken], problems

    def _by_source(self) -> dict[_Source, list[Answer]]:
        sources: dict[_Source, list[Answer]] = {}
        for answer in self.answers:
            sources.setdefault(_Source.of(answer), []).append(answer)
        return sources

    def _may_mean(self, source: _Source, name: str) -> bool:
        """Whether rows with a fingerprint may be meant for a record of another name, which that will then settle."""
        if not source.fingerprint:
            return False
        # In a run on several, namesakes get their folders' names in front.
        return len(self.names) == 1 or name.endswith(f"_{source.record}")


def _owner(record: str, names: Sequence[str]) -> str | None:
    """Return the one of the run's ``names`` that a row's record means, or None if there is not exactly one."""
    if not record:
        return names[0] if len(names) == 1 else None
    # People write a record's file for its name. A Windows path takes both kinds of slash.
    file_name = PureWindowsPath(record).name
    for spelling in (record, file_name, Path(file_name).stem):
        if spelling in names:
            return spelling
        alike = [name for name in names if _loosely(name) == _loosely(spelling)]
        if len(alike) == 1:
            return alike[0]
    return None


def _loosely(name: str) -> str:
    """A spreadsheet drops leading zeros."""
    return name.casefold().lstrip("0")


def _rows(answers: list[Answer]) -> str:
    """Name the first of some rows, and count the rest."""
    if len(answers) == 1:
        return answers[0].where
    return f"{answers[0].where} and {len(answers) - 1:,} more"
