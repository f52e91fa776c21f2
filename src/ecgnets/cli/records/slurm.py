"""Spread records over Slurm jobs, through submitit. The jobs must see the same files as this process."""

import heapq
import shutil
import sys
import tempfile
import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import submitit

from ecgnets._slurm import OutOfTime, how_it_ended, stopping_on_signals, watching_the_queue
from ecgnets.cli.records.here import Destination, run_here, scratch_in
from ecgnets.cli.records.job import Outcome, Task
from ecgnets.cli.records.journal import Journal
from ecgnets.cli.records.slurm_options import submitit_parameters
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, UsageError

_POLL_S = 0.5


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
                for job in [job for job in waiting if job.done()]:
                    share = waiting.pop(job)
                    outcomes, early_end = _outcomes(job, share, journal)
                    keep_logs |= bool(early_end)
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
    loads = [(0, number) for number in range(len(shares))]
    for task in sorted(tasks, key=lambda task: -task.size):
        load, number = loads[0]
        shares[number].append(task)
        heapq.heapreplace(loads, (load + task.size, number))
    return [sorted(share, key=lambda task: task.index) for share in shares]


def _submit(shares: list[list[Task]], destination: Destination, journal: Journal, logs: Path) -> list[Any]:
    options = shares[0][0].arguments.slurm_option
    cluster = dict(options).get("cluster", "slurm")
    parameters = submitit_parameters([option for option in options if option[0] != "cluster"])
    if cluster not in ("slurm", "local"):
        raise UsageError(f"--slurm-option cluster is slurm or local, not '{cluster}'.")
    if cluster == "slurm" and not shutil.which("sbatch"):
        raise UsageError(
            "--slurm needs Slurm's sbatch, which is not on the PATH. Run the command on a login node, or try it "
            "here with --slurm-option cluster=local."
        )
    executor = submitit.AutoExecutor(folder=logs, cluster=cluster)
    try:
        executor.update_parameters(**parameters)
        with executor.batch():
            jobs = [
                executor.submit(_run_share, share, destination, journal, f"{logs.name[1:]}-{number}")
                for number, share in enumerate(shares)
            ]
    except (AssertionError, ValueError, RuntimeError) as error:
        raise EcgnetsError(f"The jobs were refused: {error} Check each --slurm-option.") from error
    return jobs


def _run_share(
    tasks: list[Task], destination: Destination, journal: Journal, name: str
) -> tuple[dict[int, Outcome], str]:
    """What a job does, with the cores that it was given. Returns the outcomes, and why it ended early."""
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
                    return dict.fromkeys((task.index for task in tasks), outcome), ""
    except OutOfTime:
        return outcomes, "ran out of time"
    return outcomes, ""


def _outcomes(job: Any, share: list[Task], journal: Journal) -> tuple[dict[int, Outcome], str]:
    """As `_run_share`. A job that was killed has noted the records that it finished."""
    return job.result() if job.exception() is None else (journal.finished(share), how_it_ended(job))


def _not_reached(task: Task, job: Any, early_end: str) -> Outcome:
    return Outcome(
        error=f"{task.path}: not analysed, since job {job.job_id} {early_end}. See {job.paths.stderr}, and "
        "repeat the command with --skip-done, perhaps with a larger --slurm-option timeout_min or mem_gb."
    )
