"""One record's analysis: what the command's function is given, and what comes back from it."""

import argparse
import os
import re
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.records.arguments import reading_options
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.io.recording import Lead, Recording


@dataclass(frozen=True)
class Task:
    """All that a worker needs to analyse one record.

    Attributes:
        index: The record's place in the run.
        name: The ``<record>`` of its output files.
        size: Its bytes, which stand for the work that it takes.
        scratch: The hidden folder that it writes into, two levels below ``--out``. `run_here` sets it.
    """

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


# Is told the share of a task that is done, from 0 to 1.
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
        caught: Sequence[warnings.WarningMessage] = (),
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
        lead = self.recording.lead(*self.lead_names)
        self._announce([lead])
        return lead

    def leads(self) -> list["Lead"]:
        """Return the leads that ``--lead`` names, each once, or else every ECG lead, and say which."""
        leads = list(dict.fromkeys(self.named_leads())) or self.recording.ecg_leads()
        self._announce(leads)
        return leads

    def named_leads(self) -> list["Lead"]:
        """Return the leads that ``--lead`` names, which may be none."""
        return [self.recording.lead(name) for name in self.lead_names]

    def output(self, ending: str) -> Path:
        """Return where to write ``<record><ending>``. It moves to ``--out`` if the analysis succeeds."""
        self._task.scratch.mkdir(exist_ok=True)
        return self._task.scratch / file_name(self.name + ending)

    def final_path(self, ending: str) -> Path:
        """Return where that file will lie in ``--out``, to tell the user."""
        out: Path = self.arguments.out
        return out / file_name(self.name + ending)

    def say(self, text: str) -> None:
        """Add to what is printed under the record's name when it is done."""
        self._outcome.lines.extend(text.splitlines())

    def tabulate(self, row: dict[str, Any]) -> None:
        """Add plain values to this record's row in the table of a run on many."""
        self._outcome.row |= row

    def warned(self) -> list[str]:
        """Return what has been warned of so far, also while the file was read, each once."""
        ours = [warning for warning in self._caught if issubclass(warning.category, EcgnetsWarning)]
        return list(dict.fromkeys(str(warning.message) for warning in ours))

    def progress(self, fraction: float) -> None:
        """Report the share of this record that is done, from 0 to 1."""
        self._report(self._task, fraction)

    def _announce(self, leads: list["Lead"]) -> None:
        """Say which leads are analysed, at which rates, and whether their signal decided that."""
        noun = "leads" if len(leads) > 1 else "lead"
        names = ", ".join(lead.name for lead in leads)
        rates = " and ".join(dict.fromkeys(f"{lead.fs:g}" for lead in leads))
        text = f"{noun} {names} at {rates} Hz"

        had_a_choice = not self.arguments.lead and len(self.recording.leads) > 1
        if had_a_choice and self.recording.is_chosen_by_signal:
            text += ", chosen by its signal" if len(leads) == 1 else ", chosen by their signal"
        self.say(text)


def whole_names(words: list[str], recording: "Recording") -> list[str]:
    """Put together again a name that ``--lead`` split at its own commas, such as BIOPAC's ``ECG, Y, RSPEC-R``."""
    by_spelling = {}
    for lead in recording.leads:
        without_spaces = re.sub(r"\s*,\s*", ",", lead.name)
        by_spelling[without_spaces.casefold()] = lead.name

    names = []
    while words:
        name, n_words = _first_name(words, by_spelling)
        names.append(name)
        words = words[n_words:]
    return names


def _first_name(words: list[str], by_spelling: dict[str, str]) -> tuple[str, int]:
    """Return the longest known name that the first words spell, or else the first word, and how many it takes."""
    for n_words in range(len(words), 1, -1):
        spelling = ",".join(words[:n_words]).casefold()
        if spelling in by_spelling:
            return by_spelling[spelling], n_words
    return words[0], 1


def file_name(name: str) -> str:
    """Return a name from a user's file with no character that could lead out of a folder, nor a control one."""
    return re.sub(r"[/\\\x00-\x1f]", "_", name)


def for_the_command_line(message: object) -> str:
    """Return a message without the Python spelling of the flags that it names."""
    return re.sub(r" \(\w+= in Python\)", "", str(message))


def attempt(task: Task, report: ReportProgress) -> Outcome:
    """Read and analyse one record. Whatever goes wrong becomes a message that names the file."""
    from ecgnets.io.reader import read_recording

    outcome = Outcome()
    options = reading_options(task.arguments)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgnetsWarning)
        try:
            report(task, 0.0)
            recording = read_recording(task.path, needs_amplitude=task.needs_amplitude, **options)
            job = Job(task, recording, outcome, report, caught)
            outcome.value = task.analyse(job)
        except UsageError as error:
            outcome.error = str(error)
            outcome.is_bad_usage = True
        except (EcgnetsError, MemoryError, OSError) as error:
            outcome.error = _about_the_file(task, _cause_and_remedy(error))
        except Exception as error:
            if os.environ.get("ECGNETS_DEBUG"):
                traceback.print_exc()
            outcome.error = _about_the_file(
                task,
                f"the analysis failed unexpectedly ({type(error).__name__}: {error}). "
                "Please report this, with the details that ECGNETS_DEBUG=1 prints.",
            )

    messages = [_about_the_file(task, str(warning.message)) for warning in caught]
    outcome.warnings = list(dict.fromkeys(messages))
    return outcome


def _cause_and_remedy(error: EcgnetsError | MemoryError | OSError) -> str:
    if isinstance(error, EcgnetsError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out. Use fewer --jobs, or split the recording."
    return f"{error}. Check the free space and the permissions of --out."


def _about_the_file(task: Task, message: str) -> str:
    """Return a message that names the record's file once, and ``--out`` in place of the hidden scratch folder."""
    out = task.scratch.parents[1]
    text = for_the_command_line(message.replace(str(task.scratch), str(out)))
    if str(task.path) in text:
        return text
    text = text.removeprefix(f"{task.path.stem}: ")
    return f"{task.path}: {text}"
