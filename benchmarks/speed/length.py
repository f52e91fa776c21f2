"""Time and memory of the commands, with their figures, on long recordings."""

import tempfile
from pathlib import Path

from benchmarks.speed.processes import FS, time_python, write_long_csv, write_long_record
from benchmarks.speed.timing import OPTIONS
from benchmarks.tables import print_headings, print_row

_COMMANDS = ("beats", "st", "report")


def report(device: str) -> None:
    recordings = {
        "24 hours, WFDB": (write_long_record, 24),
        "24 hours, CSV (simulated)": (write_long_csv, 24),
        f"{OPTIONS.days:g} days, WFDB": (write_long_record, 24 * OPTIONS.days),
    }
    print()
    print_headings(f"One lead at {FS} Hz", *(f"`ecgnets {command}`" for command in _COMMANDS))
    for name, (write, hours) in recordings.items():
        with tempfile.TemporaryDirectory() as folder:
            record = write(Path(folder), hours)
            flags = ["--out", str(Path(folder, "out")), "--device", device]
            costs = [time_python("-m", "ecgnets", command, record, *flags) for command in _COMMANDS]
        print_row(name, *map(str, costs))
