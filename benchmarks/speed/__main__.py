"""Speed beside other libraries, in one run: ``make bench``."""

import argparse
import platform
from importlib import import_module
from importlib.metadata import version

import torch
from threadpoolctl import threadpool_limits

from benchmarks.speed.timing import OPTIONS, ROW_HEADINGS
from benchmarks.tables import print_headings, print_row
from ecgnets import _kernels

# Modules of this package. They are imported when chosen, since each peer takes seconds to import.
# These have `rows(device)`, which make one table together.
_BESIDE_PEERS = ("narx", "models", "signals", "sweep")
# These have `report(device)`, which prints a table of its own.
_ON_THEIR_OWN = ("length", "training")
_LIBRARIES = (
    "torch",
    "numpy",
    "scipy",
    "lightning",
    "scikit-learn",
    "scikit-fuzzy",
    "sysidentpy",
    "sleepecg",
    "torch-levenberg-marquardt",
)


def _arguments() -> argparse.Namespace:
    everything = _BESIDE_PEERS + _ON_THEIR_OWN
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--device", default="cpu", help="where our tensor code runs; the peers stay on the CPU"
    )
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument(
        "--cpu-time", action="store_true", help="for a shared machine; use it with OMP_NUM_THREADS=1"
    )
    parser.add_argument("--days", type=float, default=OPTIONS.days, help="of the longest recording")
    return parser.parse_args()


def _describe_machine(device: str) -> None:
    threads = torch.get_num_threads()
    print(f"{platform.machine()}, {threads} threads, device {device}, Python {platform.python_version()}")
    kernels = _kernels.library()
    if kernels:
        print(f"Compiled loops: {8 * kernels.vector_bytes()}-bit vectors")
    else:
        print("Compiled loops: none, so torch does all")
    print(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))


def main() -> None:
    arguments = _arguments()
    OPTIONS.cpu_time = arguments.cpu_time
    OPTIONS.days = arguments.days
    _describe_machine(arguments.device)

    beside_peers = [name for name in _BESIDE_PEERS if name in arguments.only]
    on_their_own = [name for name in _ON_THEIR_OWN if name in arguments.only]
    threads = torch.get_num_threads()
    if beside_peers:
        print()
        print_headings(*ROW_HEADINGS)
    for name in beside_peers + on_their_own:
        module = import_module(f"benchmarks.speed.{name}")
        # The limit reaches only the libraries that are loaded by now. The peers get as many threads as torch has.
        with threadpool_limits(threads):
            if name in on_their_own:
                module.report(arguments.device)
                continue
            for row in module.rows(arguments.device):
                print_row(*row.cells())


if __name__ == "__main__":
    main()
