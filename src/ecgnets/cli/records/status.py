"""Show the progress of long work: on one changing line in a terminal, and now and then in a log."""

import shutil
import sys
import time
from typing import Self, TextIO

from ecgnets.cli.records.job import Task

_TERMINAL_INTERVAL_S = 0.2
_LOG_INTERVAL_S = 15.0
_BAR_WIDTH = 20


class StatusLine:
    """Progress over records of these sizes. It stays out of the way of what is printed through it."""

    def __init__(self, sizes: list[int]) -> None:
        self._fractions = [0.0] * len(sizes)
        self._total = sum(sizes)
        self._done = 0.0
        self._is_terminal = sys.stderr.isatty()
        self._shown_at = time.monotonic()
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._erase()

    def update(self, task: Task, fraction: float) -> None:
        """Note that this share of a record is done."""
        fraction = min(max(fraction, 0.0), 1.0)
        self._done += (fraction - self._fractions[task.index]) * task.size
        self._fractions[task.index] = fraction
        interval = _TERMINAL_INTERVAL_S if self._is_terminal else _LOG_INTERVAL_S
        if time.monotonic() - self._shown_at < interval and not (self._is_terminal and not self._width):
            return
        self._shown_at = time.monotonic()
        share = self._done / self._total
        text = f"{share:4.0%}, {self._fractions.count(1.0)} of {len(self._fractions)} records done"
        if self._is_terminal:
            self._erase()
            line = f"[{'#' * round(share * _BAR_WIDTH):{_BAR_WIDTH}}] {text}"[
                : shutil.get_terminal_size().columns - 1
            ]
            print(line, end="", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            print(f"progress: {text.strip()}", file=sys.stderr, flush=True)

    def print(self, text: str, stream: TextIO) -> None:
        """Print text, also where the stream's encoding lacks the letters of a name."""
        self._erase()
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)

    def _erase(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
