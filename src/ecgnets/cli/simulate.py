"""``ecgnets simulate``: a recording to try each analysis on."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ecgnets.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

# The length of each kind of recording.
_SECONDS = {"beats": 300, "st": 600, "aiqp": 180}
# The file's first line. Only a file that begins so is ever replaced.
_TITLE = "Simulated by ecgnets"


class _Simulated(NamedTuple):
    signal_mv: "np.ndarray"
    fs: float
    lead_names: list[str]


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

    path = arguments.out
    if arguments.seed < 0 or path.suffix.lower() != ".csv":
        raise UsageError("--out must name a .csv file, and --seed cannot be negative.")
    if path.exists() and not _is_simulated(path):
        raise UsageError(f"{path}: exists, and is not a simulated recording. Choose another --out.")

    signal_mv, fs, lead_names = _simulate(arguments.kind, arguments.seed)
    columns = ",".join(f"{name} (uV)" for name in lead_names)
    header = f"{_TITLE}\nSample Rate,{fs:g} hertz\n{columns}"
    with written_whole(path) as draft:
        np.savetxt(draft, 1000 * signal_mv, fmt="%.1f", delimiter=",", header=header, comments="")
    print(f"Simulated {_SECONDS[arguments.kind]} s at {fs:g} Hz: {path}")
    return 0


def _simulate(kind: str, seed: int) -> _Simulated:
    from ecgnets.simulate import simulate_ecg, simulate_frank, simulate_st_episode

    seconds = _SECONDS[kind]
    if kind == "aiqp":
        frank = simulate_frank(seconds, seed=seed, late_uv=12, aiqp_uv=15)
        return _Simulated(frank.signal, frank.fs, ["vx", "vy", "vz"])
    ecg = simulate_ecg(seconds, seed=seed) if kind == "beats" else simulate_st_episode(seconds, seed=seed)
    return _Simulated(ecg.signal, ecg.fs, ["II"])


def _is_simulated(path: Path) -> bool:
    """Tell whether this command wrote the file."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(len(_TITLE)) == _TITLE.encode()
