"""What submitit needs in order to follow a job through suspension, requeueing, time limits and kills."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from submitit import JobEnvironment, SlurmJob
from submitit.core.core import InfoWatcher
from submitit.core.utils import UncompletedJobError

# Slurm has many states from which a job may yet run, and few that are final.
_ENDED = (
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED",
    "TIMEOUT",
)  # fmt: skip
# Our own state, for a job that has left the queue without showing how it ended.
_FORGOTTEN = "ENDED"
_LONGEST_POLL_S = 30
# A preemption sends SIGTERM together with the signal on which submitit requeues the job.
_WAIT_FOR_SECOND_SIGNAL_S = 2
_EXIT_ON_SIGTERM = 128 + signal.SIGTERM


class OutOfTime(BaseException):
    """The job is at its time limit, and will not be requeued. No handler of ordinary errors may catch this."""


class _Stopped(BaseException):
    """Lightning would take a SystemExit for its own."""


class _QueueWatcher(InfoWatcher):
    """Asks squeue. submitit asks sacct, which many clusters lack, and takes a suspended job for dead."""

    def __init__(self) -> None:
        super().__init__(delay_s=_LONGEST_POLL_S)
        self._states: dict[str, str] = {}
        self._ended_twice: set[str] = set()

    def get_state(self, job_id: str, mode: str = "standard") -> str:
        self.update_if_long_enough(mode)
        return self._states.get(job_id, "UNKNOWN")

    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        self.update_if_long_enough(mode)
        return job_id in self._ended_twice

    def update(self) -> None:
        self._last_status_check = time.time()
        listed = _queue()
        if listed is None:
            return
        # On its way back into the queue a job passes through a state such as NODE_FAIL, so look twice.
        ended_before = self._ended()
        for job_id in self._registered:
            if job_id in listed:
                self._states[job_id] = listed[job_id]
            elif job_id not in ended_before:
                self._states[job_id] = _FORGOTTEN
        self._ended_twice = ended_before & self._ended()

    def _ended(self) -> set[str]:
        return {job_id for job_id, state in self._states.items() if state in (*_ENDED, _FORGOTTEN)}


def _queue() -> dict[str, str] | None:
    """Return the state of each of this user's jobs, or None while the controller does not answer."""
    command = ["squeue", "--noheader", "--all", "--array", "--states=all", f"--user={os.getuid()}"]
    # A user's own defaults, such as SQUEUE_PARTITION, would hide jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    done = subprocess.run([*command, "--format=%i %T"], env=environment, capture_output=True, text=True)
    if done.returncode:
        return None
    rows = map(str.split, done.stdout.splitlines())
    return {row[0]: row[1] for row in rows if len(row) == 2}


@contextmanager
def watching_the_queue() -> Iterator[None]:
    """Follow with squeue the Slurm jobs that are submitted within this block."""
    # submitit keeps one watcher for all jobs, as an attribute of their class.
    usual_watcher = SlurmJob.watcher
    SlurmJob.watcher = _QueueWatcher()  # type: ignore[assignment]
    try:
        yield
    finally:
        SlurmJob.watcher = usual_watcher


def how_it_ended(job: Any) -> str:
    """Say what became of a job that has left no result."""
    causes = {
        "TIMEOUT": "ran out of time",
        "OUT_OF_MEMORY": "ran out of memory",
        "CANCELLED": "was cancelled",
    }
    return causes.get(job.state, "was killed, perhaps for lack of time or memory")


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Within a job: leave no result if it is preempted or cancelled, since a result tells that it is over.

    Raises:
        OutOfTime: at the time limit, unless submitit requeues the job.
    """
    warning_signal = getattr(signal, f"SIG{JobEnvironment.USR_SIG}")
    requeue: Any = signal.getsignal(warning_signal)

    def on_warning(*arguments: Any) -> None:
        try:
            requeue(*arguments)
        except UncompletedJobError:
            raise OutOfTime from None
        except SystemExit:
            raise _Stopped from None

    def on_sigterm(*_: Any) -> None:
        time.sleep(_WAIT_FOR_SECOND_SIGNAL_S)
        raise _Stopped

    signal.signal(warning_signal, on_warning)
    usual_sigterm = signal.signal(signal.SIGTERM, on_sigterm)
    try:
        yield
    except _Stopped:
        raise SystemExit(_EXIT_ON_SIGTERM) from None
    finally:
        signal.signal(warning_signal, requeue)
        signal.signal(signal.SIGTERM, usual_sigterm)
