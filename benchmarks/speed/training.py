"""The time of an epoch: in a plain loop, through Lightning, and on two processes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import Callback

from benchmarks.speed.timing import best_time
from benchmarks.tables import print_headings, print_row
from ecgnets.nn import NEBF
from ecgnets.optim import HybridLearning, Objective
from ecgnets.training.data import Samples
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.loaders import one_batch
from ecgnets.training.module import NetworkModule
from ecgnets.training.supervised import SupervisedTask


class _Size(NamedTuple):
    beats: int
    features: int
    units: int
    epochs: int


# The first is the size of experiment=nebf_paper.
_SIZES = [
    _Size(800, 10, 8, epochs=400),
    _Size(10_000, 25, 32, epochs=100),
    _Size(100_000, 25, 32, epochs=20),
    _Size(1_000_000, 25, 32, epochs=5),
]
_CLASSES = 4


class _Stopwatch(Callback):
    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_epoch_start(self, *_: Any) -> None:
        self.times.append(time.perf_counter())


def _problem(size: _Size) -> tuple[NEBF, Samples]:
    """Return a network, and random features whose class is the largest of the first few."""
    torch.manual_seed(0)
    inputs = torch.randn(size.beats, size.features, dtype=torch.float64)
    network = NEBF(size.features, size.units, _CLASSES).double()
    return network, Samples(inputs, inputs[:, :_CLASSES].argmax(1))


def _plain_epoch_s(size: _Size, device: str) -> float:
    network, samples = _problem(size)
    objective = Objective(network.to(device), samples.inputs.to(device), samples.targets.to(device))
    optimizer = HybridLearning(network.parameters())
    optimizer.step(objective)  # a warm-up
    seconds, _ = best_time(lambda: [optimizer.step(objective) for _ in range(size.epochs)], repeats=1)
    return seconds / size.epochs


def _lightning_epoch_s(size: _Size, device: str, processes: int) -> float:
    """Time an epoch with everything that a run has but validation: TensorBoard, progress and checkpoints."""
    network, samples = _problem(size)
    overrides = [
        f"trainer.accelerator={torch.device(device).type}",
        f"trainer.devices={processes}",
        # One more to warm up, and one whose start ends the last that is timed.
        f"trainer.max_epochs={size.epochs + 2}",
    ]
    stopwatch = _Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        task = SupervisedTask(compose_config(overrides), Path(folder))
        trainer: Any = task.prepare()
        trainer.callbacks.insert(0, stopwatch)
        task.run_trainer(trainer, NetworkModule(network, HybridLearning), one_batch(samples, trainer))
    return float(np.diff(stopwatch.times[1:]).mean())


def _in_new_processes(device: str, processes: int) -> list[float]:
    """Run this file as a program, and return the epoch's seconds that it prints for each size."""
    command = [sys.executable]
    if processes > 1:
        command += ["-m", "torch.distributed.run", "--master-addr=127.0.0.1", f"--nproc-per-node={processes}"]
    command += ["-m", __name__, device, str(processes)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def report(device: str) -> None:
    columns = {
        "Plain loop": [_plain_epoch_s(size, device) for size in _SIZES],
        "Lightning": _in_new_processes(device, 1),
    }
    if device == "cpu" or torch.accelerator.device_count() > 1:
        columns["Lightning, 2 processes"] = _in_new_processes(device, 2)

    print()
    print_headings("Epoch of hybrid learning, float64", *columns)
    for row, size in enumerate(_SIZES):
        times = [f"{1000 * seconds[row]:.1f} ms" for seconds in columns.values()]
        print_row(f"{size.beats:,} × {size.features}, {size.units} units", *times)


if __name__ == "__main__":
    measured = [_lightning_epoch_s(size, device=sys.argv[1], processes=int(sys.argv[2])) for size in _SIZES]
    if not torch.distributed.is_initialized() or torch.distributed.get_rank() == 0:
        print(*measured)
