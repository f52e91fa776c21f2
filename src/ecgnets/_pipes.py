"""End a command quietly when the reader of its output has left, as in ``ecgnets info FOLDER | head -1``.

Python reports this as a `BrokenPipeError` from whichever ``print`` comes next. That is an `OSError`, so the code
around it would take it for a file that cannot be written, or for the failure of a record or a run. The standard
streams are therefore wrapped, and raise `ReaderLeft` in its place.

Letting SIGPIPE kill the process would leave scratch folders, workers and Slurm jobs behind. It would also end the
command when the pipe to a dead worker breaks.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO


class ReaderLeft(BaseException):
    """Nobody reads the output any more. Like `KeyboardInterrupt`, this passes every ``except Exception``."""


@contextmanager
def watching_for_closed_pipes() -> Iterator[None]:
    """Raise `ReaderLeft` when stdout or stderr turns out to be a closed pipe, at the latest on leaving."""
    # Python has None for a stream that was closed before it started.
    stdout: Any = _WatchedStream(sys.stdout) if sys.stdout else None
    stderr: Any = _WatchedStream(sys.stderr) if sys.stderr else None

    def flush() -> None:
        # Left to Python's own flush at its exit, a closed pipe would print "Exception ignored".
        if stdout:
            stdout.flush()

    with redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            yield
        except (SystemExit, ReaderLeft):
            # Text may still wait in stdout after --help, or when it was the pipe of stderr that closed.
            flush()
            raise
        flush()


class _WatchedStream:
    """Stands for a text stream in everything but its answer to a closed pipe."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except BrokenPipeError:
            self._stop()
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except BrokenPipeError:
            self._stop()

    def _stop(self) -> None:
        """Send all further text nowhere, so that cleaning up can still print, and end the command."""
        if threading.current_thread() is not threading.main_thread():
            # A thread, such as a progress bar's, cannot end the command. The main one's next write will.
            return
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, self._stream.fileno())
        os.close(nowhere)
        raise ReaderLeft from None
