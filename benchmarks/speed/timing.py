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
    released: str | None = None
    resting_ecgs: int = 1000
    days: float = 10


OPTIONS = Options()


def now() -> float:
    """Return the seconds of the clock that was chosen."""
    return time.process_time() if OPTIONS.cpu_time else time.perf_counter()


@dataclass
class Row:
    """One piece of work beside its peer. ``target`` is the least speed-up; 1/3 means at most 3× slower."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float
    note: str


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
