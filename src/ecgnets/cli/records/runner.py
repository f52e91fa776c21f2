"""The one runner of the analysis commands: their shared arguments, and the loop over records."""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from ecgnets.cli.records.job import Job, Outcome, Task, attempt
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, UsageError

T = TypeVar("T")

# A worker takes a few seconds to import torch, so workers start only when more work than this is left.
_WORTH_WORKERS_S = 8.0
_WORTH_WORKERS_BYTES = 200e6


@dataclass(frozen=True)
class Result(Generic[T]):
    """What the analysis returned for one record, and the record's name in output files."""

    name: str
    value: T


def add_reading_arguments(parser: argparse.ArgumentParser, *, lead_help: str) -> None:
    """Add the records, and the arguments that say how to read them."""
    add = parser.add_argument
    add(
        "records",
        nargs="+",
        type=Path,
        metavar="RECORD",
        help="a recording (WFDB, EDF, DICOM, XML, text, MATLAB and more), or a folder of them",
    )
    add(
        "--lead",
        action="extend",
        type=_comma_separated,
        metavar="NAME",
        help=f"{lead_help}, by name or by index from 0",
    )
    add("--fs", type=float, metavar="HZ", help="the sampling rate of files that do not state one")
    add("--units", metavar="UNIT", help="V, mV or uV, for files that state no unit or a wrong one")
    add("--gain", type=float, metavar="COUNTS_PER_MV", help="turns files of raw counts into mV")


def add_record_arguments(parser: argparse.ArgumentParser, *, lead_help: str = "the lead to analyse") -> None:
    """Add the arguments that ``beats``, ``st`` and ``aiqp`` share."""
    add_reading_arguments(parser, lead_help=lead_help)
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    add("--model", type=Path, metavar="DIR", help="a saved model to use in place of the default")
    add("--no-plots", action="store_true", help="draw no figures")
    add(
        "--jobs", type=int, metavar="N", help="records to analyse at once (default: all cores, for long work)"
    )


def run_on_records(
    arguments: argparse.Namespace,
    analyse: Callable[[Job], T],
    *,
    outputs: Sequence[str] = (),
    needs_amplitude: bool = True,
) -> tuple[list[Result[T]], int]:
    """Analyse every record. Return the results of those that succeeded, in order, and the exit status.

    Args:
        arguments: Parsed with ``add_record_arguments``.
        analyse: Called for each record, perhaps in a worker, so it and its result must pickle.
        outputs: Every ending that it may pass to ``Job.output``, such as ``".beats.png"``. An earlier
            run's file is removed if this run does not write it, so that no stale figure stays.
        needs_amplitude: If false, an implausible amplitude is a warning instead of a failure.
    """
    from ecgnets.cli.records.inputs import find_inputs
    from ecgnets.io.reader import check_options

    check_options(arguments.fs, arguments.units, arguments.gain)
    if arguments.jobs is not None and arguments.jobs < 1:
        raise UsageError(f"--jobs must be at least 1, not {arguments.jobs}.")
    inputs = find_inputs(arguments.records)
    out = arguments.out.expanduser()
    results: dict[int, Result[T]] = {}
    with StatusLine([record.size for record in inputs.records]) as status:
        for message in inputs.notes:
            status.print(f"note: {message}", sys.stderr)
        for message in inputs.errors:
            status.print(f"error: {message}", sys.stderr)
        if not inputs.records:
            return [], 1
        # Records write into a scratch folder, so that an interrupted run leaves nothing half-done in view.
        with _scratch_in(out) as scratch:
            tasks = [
                Task(
                    index,
                    x.path,
                    x.name,
                    x.size,
                    Path(scratch, str(index)),
                    arguments,
                    analyse,
                    needs_amplitude,
                )
                for index, x in enumerate(inputs.records)
            ]
            with closing(_outcomes(tasks, arguments.jobs, status)) as outcomes:
                for task, outcome in outcomes:
                    if outcome.is_bad_usage:
                        raise UsageError(outcome.error)
                    outcome.error = outcome.error or _publish(task, out, outputs, inputs.files)
                    _report(task, outcome, status)
                    if not outcome.error:
                        results[task.index] = Result(task.name, outcome.value)
        total = len(inputs.records) + len(inputs.errors)
        if 1 < total > len(results):
            status.print(f"{total - len(results)} of {total} records failed.", sys.stderr)
    return [results[index] for index in sorted(results)], int(len(results) < total)


def output_path(arguments: argparse.Namespace, name: str) -> Path:
    """Return the path in ``--out`` of a file written after the loop, such as ``aiqp.csv``. Never an input."""
    path = arguments.out.expanduser() / name
    if path.resolve() in {record.expanduser().resolve() for record in arguments.records}:
        raise UsageError(f"{path}: is an input, and would be overwritten. Choose another --out.")
    return path


def _comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _scratch_in(out: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        out.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=out, prefix=".partial-", ignore_cleanup_errors=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise UsageError(f"{out}: --out must be a folder, but a file is in its place.") from error
    except OSError as error:
        raise EcgnetsError(
            f"{out}: cannot be written ({error.strerror}). Free some space, or choose another --out."
        ) from error


def _outcomes(
    tasks: list[Task], jobs: int | None, status: StatusLine
) -> Generator[tuple[Task, Outcome], None, None]:
    """Work here until it is clear that workers will repay their start, and then hand them the rest."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    bytes_left = sum(task.size for task in tasks)
    seconds = bytes_done = 0.0
    for position, task in enumerate(tasks):
        n_workers = min(jobs or cores, len(tasks) - position)
        seconds_left = seconds * bytes_left / bytes_done if bytes_done else 0.0
        if n_workers > 1 and (jobs or seconds_left > _WORTH_WORKERS_S or bytes_left > _WORTH_WORKERS_BYTES):
            from ecgnets.cli.records.workers import run_in_workers

            yield from run_in_workers(tasks[position:], n_workers, status.update)
            return
        started = time.monotonic()
        yield task, attempt(task, status.update)
        bytes_left -= task.size
        if position > 0:  # the first record also pays for imports
            seconds += time.monotonic() - started
            bytes_done += task.size


def _publish(task: Task, out: Path, outputs: Sequence[str], inputs: set[Path]) -> str | None:
    """Move a record's files into place. Return the reason if that cannot be done."""

    def is_input(path: Path) -> bool:
        return path.exists() and (path.resolve() in inputs or path.suffix.lower() == ".atr")

    drafts = sorted(task.scratch.glob("*"))
    for draft in drafts:
        if is_input(out / draft.name):
            return f"{task.path}: would overwrite the input {out / draft.name}. Choose another --out."
    try:
        for stale in {task.name + ending for ending in outputs} - {draft.name for draft in drafts}:
            if not is_input(out / stale):
                with suppress(FileNotFoundError):
                    (out / stale).unlink()
        for draft in drafts:
            os.replace(draft, out / draft.name)
    except OSError as error:
        return f"{task.path}: its results cannot be put in {out} ({error.strerror}). Choose another --out."
    return None


def _report(task: Task, outcome: Outcome, status: StatusLine) -> None:
    status.update(task, 1.0)
    for warning in outcome.warnings:
        status.print(f"warning: {warning}", sys.stderr)
    if outcome.error:
        status.print(f"error: {outcome.error}", sys.stderr)
    elif outcome.lines:
        first, *rest = outcome.lines
        status.print("\n".join([f"{task.name}: {first}", *(f"  {line}" for line in rest)]), sys.stdout)
