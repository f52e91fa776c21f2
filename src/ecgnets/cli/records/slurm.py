"""Spread records over Slurm jobs, through submitit. The jobs must see the same files as this process.

Each job runs its share of the records as a local run would, and notes each in a journal of its own. So a job that
is killed or requeued loses only the records that it was working on.
"""

import heapq
import shutil
import sys
import tempfile
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import submitit

from ecgnets._slurm import OutOfTime, how_it_ended, stopping_on_signals, watching_the_queue
from ecgnets.cli.records.here import Destination, run_here, scratch_in
from ecgnets.cli.records.job import Outcome, Task
from ecgnets.cli.records.journal import Journal
from ecgnets.cli.records.slurm_options import submitit_parameters
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, UsageError

_POLL_S = 0.5


class _JobResult(NamedTuple):
    """The outcomes of the tasks that a job reached, by their index, and in words why it ended early, if it did."""

    outcomes: dict[int, Outcome]
    early_end: str = ""


def run_on_slurm(
    tasks: list[Task], destination: Destination, journal: Journal, status: StatusLine
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each task's outcome when its job ends. The jobs' logs stay only if one of them was cut short."""
    scratch_in(destination.out).cleanup()  # refuses a bad --out before any job waits in a queue
    logs = Path(tempfile.mkdtemp(dir=destination.out, prefix=".slurm-"))
    shares = _shares(tasks, tasks[0].arguments.slurm)
    waiting: dict[Any, list[Task]] = {}
    keep_logs = False
    try:
        with watching_the_queue():
            jobs = _submit(shares, destination, journal, logs)
            waiting = dict(zip(jobs, shares, strict=True))
            status.print(
                f"Waiting for {len(jobs)} job(s), from {jobs[0].job_id} on. Logs: {logs}", sys.stderr
            )
            while waiting:
                time.sleep(_POLL_S)
                ended = [job for job in waiting if job.done()]
                for job in ended:
                    share = waiting.pop(job)
                    outcomes, early_end = _result_of(job, share, journal)
                    if early_end:
                        keep_logs = True
                    for task in share:
                        yield task, outcomes.get(task.index) or _not_reached(task, job, early_end)
    finally:
        for job in waiting:
            with suppress(OSError):
                job.cancel(check=False)
        if not keep_logs:
            shutil.rmtree(logs, ignore_errors=True)


def _shares(tasks: list[Task], n_jobs: int) -> list[list[Task]]:
    """Deal out the records, the largest first, each to the job that has the fewest bytes."""
    shares: list[list[Task]] = [[] for _ in range(min(n_jobs, len(tasks)))]
    # A heap of each job's bytes and number, with the lightest at its top.
    loads = [(0, number) for number in range(len(shares))]
    for task in sorted(tasks, key=lambda task: -task.size):
        load, number = loads[0]
        shares[number].append(task)
        heapq.heapreplace(loads, (load + task.size, number))
    return [sorted(share, key=lambda task: task.index) for share in shares]


def _submit(shares: list[list[Task]], destination: Destination, journal: Journal, logs: Path) -> list[Any]:
    """Submit a job for each share, and return them in that order."""
    first_task = shares[0][0]
    options = first_task.arguments.slurm_option
    cluster = dict(options).get("cluster", "slurm")
    parameters = submitit_parameters([(key, text) for key, text in options if key != "cluster"])
    if cluster not in ("slurm", "local"):
        raise UsageError(f"--slurm-option cluster is slurm or local, not '{cluster}'.")
    if cluster == "slurm" and not shutil.which("sbatch"):
        raise UsageError(
            "--slurm needs Slurm's sbatch, which is not on the PATH. Run the command on a login node, or try it "
            "here with --slurm-option cluster=local."
        )

    executor = submitit.AutoExecutor(folder=logs, cluster=cluster)
    # The random name of the logs keeps these jobs' journals apart from any other run's.
    run_name = logs.name.removeprefix(".")
    try:
        executor.update_parameters(**parameters)
        with executor.batch():
            jobs = [
                executor.submit(_run_share, share, destination, journal, f"{run_name}-{number}")
                for number, share in enumerate(shares)
            ]
    except (AssertionError, ValueError, RuntimeError) as error:
        raise EcgnetsError(f"The jobs were refused: {error} Check each --slurm-option.") from error
    return jobs


def _run_share(tasks: list[Task], destination: Destination, journal: Journal, name: str) -> _JobResult:
    """Analyse a share of the records inside its job, with the cores that the job was given."""
    journal.keep_apart(name)
    outcomes = journal.finished(tasks, only_own=True)  # before the job was requeued
    left = [task for task in tasks if task.index not in outcomes]
    work = run_here(left, destination, tasks[0].arguments.jobs, lambda *_: None)
    try:
        with stopping_on_signals(), closing(work):
            for task, outcome in work:
                journal.note(task, outcome)
                outcomes[task.index] = outcome
                print(outcome.error or f"{task.name}: done", flush=True)
                if outcome.is_bad_usage:
                    # Every other record would be refused alike.
                    return _JobResult({each.index: outcome for each in tasks})
    except OutOfTime:
        return _JobResult(outcomes, early_end="ran out of time")
    return _JobResult(outcomes)


def _result_of(job: Any, share: list[Task], journal: Journal) -> _JobResult:
    """Return what a job returned or, if it was killed, what it had noted in its journal."""
    if job.exception() is None:
        return _JobResult(*job.result())
    return _JobResult(journal.finished(share), how_it_ended(job))


def _not_reached(task: Task, job: Any, early_end: str) -> Outcome:
    return Outcome(
        error=f"{task.path}: not analysed, since job {job.job_id} {early_end}. See {job.paths.stderr}, and "
        "repeat the command with --skip-done, perhaps with a larger --slurm-option timeout_min or mem_gb."
    )
