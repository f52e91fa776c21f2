"""Use the cores that this process may use."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Count the cores. Under Slurm, ``taskset`` or a container's quota, they are fewer than the machine has."""
    limits = [_visible_cores(), *_cpu_quotas()]
    # A cluster need not bind a job to the cores that it grants.
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if granted.isdecimal():
        limits.append(int(granted))
    return max(min(limits), 1)


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cpu_quotas() -> Iterator[int]:
    """Yield, in cores, the quota of each of Linux's control groups that this process is within."""
    try:
        entries = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in entries:
        if not controllers:  # version 2
            root = _CGROUPS
            files = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root = _CGROUPS / "cpu"
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            cores = _quota_in([root / folder / name for name in files])
            if cores:
                yield cores


def _quota_in(files: list[Path]) -> int | None:
    """Read a group's processor time and its period, which stand in one file or in two. None if there is no limit."""
    try:
        words = " ".join(file.read_text() for file in files).split()
        quota, period = map(int, words)
    except (OSError, ValueError):  # no such group here, or "max"
        return None
    return math.ceil(quota / period) if quota > 0 else None


def allowed_threads() -> int:
    """Count the threads to use. As for torch and NumPy, ``OMP_NUM_THREADS`` keeps parallel jobs to a core each."""
    threads = os.environ.get("OMP_NUM_THREADS", "")
    return int(threads) if threads.isdecimal() and int(threads) else usable_cores()


def map_in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """Yield the results in order. This thread draws the items, and only one ahead, which bounds the memory."""
    if threads < 2:
        yield from map(function, items)
        return
    # Between its products BLAS keeps its own threads spinning, on the cores that these need.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
