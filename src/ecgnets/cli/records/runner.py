"""The one runner of the analysis commands: the loop over records."""

import argparse
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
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
        outcomes = _work_through(tasks, Destination(out, outputs, inputs.files), journal, status)
        results = [
            Result(task.name, outcome.value, outcome.row)
            for task, outcome in zip(tasks, outcomes, strict=True)
            if not outcome.error
        ]
        total = len(tasks) + len(inputs.errors)
        if 1 < total > len(results):
            status.print(f"{total - len(results)} of {total} records failed.", sys.stderr)
        if table_path:
            _write_table(inputs, outcomes, table_path)
            status.print(f"A row for each record: {table_path}", sys.stdout)
    return results, int(len(results) < total)


def _check(arguments: argparse.Namespace, table: str | None) -> None:
    from ecgnets.io.reader import check_options

    check_options(arguments.fs, arguments.units, arguments.gain)
    for flag in ("jobs", "slurm"):
        if (count := getattr(arguments, flag, None)) is not None and count < 1:
            raise UsageError(f"--{flag} must be at least 1, not {count}.")
    if table and arguments.slurm_option and not arguments.slurm:
        raise UsageError("--slurm-option needs --slurm JOBS, the number of jobs.")


def _is_collection(arguments: argparse.Namespace) -> bool:
    first, *others = arguments.records
    return bool(others or first.expanduser().is_dir() or arguments.skip_done or arguments.slurm)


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
    work: Generator[tuple[Task, Outcome], None, None]
    if journal and arguments.slurm and left:
        if not find_spec("submitit"):
            raise EcgnetsError(
                "--slurm takes submitit, which is not installed. In the project's folder, run: pip install '.[sweeps]'"
            )
        from ecgnets.cli.records.slurm import run_on_slurm

        work = run_on_slurm(left, destination, journal, status)
    else:
        work = run_here(left, destination, arguments.jobs, status.update)
    with closing(work):
        for task, outcome in work:
            if outcome.is_bad_usage:
                raise UsageError(outcome.error)
            outcomes[task.index] = outcome
            if journal and not arguments.slurm:
                journal.note(task, outcome)
            _report(task, outcome, status)
    if journal:
        journal.tidy()
    return [outcomes[task.index] for task in tasks]


def _report(task: Task, outcome: Outcome, status: StatusLine) -> None:
    status.update(task, 1.0)
    for warning in outcome.warnings:
        status.print(f"warning: {warning}", sys.stderr)
    if outcome.error:
        status.print(f"error: {outcome.error}", sys.stderr)
    elif outcome.lines:
        first, *rest = outcome.lines
        status.print("\n".join([f"{task.name}: {first}", *(f"  {line}" for line in rest)]), sys.stdout)


def _write_table(inputs: "Inputs", outcomes: list[Outcome], path: Path) -> None:
    from ecgnets.io.output import write_table

    names = [(record.name, record.path) for record in inputs.records] + [(x.stem, x) for x in inputs.errors]
    outcomes = outcomes + [Outcome(error=message) for message in inputs.errors.values()]
    rows = [
        outcome.row
        | {"record": name, "status": "failed" if outcome.error else "done", "file": str(source)}
        | {
            "warnings": " ".join(x.removeprefix(f"{source}: ") for x in outcome.warnings),
            "error": outcome.error,
        }
        for (name, source), outcome in zip(names, outcomes, strict=True)
    ]
    first = ["record", "status"]
    last = ["warnings", "error", "file"]
    own = [
        column for column in dict.fromkeys(key for row in rows for key in row) if column not in first + last
    ]
    write_table({column: [row.get(column) for row in rows] for column in first + own + last}, path)
