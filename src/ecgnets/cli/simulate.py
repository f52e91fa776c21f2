"""``ecgnets simulate``: a recording to try each analysis on."""

import argparse
from pathlib import Path

from ecgnets.errors import UsageError

_SECONDS = {"beats": 300, "st": 600, "aiqp": 180}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "kind",
        choices=list(_SECONDS),
        help="one lead with ectopic beats, one with an ST episode, or Frank leads with abnormal potentials",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the CSV file to write")
    parser.add_argument("--seed", type=int, default=0, help="draws the patient (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ecgnets._files import written_whole
    from ecgnets.simulate import simulate_ecg, simulate_frank, simulate_st_episode

    kind = arguments.kind
    path = arguments.out
    seed = arguments.seed
    title = "Simulated by ecgnets"
    if seed < 0 or path.suffix.lower() != ".csv":
        raise UsageError("--out must name a .csv file, and --seed cannot be negative.")
    if path.exists() and (path.is_dir() or not _starts_with(path, title)):
        raise UsageError(f"{path}: exists, and is not a simulated recording. Choose another --out.")
    if kind == "aiqp":
        frank = simulate_frank(_SECONDS[kind], seed=seed, late_uv=12, aiqp_uv=15)
        signal = frank.signal
        fs = frank.fs
        leads = ["vx", "vy", "vz"]
    else:
        ecg = (
            simulate_ecg(_SECONDS[kind], seed=seed)
            if kind == "beats"
            else simulate_st_episode(_SECONDS[kind], seed=seed)
        )
        signal = ecg.signal
        fs = ecg.fs
        leads = ["II"]
    header = f"{title}\nSample Rate,{fs:g} hertz\n" + ",".join(f"{lead} (uV)" for lead in leads)
    with written_whole(path) as draft:
        np.savetxt(draft, 1000 * signal, fmt="%.1f", delimiter=",", header=header, comments="")
    print(f"Simulated {_SECONDS[kind]} s at {fs:g} Hz: {path}")
    return 0


def _starts_with(path: Path, title: str) -> bool:
    with path.open("rb") as file:
        return file.read(len(title)) == title.encode()
