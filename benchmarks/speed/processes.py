"""Time whole processes, and write the long recordings on which to do it."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.speed.timing import OPTIONS
from ecgnets.datamodules.beat_records import find_records
from ecgnets.simulate import simulate_ecg

# Those of mitdb.
FS = 360
_COUNTS_PER_MV = 200
_SIMULATED_S = 600

# Linux counts the memory of the process that started another towards that one's peak, so a small one does.
_WATCHER = """
import resource, subprocess, sys
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


class Cost(NamedTuple):
    """What a process took. The least of several is the quickest."""

    seconds: float
    peak_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_gb:.2f} GB"


def time_python(*arguments: str | os.PathLike[str]) -> Cost:
    """Run a new Python process with these arguments."""
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", _WATCHER, sys.executable, *arguments])
    wall_s = time.perf_counter() - start
    cpu_s, peak_bytes = output.split()
    return Cost(float(cpu_s) if OPTIONS.cpu_time else wall_s, int(peak_bytes) / 1e9)


def write_long_record(folder: Path, hours: float) -> Path:
    """Join the records of DS1 end to end, over and over: one lead in WFDB format 16."""
    leads_mv = [record.lead[:] for record in find_records(["DS1"])]
    counts = np.round(_COUNTS_PER_MV * np.concatenate(leads_mv)).astype("<i2")
    length = round(hours * 3600 * FS)

    path = folder / "long"
    with path.with_suffix(".dat").open("wb") as file:
        for start in range(0, length, len(counts)):
            file.write(counts[: length - start].tobytes())
    header = f"long 1 {FS} {length}\nlong.dat 16 {_COUNTS_PER_MV}/mV 16 0 0 0 0 MLII\n"
    path.with_suffix(".hea").write_text(header)
    return path


def write_long_csv(folder: Path, hours: float) -> Path:
    """Write ten simulated minutes over and over, beside a column of seconds."""
    cells = [f"{value:.3f}" for value in simulate_ecg(_SIMULATED_S, FS).signal]
    path = folder / "long.csv"
    with path.open("w") as file:
        file.write("time_s,II (mV)\n")
        for first in range(0, round(hours * 3600 * FS), len(cells)):
            lines = [f"{row / FS:.4f},{cell}\n" for row, cell in enumerate(cells, first)]
            file.write("".join(lines))
    return path
