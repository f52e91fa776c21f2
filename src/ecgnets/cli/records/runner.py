"""The one runner of the analysis commands: the loop over records.

Each record becomes a `Task`, which is analysed on this machine or in a Slurm job and comes back as an `Outcome`.
A record that fails is reported, and the others go on. Only bad usage, which would fail them all, ends the run.
"""

import argparse
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ecgnets.cli.records.arguments import output_path
from ecgnets.cli.records.here import Destination, run_here
from ecgnets.cli.records.job import Job, Outcome, Task
from ecgnets.cli.records.journal import Journal
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, UsageError

if TYPE_CHECKING:
    from ecgnets.cli.records.inputs import Inputs

T = TypeVar("T")

# In the table of the records, the analysis's own columns lie between these.
_FIRST_COLUMNS = ("record", "status")
_LAST_COLUMNS = ("warnings", "error", "file")


@dataclass(frozen=True)
class Result(Generic[T]):
    """A record's name in output files, what its analysis returned, and what it gave to `Job.tabulate`.

    Of a record that was done in an earlier run, only the row is known, and ``value`` is None.
    """

    name: str
    value: T
    row: dict[str, Any]


def run_on_records(
    arguments: argparse.Namespace,
    analyse: Callable[[Job], T],
    *,
    outputs: Sequence[str] = (),
    needs_amplitude: bool = True,
    table: str | None = None,
) -> tuple[list[Result[T]], int]:
    """Analyse every record. Return the results of those that succeeded, in order, and the exit status.

    Args:
        arguments: Parsed with ``add_record_arguments`` and, for a ``table``, ``add_collection_arguments``.
        analyse: Called for each record, perhaps in a worker, so it and its result must pickle.
        outputs: Every ending that it may pass to ``Job.output``, such as ``".beats.png"``. An earlier
            run's file is removed if this run does not write it, so that no stale figure stays.
        needs_amplitude: If false, an implausible amplitude is a warning instead of a failure.
        table: A run on a folder or on several records ends with ``<table>.records.csv``.
    """
    from ecgnets.cli.records.inputs import find_inputs

    _check(arguments, table)
    inputs = find_inputs(arguments.records)
    out = arguments.out.expanduser()
    tasks = [
        Task(index, record.path, record.name, record.size, out, arguments, analyse, needs_amplitude)
        for index, record in enumerate(inputs.records)
    ]

    journal = None
    table_path = None
    if table and tasks and _is_collection(arguments):
        table_path = output_path(arguments, f"{table}.records.csv")
        journal = Journal(out, table, arguments, inputs.records)

    with StatusLine([task.size for task in tasks]) as status:
        for message in inputs.notes:
            status.print(f"note: {message}", sys.stderr)
        for message in inputs.errors.values():
            status.print(f"error: {message}", sys.stderr)
        if not tasks:
            return [], 1

        destination = Destination(out, outputs, inputs.files)
        outcomes = _work_through(tasks, destination, journal, status)
        results = [
            Result(task.name, outcome.value, outcome.row)
            for task, outcome in zip(tasks, outcomes, strict=True)
            if not outcome.error
        ]

        n_records = len(tasks) + len(inputs.errors)
        n_failed = n_records - len(results)
        if n_failed and n_records > 1:
            status.print(f"{n_failed} of {n_records} records failed.", sys.stderr)
        if table_path:
            _write_table(inputs, outcomes, table_path)
            status.print(f"A row for each record: {table_path}", sys.stdout)
    return results, 1 if n_failed else 0


def _check(arguments: argparse.Namespace, table: str | None) -> None:
    """Refuse bad flags before any record is read."""
    from ecgnets.io.reader import check_options

    check_options(arguments.fs, arguments.units, arguments.gain)
    for flag in ("jobs", "slurm"):
        count = getattr(arguments, flag, None)
        if count is not None and count < 1:
            raise UsageError(f"--{flag} must be at least 1, not {count}.")
    if table and arguments.slurm_option and not arguments.slurm:
        raise UsageError("--slurm-option needs --slurm JOBS, the number of jobs.")


