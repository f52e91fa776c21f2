"""What the speed benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import torch

Result = TypeVar("Result")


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
    """Return the shortest wall time of ``repeats`` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        if torch.accelerator.is_available():
            torch.accelerator.synchronize()
        times.append(time.perf_counter() - start)
    return min(times), result


def require(condition: object, problem: str) -> None:
    """Stop if ours and the peer did not reach the same answer: the times would then mean nothing."""
    if not condition:
        raise SystemExit(f"The answers differ: {problem}")
