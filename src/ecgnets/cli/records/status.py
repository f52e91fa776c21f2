"""Show the progress of long work: on one changing line in a terminal, and now and then in a log."""

import shutil
import sys
import time
from typing import Self, TextIO

from ecgnets.cli.records.job import Task

# The bar in a terminal is drawn at most this often.
_TERMINAL_INTERVAL_S = 0.2
# A log gets a line at most this often.
_LOG_INTERVAL_S = 15.0
_BAR_WIDTH = 20


class StatusLine:
    """Progress over records of these sizes. It stays out of the way of what is printed through it."""

    def __init__(self, sizes: list[int]) -> None:
        self._fractions = [0.0] * len(sizes)
        self._total_bytes = sum(sizes)
        self._done_bytes = 0.0
        self._is_terminal = sys.stderr.isatty()
        self._shown_at = time.monotonic()
        # The length of the line in the terminal, or 0 while none is shown.
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._erase()

    def update(self, task: Task, fraction: float) -> None:
        """Note that this share of a record is done."""
        fraction = min(max(fraction, 0.0), 1.0)
        self._done_bytes += (fraction - self._fractions[task.index]) * task.size
        self._fractions[task.index] = fraction
        if self._is_due():
            self._show()

    def print(self, text: str, stream: TextIO) -> None:
        """Print text, also where the stream's encoding lacks the letters of a name."""
        self._erase()
        encoding = stream.encoding or "utf-8"
        printable = text.encode(encoding, "backslashreplace").decode(encoding)
        print(printable, file=stream, flush=True)

    def _is_due(self) -> bool:
        """Tell whether to show the progress now. A bar that was erased comes back at once."""
        waited_s = time.monotonic() - self._shown_at
        if self._is_terminal:
            return not self._width or waited_s >= _TERMINAL_INTERVAL_S
        return waited_s >= _LOG_INTERVAL_S

    def _show(self) -> None:
        self._shown_at = time.monotonic()
        share = self._done_bytes / self._total_bytes
        text = f"{share:4.0%}, {self._fractions.count(1.0)} of {len(self._fractions)} records done"
        if not self._is_terminal:
            print(f"progress: {text.strip()}", file=sys.stderr, flush=True)
            return

        bar = "#" * round(share * _BAR_WIDTH)
        # A line that wrapped could not be erased.
        room = shutil.get_terminal_size().columns - 1
        line = f"[{bar:{_BAR_WIDTH}}] {text}"[:room]
        self._erase()
        print(line, end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def _erase(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