def _is_collection(arguments: argparse.Namespace) -> bool:
    """Tell whether the run keeps a journal, and ends with a table of its records."""
    if len(arguments.records) > 1 or arguments.skip_done or arguments.slurm:
        return True
    return bool(arguments.records[0].expanduser().is_dir())


def _work_through(
    tasks: list[Task], destination: Destination, journal: Journal | None, status: StatusLine
) -> list[Outcome]:
    """Return the outcome of every task, in order, and report each as it comes."""
    arguments = tasks[0].arguments
    outcomes = journal.finished(tasks) if journal and arguments.skip_done else {}
    if outcomes:
        status.print(f"Skipping {len(outcomes):,} of {len(tasks):,} records, which are done.", sys.stderr)
    for index in outcomes:
        status.update(tasks[index], 1.0)

    left = [task for task in tasks if task.index not in outcomes]
    if journal and arguments.slurm and left:
        work = _on_slurm(left, destination, journal, status)
    else:
        work = run_here(left, destination, arguments.jobs, status.update)
    with closing(work):
        for task, outcome in work:
            if outcome.is_bad_usage:
                raise UsageError(outcome.error)
            outcomes[task.index] = outcome
            # A Slurm job notes its own records.
            if journal and not arguments.slurm:
                journal.note(task, outcome)
            _report(task, outcome, status)
    if journal:
        journal.tidy()
    return [outcomes[task.index] for task in tasks]


def _on_slurm(
    tasks: list[Task], destination: Destination, journal: Journal, status: StatusLine
) -> Generator[tuple[Task, Outcome], None, None]:
    """Call `run_on_slurm`, whose module needs an optional package."""
    if not find_spec("submitit"):
        raise EcgnetsError(
            "--slurm takes submitit, which is not installed. In the project's folder, run: pip install '.[sweeps]'"
        )
    from ecgnets.cli.records.slurm import run_on_slurm

    return run_on_slurm(tasks, destination, journal, status)


def _report(task: Task, outcome: Outcome, status: StatusLine) -> None:
    """Print a record's warnings, and then its error or what its analysis said."""
    status.update(task, 1.0)
    for warning in outcome.warnings:
        status.print(f"warning: {warning}", sys.stderr)
    if outcome.error:
        status.print(f"error: {outcome.error}", sys.stderr)
    elif outcome.lines:
        indented = "\n  ".join(outcome.lines)
        status.print(f"{task.name}: {indented}", sys.stdout)


def _write_table(inputs: "Inputs", outcomes: list[Outcome], path: Path) -> None:
    """Write a row for each record, and for each source that gave none."""
    from ecgnets.io.output import write_table

    rows = []
    for record, outcome in zip(inputs.records, outcomes, strict=True):
        rows.append(_table_row(record.name, record.path, outcome))
    for source, message in inputs.errors.items():
        rows.append(_table_row(source.stem, source, Outcome(error=message)))

    # Records may have different columns, as when their leads differ.
    every_column = dict.fromkeys(chain.from_iterable(rows))
    of_the_analysis = [column for column in every_column if column not in _FIRST_COLUMNS + _LAST_COLUMNS]
    table = {}
    for column in (*_FIRST_COLUMNS, *of_the_analysis, *_LAST_COLUMNS):
        table[column] = [row.get(column) for row in rows]
    write_table(table, path)


def _table_row(name: str, source: Path, outcome: Outcome) -> dict[str, Any]:
    warnings = [warning.removeprefix(f"{source}: ") for warning in outcome.warnings]
    return outcome.row | {
        "record": name,
        "status": "failed" if outcome.error else "done",
        "warnings": " ".join(warnings),
        "error": outcome.error,
        "file": str(source),
    }
