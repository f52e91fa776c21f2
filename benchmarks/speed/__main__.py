"""Speed beside other libraries, in one run: ``make bench``."""

import argparse
import platform
from importlib import import_module
from importlib.metadata import version

import torch
from threadpoolctl import threadpool_limits

from benchmarks.speed.timing import OPTIONS, Row
from ecgnets import _kernels

# Each is a module `speed_<name>`. Those beside peers have `rows(device)`; the others print their own table.
_BESIDE_PEERS = ("narx", "models", "signals", "commands")
_ON_THEIR_OWN = ("length", "training")
_LIBRARIES = (
    "torch numpy scipy lightning scikit-learn scikit-fuzzy sysidentpy sleepecg torch-levenberg-marquardt"
)


def _line(row: Row) -> str:
    def ratio(speed_up: float) -> str:
        if row.target <= 1:
            return f"{1 / speed_up:.2g}× its time"
        return f"{speed_up:.0f}× faster" if speed_up >= 10 else f"{speed_up:.1f}× faster"

    speed_up = row.peer_seconds / row.seconds
    target = ratio(row.target) + ("" if speed_up >= row.target else ": **missed**")
    cells = (
        row.work,
        row.peer,
        f"{row.seconds:.3g} s",
        f"{row.peer_seconds:.3g} s",
        ratio(speed_up),
        target,
        row.note,
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", default="cpu", help="where our tensor code runs; the peers stay on the CPU"
    )
    parser.add_argument("--only", nargs="+", choices=_BESIDE_PEERS + _ON_THEIR_OWN)
    parser.add_argument(
        "--cpu-time", action="store_true", help="for a shared machine; use it with OMP_NUM_THREADS=1"
    )
    parser.add_argument(
        "--released", metavar="PYTHON", help="has an earlier ecgnets, to compare with on folders"
    )
    parser.add_argument("--resting-ecgs", type=int, default=OPTIONS.resting_ecgs, help="in those folders")
    parser.add_argument("--days", type=float, default=OPTIONS.days, help="of the longest recording")
    arguments = parser.parse_args()
    for name in vars(OPTIONS):
        setattr(OPTIONS, name, getattr(arguments, name))
    chosen = arguments.only or _BESIDE_PEERS + _ON_THEIR_OWN
    threads = torch.get_num_threads()
    print(
        f"{platform.machine()}, {threads} threads, device {arguments.device}, Python {platform.python_version()}"
    )
    kernels = _kernels.library()
    print(
        f"Compiled loops: {f'{8 * kernels.vector_bytes()}-bit vectors' if kernels else 'none, so torch does all'}"
    )
    print(", ".join(f"{name} {version(name)}" for name in _LIBRARIES.split()))
    if set(chosen) & set(_BESIDE_PEERS):
        print("\n| Work | Peer | Ours | Peer's | Ratio | Target | Notes |\n|---|---|---|---|---|---|---|")
    for name in (name for name in _BESIDE_PEERS + _ON_THEIR_OWN if name in chosen):
        module = import_module(f"benchmarks.speed.{name}")
        with threadpool_limits(threads):
            if name in _BESIDE_PEERS:
                print(*map(_line, module.rows(arguments.device)), sep="\n", flush=True)
            else:
                module.report(arguments.device)


if __name__ == "__main__":
    main()
