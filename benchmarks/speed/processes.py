"""Recordings of any length, and whole processes timed on them."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import OPTIONS
from ecgnets.datamodules.beat_records import find_records

# Linux counts the memory of the process that started another towards that one's peak, so a small one does.
_WATCHER = """
import resource, subprocess, sys
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def write_long_record(folder: Path, hours: float) -> Path:
    """Join the records of DS1 end to end, over and over: one lead at 360 Hz, in WFDB format 16."""
    joined = np.concatenate(
        [np.round(200 * record.lead[:]).astype("<i2") for record in find_records(["DS1"])]
    )
    length = round(hours * 3600 * 360)
    path = folder / "long"
    with path.with_suffix(".dat").open("wb") as file:
        file.writelines(joined[: length - start].tobytes() for start in range(0, length, len(joined)))
    path.with_suffix(".hea").write_text(f"long 1 360 {length}\nlong.dat 16 200/mV 16 0 0 0 0 MLII\n")
    return path


def time_python(
    *arguments: str | os.PathLike[str], repeats: int = 1, python: str | None = None
) -> tuple[float, int]:
    """Return the shortest time of a new Python process, and its peak memory in bytes."""
    measured = []
    for _ in range(repeats):
        start = time.perf_counter()
        command = [sys.executable, "-c", _WATCHER, python or sys.executable, *arguments]
        cpu_s, peak = subprocess.check_output(command).split()
        measured.append((float(cpu_s) if OPTIONS.cpu_time else time.perf_counter() - start, int(peak)))
    return min(measured)
