"""One record's analysis: what the command's function is given, and what comes back from it."""

import argparse
import os
import re
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.io.recording import Lead, Recording


@dataclass(frozen=True)
class Task:
    """All that a worker needs to analyse one record."""

    index: int
    path: Path
    name: str
    size: int
    scratch: Path
    arguments: argparse.Namespace
    analyse: Callable[["Job"], Any]
    needs_amplitude: bool


@dataclass
class Outcome:
    """A record's result or the reason for its failure, what to print about it, its row and its files."""

    value: Any = None
    error: str | None = None
    is_bad_usage: bool = False
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    row: dict[str, Any] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)


ReportProgress = Callable[[Task, float], None]


class Job:
    """What a command's analysis is given for one record.

    Attributes:
        recording: The open recording.
        name: The ``<record>`` of its output files, unique in this run.
        arguments: The command's arguments.
        lead_names: What ``--lead`` names.
    """

    def __init__(
        self,
        task: Task,
        recording: "Recording",
        outcome: Outcome,
        report: ReportProgress,
        caught: list[warnings.WarningMessage],
    ) -> None:
        self.recording = recording
        self.name = task.name
        self.arguments = task.arguments
        self.lead_names = whole_names(task.arguments.lead or [], recording)
        self._task = task
        self._outcome = outcome
        self._report = report
        self._caught = caught

    def lead(self) -> "Lead":
        """Return the lead that ``--lead`` names, or else the best ECG lead, and say which."""
        if len(self.lead_names) > 1:
            raise UsageError(f"this command analyses one lead, but --lead names {len(self.lead_names)}.")
        return self._announced([self.recording.lead(*self.lead_names)])[0]

    def leads(self) -> list["Lead"]:
        """Return the leads that ``--lead`` names, or else every ECG lead, and say which."""
        named = dict.fromkeys(self.recording.lead(name) for name in self.lead_names)
        return self._announced(list(named) or self.recording.ecg_leads())

    def output(self, ending: str) -> Path:
        """Return where to write ``<record><ending>``. It moves to ``--out`` if the analysis succeeds."""
        self._task.scratch.mkdir(exist_ok=True)
        return self._task.scratch / file_name(self.name + ending)

    def say(self, text: str) -> None:
        """Add to what is printed under the record's name when it is done."""
        self._outcome.lines.extend(text.splitlines())

    def tabulate(self, row: dict[str, Any]) -> None:
        """Add plain values to this record's row in the table of a run on many."""
        self._outcome.row |= row

    def warned(self) -> list[str]:
        """Return what has been warned of so far, also while the file was read, each once."""
        return list(
            dict.fromkeys(str(x.message) for x in self._caught if issubclass(x.category, EcgnetsWarning))
        )

    def progress(self, fraction: float) -> None:
        """Report the share of this record that is done, from 0 to 1."""
        self._report(self._task, fraction)

    def _announced(self, leads: list["Lead"]) -> list["Lead"]:
        rates = " and ".join(dict.fromkeys(f"{lead.fs:g}" for lead in leads))
        text = f"lead{'s' * (len(leads) > 1)} {', '.join(lead.name for lead in leads)} at {rates} Hz"
        if not self.arguments.lead and len(self.recording.leads) > 1 and self.recording.is_chosen_by_signal:
            text += f", chosen by {'its' if len(leads) == 1 else 'their'} signal"
        self.say(text)
        return leads


def whole_names(words: list[str], recording: "Recording") -> list[str]:
    """Put together again a name that ``--lead`` split at its own commas, such as BIOPAC's ``ECG, Y, RSPEC-R``."""
    known = {re.sub(r"\s*,\s*", ",", lead.name).casefold(): lead.name for lead in recording.leads}
    names = []
    start = 0
    while start < len(words):
        joined = ((stop, ",".join(words[start:stop]).casefold()) for stop in range(len(words), start + 1, -1))
        start, name = next(((stop, known[x]) for stop, x in joined if x in known), (start + 1, words[start]))
        names.append(name)
    return names


def file_name(name: str) -> str:
    """Return a name from a user's file with no character that could lead out of a folder."""
    return "".join("_" if character in "/\\" or character < " " else character for character in name)


def for_the_command_line(message: object) -> str:
    """Return a message without the Python spelling of the flags that it names."""
    return re.sub(r" \(\w+= in Python\)", "", str(message))


def attempt(task: Task, report: ReportProgress) -> Outcome:
    """Read and analyse one record. Whatever goes wrong becomes a message that names the file."""
    from ecgnets.io.reader import read_recording

    def about_the_file(message: object) -> str:
        text = str(message).replace(str(task.scratch), str(task.scratch.parents[1]))
        text = for_the_command_line(text)
        return text if str(task.path) in text else f"{task.path}: {text.removeprefix(f'{task.path.stem}: ')}"

    outcome = Outcome()
    options = {
        "fs": task.arguments.fs,
        "units": task.arguments.units,
        "gain": task.arguments.gain,
        "needs_amplitude": task.needs_amplitude,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgnetsWarning)
        try:
            report(task, 0.0)
            recording = read_recording(task.path, **options)
            outcome.value = task.analyse(Job(task, recording, outcome, report, caught))
        except UsageError as error:
            outcome.error = str(error)
            outcome.is_bad_usage = True
        except EcgnetsError as error:
            outcome.error = about_the_file(error)
        except MemoryError:
            outcome.error = about_the_file("memory ran out. Use fewer --jobs, or split the recording.")
        except OSError as error:
            outcome.error = about_the_file(f"{error}. Check the free space and the permissions of --out.")
        except Exception as error:
            if os.environ.get("ECGNETS_DEBUG"):
                traceback.print_exc()
            outcome.error = about_the_file(
                f"the analysis failed unexpectedly ({type(error).__name__}: {error}). "
                "Please report this, with the details that ECGNETS_DEBUG=1 prints."
            )
    outcome.warnings = list(dict.fromkeys(about_the_file(warning.message) for warning in caught))
    return outcome
