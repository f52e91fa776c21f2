"""Analyse records in worker processes.

Each worker has a pipe of its own. It is sent a task, and answers with any number of floats, its progress, and
then with the outcome. A process pool would lose every record when one worker is killed, and could not be stopped
at once on Ctrl-C.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from ecgnets.cli.records.job import Outcome, ReportProgress, Task, attempt

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_in_workers(
    tasks: list[Task], n_workers: int, report: ReportProgress
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task's outcome as it arrives. Every worker has one thread and one record at a time."""
    workers = _Workers()
    waiting = deque(tasks)
    try:
        while waiting or workers.busy:
            while waiting and len(workers.busy) < n_workers:
                workers.assign(waiting.popleft())
            yield from workers.receive(report)
    finally:
        workers.kill()


class _Workers:
    """Worker processes, which start as they are needed. Each is known by our end of its pipe."""

    def __init__(self) -> None:
        self.busy: dict[Any, Task] = {}
        self._idle: list[Any] = []
        self._processes: list[BaseProcess] = []

    def assign(self, task: Task) -> None:
        """Send a task to an idle worker, or else to a new one."""
        connection = self._idle.pop() if self._idle else self._start()
        self.busy[connection] = task
        with suppress(ConnectionError):  # `receive` notices a dead worker
            connection.send(task)

    def receive(self, report: ReportProgress) -> Iterator[tuple[Task, Outcome]]:
        """Wait for messages. Report those of progress, and yield the outcomes."""
        ready: list[Any] = wait(list(self.busy))
        for connection in ready:
            task = self.busy[connection]
            try:
                message = connection.recv()
            except (EOFError, OSError):
                del self.busy[connection]
                cause = "its process was ended, perhaps for lack of memory. Try again with --jobs 1."
                yield task, Outcome(error=f"{task.path}: {cause}")
                continue

            if isinstance(message, Outcome):
                del self.busy[connection]
                self._idle.append(connection)
                yield task, message
            else:
                report(task, message)

    def kill(self) -> None:
        """End all workers at once, and wait until they are gone."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()

    def _start(self) -> Any:
        """Start a worker, and return our end of its pipe."""
        # Forking a process in which torch has started threads can hang.
        context = multiprocessing.get_context("spawn")
        our_end, its_end = context.Pipe()
        # Our copy of its end is closed, so that its death shows as the end of the pipe.
        with _inherited_by_workers(), its_end:
            process = context.Process(target=_serve, args=(its_end,), daemon=True)
            process.start()
            self._processes.append(process)
        return our_end


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Give new processes one thread, and leave Ctrl-C to this one, even while they are still starting."""
    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Only the main thread may set a signal's handler.
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _serve(connection: Connection) -> None:
    """Analyse the tasks that come down the pipe, until it closes. This is all that a worker does."""

    def report(task: Task, fraction: float) -> None:
        connection.send(float(fraction))

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        while True:
            task = connection.recv()
            connection.send(attempt(task, report))
