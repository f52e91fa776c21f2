"""Spread records over Slurm jobs, through submitit. The jobs must see the same files as this process."""

import heapq
import inspect
import shutil
import sys
import tempfile
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ecgnets.cli.records.here import Destination, run_here, scratch_in
from ecgnets.cli.records.job import Outcome, Task
from ecgnets.cli.records.journal import Journal
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, UsageError, suggest

# submitit's own default is five minutes.
_DEFAULTS = {"name": "ecgnets", "timeout_min": 240}
# submitit wants every other option with the prefix slurm_.
_COMMON_OPTIONS = ("name", "timeout_min", "mem_gb", "cpus_per_task", "gpus_per_node")
# Several tasks in a job would each analyse all of its records.
_ONE_TASK = ("nodes", "tasks_per_node", "ntasks_per_node")
_POLL_S = 0.5


def run_on_slurm(
    tasks: list[Task], destination: Destination, journal: Journal, status: StatusLine
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each task's outcome when its job ends. The jobs' logs stay only if one of them was cut short."""
    arguments = tasks[0].arguments
    scratch_in(destination.out).cleanup()  # refuses a bad --out before any job waits in a queue
    logs = Path(tempfile.mkdtemp(dir=destination.out, prefix=".slurm-"))
    waiting: dict[Any, list[Task]] = {}
    keep_logs = False
    try:
        shares = _shares(tasks, arguments.slurm)
        jobs = _submit(shares, destination, journal, logs, dict(arguments.slurm_option))
        waiting = dict(zip(jobs, shares, strict=True))
        status.print(f"Waiting for {len(jobs)} job(s), from {jobs[0].job_id} on. Logs: {logs}", sys.stderr)
        while waiting:
            time.sleep(_POLL_S)
            for job in [job for job in waiting if job.done()]:
                share = waiting.pop(job)
                if job.exception() is None:
                    by_index = {task.index: task for task in share}
                    yield from ((by_index[index], outcome) for index, outcome in job.result())
                else:
                    keep_logs = True
                    yield from _salvage(share, journal, job)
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


def _submit(
    shares: list[list[Task]], destination: Destination, journal: Journal, logs: Path, options: dict[str, Any]
) -> list[Any]:
    try:
        import submitit
        from submitit.slurm.slurm import _make_sbatch_string
    except ImportError as error:
        raise EcgnetsError(
            "--slurm takes submitit, which is not installed. In the project's folder, run: pip install '.[sweeps]'"
        ) from error
    cluster = options.pop("cluster", "slurm")
    known = {*_COMMON_OPTIONS, *inspect.signature(_make_sbatch_string).parameters} - {
        "command",
        "folder",
        *_ONE_TASK,
    }
    for key in options.keys() - known:
        raise UsageError(f"--slurm-option cannot set '{key}'. {suggest(key, sorted(known))}")
    if cluster not in ("slurm", "local"):
        raise UsageError(f"--slurm-option cluster is slurm or local, not '{cluster}'.")
    if cluster == "slurm" and not shutil.which("sbatch"):
        raise UsageError(
            "--slurm needs Slurm's sbatch, which is not on the PATH. Run the command on a login node, or try it "
            "here with --slurm-option cluster=local."
        )
    executor = submitit.AutoExecutor(folder=logs, cluster=cluster)
    named = {key if key in _COMMON_OPTIONS else f"slurm_{key}": value for key, value in options.items()}
    try:
        executor.update_parameters(**(_DEFAULTS | named))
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
) -> list[tuple[int, Outcome]]:
    """What a job does, with the cores that it was given."""
    journal.keep_apart(name)
    outcomes = []
    with closing(run_here(tasks, destination, tasks[0].arguments.jobs, lambda *_: None)) as work:
        for task, outcome in work:
            journal.note(task, outcome)
            outcomes.append((task.index, outcome))
            print(outcome.error or f"{task.name}: done", flush=True)
            if outcome.is_bad_usage:
                break
    return outcomes


def _salvage(share: list[Task], journal: Journal, job: Any) -> Iterator[tuple[Task, Outcome]]:
    """A job that ran out of time or memory has noted the records that it finished."""
    finished = journal.finished(share)
    for task in share:
        message = (
            f"{task.path}: job {job.job_id} ended without a result for it, perhaps for lack of time or memory. "
            f"See {job.paths.stderr}, and repeat the command with --skip-done."
        )
        yield task, finished.get(task.index) or Outcome(error=message)
