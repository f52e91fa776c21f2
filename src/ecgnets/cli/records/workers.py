"""Analyse records in worker processes.

A process pool would lose every record when one worker is killed, and could not be stopped at once on Ctrl-C.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from ecgnets.cli.records.job import Outcome, ReportProgress, Task, attempt

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_in_workers(
    tasks: list[Task], n_workers: int, report: ReportProgress
) -> Iterator[tuple[Task, Outcome]]:
    """Yield each task's outcome as it arrives. Every worker has one thread and one record at a time."""
    # Forking a process in which torch has started threads can hang.
    context = multiprocessing.get_context("spawn")
    waiting = tasks[::-1]
    processes = []
    idle: list[Any] = []
    busy: dict[Any, Task] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < n_workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    with _inherited_by_workers(), theirs:
                        process = context.Process(target=_serve, args=(theirs,), daemon=True)
                        process.start()
                        processes.append(process)
                    idle.append(ours)
                connection = idle.pop()
                busy[connection] = waiting.pop()
                with suppress(ConnectionError):  # a dead worker is noticed below
                    connection.send(busy[connection])
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                task = busy[connection]
                try:
                    message = connection.recv()
                except (EOFError, OSError):
                    cause = "its process was ended, perhaps for lack of memory. Try again with --jobs 1."
                    del busy[connection]
                    yield task, Outcome(error=f"{task.path}: {cause}")
                    continue
                if isinstance(message, Outcome):
                    del busy[connection]
                    idle.append(connection)
                    yield task, message
                else:
                    report(task, message)
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.join()


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Give new processes one thread, and leave Ctrl-C to this one, even while they are still starting."""
    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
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
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt(connection.recv(), lambda _, fraction: connection.send(float(fraction))))
