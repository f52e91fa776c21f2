"""Analyse records on this machine, and move the files of each into place when it is done."""

import os
import tempfile
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from ecgnets._files import SCRATCH_PREFIX
from ecgnets._threads import usable_cores
from ecgnets.cli.records.job import Outcome, ReportProgress, Task, attempt
from ecgnets.errors import EcgnetsError, UsageError

# A worker's imports take seconds, so workers start only when more work than this is left.
_WORTH_WORKERS_S = 8.0
# With more bytes left than this, they start before any record is timed.
_WORTH_WORKERS_BYTES = 200e6
# So they do with more records than this.
_WORTH_WORKERS_RECORDS = 400


@dataclass(frozen=True)
class Destination:
    """The folder of the results, every ending that a record's files may have, and the files to leave alone."""

    out: Path
    endings: Sequence[str]
    inputs: set[Path]

    def is_protected(self, name: str) -> bool:
        """Tell whether a file of this name in the folder is an input, or holds reference annotations."""
        path = self.out / name
        if not path.exists():
            return False
        return path.resolve() in self.inputs or path.suffix.lower() == ".atr"


def run_here(
    tasks: list[Task], destination: Destination, jobs: int | None, report: ReportProgress
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each task's outcome, once its files are in place."""
    # Records write into a scratch folder, so that an interrupted run leaves nothing half-done in view.
    with scratch_in(destination.out) as scratch:
        tasks = [replace(task, scratch=Path(scratch, str(task.index))) for task in tasks]
        with closing(_outcomes(tasks, jobs, report)) as outcomes:
            for task, outcome in outcomes:
                if not outcome.error:
                    outcome.error = _publish(task, outcome, destination)
                yield task, outcome


def scratch_in(out: Path) -> tempfile.TemporaryDirectory[str]:
    """Make the folder of the results, and return a hidden one within it."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=out, prefix=SCRATCH_PREFIX, ignore_cleanup_errors=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise UsageError(f"{out}: --out must be a folder, but a file is in its place.") from error
    except OSError as error:
        raise EcgnetsError(
            f"{out}: cannot be written ({error.strerror}). Free some space, or choose another --out."
        ) from error


def _outcomes(
    tasks: list[Task], jobs: int | None, report: ReportProgress
) -> Generator[tuple[Task, Outcome], None, None]:
    """Work here until it is clear that workers will repay their start, and then hand them the rest."""
    cores = usable_cores()
    bytes_left = sum(task.size for task in tasks)
    timed_s = 0.0
    timed_bytes = 0
    for position, task in enumerate(tasks):
        n_workers = min(jobs or cores, len(tasks) - position)
        seconds_left = timed_s * bytes_left / timed_bytes if timed_bytes else 0.0
        is_large = bytes_left > _WORTH_WORKERS_BYTES or len(tasks) > _WORTH_WORKERS_RECORDS
        is_worth_workers = is_large or seconds_left > _WORTH_WORKERS_S
        if n_workers > 1 and (jobs or is_worth_workers):
            from ecgnets.cli.records.workers import run_in_workers

            yield from run_in_workers(tasks[position:], n_workers, report)
            return

        started = time.monotonic()
        yield task, attempt(task, report)
        bytes_left -= task.size
        if position > 0:  # the first record also pays for imports
            timed_s += time.monotonic() - started
            timed_bytes += task.size


def _publish(task: Task, outcome: Outcome, destination: Destination) -> str | None:
    """Move a record's files into place. Return the reason if that cannot be done."""
    out = destination.out
    names = [draft.name for draft in sorted(task.scratch.glob("*"))]
    for name in names:
        if destination.is_protected(name):
            return f"{task.path}: would overwrite the input {out / name}. Choose another --out."

    # A file that an earlier run wrote, and this one did not, would pass for a result of this one.
    possible_names = {task.name + ending for ending in destination.endings}
    stale_names = possible_names - set(names)
    try:
        for name in stale_names:
            if not destination.is_protected(name):
                (out / name).unlink(missing_ok=True)
        for name in names:
            os.replace(task.scratch / name, out / name)
    except OSError as error:
        return f"{task.path}: its results cannot be put in {out} ({error.strerror}). Choose another --out."
    outcome.files = names
    return None
