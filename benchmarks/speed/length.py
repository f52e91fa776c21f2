"""Time and memory of the analyses as a recording grows."""

import tempfile
from pathlib import Path

from benchmarks.speed.processes import time_python, write_long_record
from benchmarks.speed.timing import OPTIONS


def report(device: str) -> None:
    print(f"\n`ecgnets --help`: {time_python('-m', 'ecgnets', '--help', repeats=5)[0]:.2f} s")
    print("\n| One lead at 360 Hz | `ecgnets beats` | `ecgnets st` |\n|---|---|---|")
    for name, hours in {
        "2.4 hours": 2.4,
        "24 hours": 24,
        f"{OPTIONS.days:g} days": 24 * OPTIONS.days,
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            record = write_long_record(Path(folder), hours)
            runs = [
                time_python("-m", "ecgnets", task, record, "--out", Path(folder, "out"))
                for task in ("beats", "st")
            ]
        print(
            f"| {name} |", " | ".join(f"{s:.1f} s, {peak / 1e9:.2f} GB" for s, peak in runs), "|", flush=True
        )
