"""Time and peak memory of reading one lead as CSV, and of labelling its beats: python -m benchmarks.long_text"""

import tempfile
from pathlib import Path

from benchmarks.speed.processes import time_python
from ecgnets.simulate import simulate_ecg

FS = 360
BLOCK_S = 600
_READ = "import sys, ecgnets; ecgnets.read_recording(sys.argv[1])"


def write_long_csv(path: Path, hours: int) -> None:
    """Write ten simulated minutes over and over, beside a column of seconds."""
    cells = [f"{value:.3f}" for value in simulate_ecg(BLOCK_S, FS).signal]
    with path.open("w") as file:
        file.write("time_s,II (mV)\n")
        for first in range(0, hours * 3600 * FS, len(cells)):
            file.write("".join([f"{row / FS:.4f},{cell}\n" for row, cell in enumerate(cells, first)]))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for hours in (6, 24):
            write_long_csv(path, hours)
            runs = {"read": ("-c", _READ, path), "beats": ("-m", "ecgnets", "beats", path, "--out", folder)}
            for name, arguments in runs.items():
                seconds, peak = time_python(*arguments)
                print(f"{hours:2} h, {name}: {seconds:.1f} s, {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
