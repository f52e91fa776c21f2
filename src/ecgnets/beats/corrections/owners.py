"""Tell which recording each correction is for: by the fingerprint of its signal, or else by its name."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ecgnets.beats.corrections.answers import Answer
from ecgnets.io.lead import Lead

# A fingerprint rests on so many windows of so many samples, spread over the lead.
_WINDOWS = 8
_WINDOW_SAMPLES = 2048


def fingerprint(lead: Lead) -> str:
    """Return a short code of where a lead rises and falls, which its name, unit and gain do not change."""
    digest = hashlib.sha256(str(len(lead)).encode())
    for start in np.linspace(0, max(len(lead) - _WINDOW_SAMPLES, 0), _WINDOWS).astype(int).tolist():
        digest.update((np.diff(lead[start : start + _WINDOW_SAMPLES]) > 0).tobytes())
    # With letters in front, no spreadsheet takes it for a number.
    return f"ecg-{digest.hexdigest()[:12]}"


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
        for (record, recording), answers in self._by_source().items():
            is_namesake = recording and any(self._may_mean(record, name) for name in self.names)
            if _owner(record, self.names) is not None or is_namesake:
                continue
            if not record:
                yield f"{_rows(answers)}: not applied, because no record is named. Fill in a column record."
                continue
            verdict = "applied only if another has the same signal" if recording else "not applied"
            yield (
                f"{_rows(answers)}: {verdict}, because the record '{record}' is not among those analysed, such as "
                f"'{self.names[0]}'. Analyse it too, or mend its name."
            )

    def own(self, leads: Sequence[Lead]) -> tuple[list[Answer], list[str]]:
        """Return the answers for the record with these leads, and a sentence on those that only seem to be its."""
        sources = self._by_source()
        fingerprints = set()
        if any(recording for _, recording in sources):
            fingerprints = {fingerprint(lead) for lead in leads if not lead.missing_file}
        named = {source for source in sources if _owner(source[0], self.names) == self.own_name}
        taken = {
            source for source in sources if source[1] in fingerprints or (source in named and not source[1])
        }
        if not taken:
            named |= {source for source in sources if source[1] and self._may_mean(source[0], self.own_name)}
        problems = [
            f"{_rows(sources[source])}: not applied, because the table was saved from another recording. Give this "
            "recording's own; or, if it is the same one in another form, delete the column recording."
            for source in sorted(named - taken)
        ]
        return [answer for answer in self.answers if (answer.record, answer.recording) in taken], problems

    def _by_source(self) -> dict[tuple[str, str], list[Answer]]:
        sources: dict[tuple[str, str], list[Answer]] = {}
        for answer in self.answers:
            sources.setdefault((answer.record, answer.recording), []).append(answer)
        return sources

    def _may_mean(self, record: str, name: str) -> bool:
        """In a run on several, namesakes get their folders' names in front."""
        return len(self.names) == 1 or name.endswith(f"_{record}")


def _owner(record: str, names: Sequence[str]) -> str | None:
    """A spreadsheet drops leading zeros, and people write a record's file for its name."""
    if not record:
        return names[0] if len(names) == 1 else None
    if record in names:
        return record
    file = PureWindowsPath(record).name
    for spelling in (record, file, Path(file).stem):
        for simplified in (str, lambda name: name.casefold().lstrip("0")):
            if len(found := [name for name in names if simplified(name) == simplified(spelling)]) == 1:
                return found[0]
    return None


def _rows(answers: list[Answer]) -> str:
    return answers[0].where + (f" and {len(answers) - 1:,} more" if len(answers) > 1 else "")
