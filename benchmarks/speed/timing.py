"""What the speed benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch

Result = TypeVar("Result")


@dataclass
class Options:
    """What the command line sets for all of them."""

    cpu_time: bool = False
    days: float = 14


OPTIONS = Options()


def now() -> float:
    """Return the seconds of the clock that was chosen."""
    return time.process_time() if OPTIONS.cpu_time else time.perf_counter()


ROW_HEADINGS = ("Work", "Peer", "Ours", "Peer's", "Ratio", "Notes")
# A smaller speed-up is given as a share of the peer's time.
_CLEAR_SPEED_UP = 2


@dataclass
class Row:
    """One piece of work beside its peer."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    note: str

    def cells(self) -> tuple[str, ...]:
        """Return the text under each of `ROW_HEADINGS`."""
        speed_up = self.peer_seconds / self.seconds
        if speed_up >= _CLEAR_SPEED_UP:
            ratio = f"{speed_up:.0f}× faster"
        else:
            ratio = f"{1 / speed_up:.2g}× its time"
        return self.work, self.peer, f"{self.seconds:.3g} s", f"{self.peer_seconds:.3g} s", ratio, self.note


def best_time(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """Return the shortest time of ``repeats`` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = now()
        result = work()
        if torch.accelerator.is_available():
            torch.accelerator.synchronize()
        times.append(now() - start)
    return min(times), result


def require(condition: object, problem: str) -> None:
    """Stop if ours and the peer did not reach the same answer: the times would then mean nothing."""
    if not condition:
        raise SystemExit(f"The answers differ: {problem}")
