"""The time of an epoch: in a plain loop, through Lightning, and on two processes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback

from benchmarks.speed.timing import best_time
from ecgnets.nn import NEBF
from ecgnets.optim import HybridLearning, Objective
from ecgnets.training.data import Samples
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.loaders import one_batch
from ecgnets.training.module import NetworkModule
from ecgnets.training.supervised import SupervisedTask

# Beats, features, units and epochs. The first is the size of experiment=nebf_paper.
_SIZES = [(800, 10, 8, 400), (10_000, 25, 32, 100), (100_000, 25, 32, 20), (1_000_000, 25, 32, 5)]


class _Stopwatch(Callback):
    def __init__(self) -> None:
        self.times: list[float] = []

    def on_train_epoch_start(self, *_: Any) -> None:
        self.times.append(time.perf_counter())


def _problem(beats: int, features: int, units: int) -> tuple[NEBF, Samples]:
    torch.manual_seed(0)
    inputs = torch.randn(beats, features, dtype=torch.float64)
    return NEBF(features, units, 4).double(), Samples(inputs, inputs[:, :4].argmax(1))


def _plain_epoch(beats: int, features: int, units: int, epochs: int, device: str) -> float:
    network, samples = _problem(beats, features, units)
    objective = Objective(network.to(device), samples.inputs.to(device), samples.targets.to(device))
    optimizer = HybridLearning(network.parameters())
    optimizer.step(objective)
    return best_time(lambda: [optimizer.step(objective) for _ in range(epochs)], 1)[0] / epochs


def _lightning_epochs(device: str, processes: int) -> list[float]:
    """With everything that a run has but validation: TensorBoard, progress and checkpoints."""
    seconds = []
    for beats, features, units, epochs in _SIZES:
        network, samples = _problem(beats, features, units)
        settings = [
            f"accelerator={torch.device(device).type}",
            f"devices={processes}",
            f"max_epochs={epochs + 2}",
        ]
        config = compose_config([f"trainer.{setting}" for setting in settings])
        stopwatch = _Stopwatch()
        with tempfile.TemporaryDirectory() as folder:
            task = SupervisedTask(config, Path(folder))
            trainer: Any = task.prepare()
            trainer.callbacks.insert(0, stopwatch)
            task.run_trainer(trainer, NetworkModule(network, HybridLearning), one_batch(samples, trainer))
        seconds.append(float(np.diff(stopwatch.times[1:]).mean()))
    return seconds


def _in_processes(device: str, processes: int) -> list[float]:
    launch = ["-m", "torch.distributed.run", "--master-addr=127.0.0.1", f"--nproc-per-node={processes}"]
    command = [sys.executable, *(launch if processes > 1 else []), "-m", __name__, device, str(processes)]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def report(device: str) -> None:
    plain = [_plain_epoch(*size, device) for size in _SIZES]
    columns = {"Plain loop": plain, "Lightning": _in_processes(device, 1)}
    if device == "cpu" or torch.accelerator.device_count() > 1:
        columns["Lightning, 2 processes"] = _in_processes(device, 2)
    print(
        "\n| Epoch of hybrid learning, float64 |",
        " | ".join(columns),
        "|\n|---" + "|---" * len(columns) + "|",
    )
    for (beats, features, units, _), *seconds in zip(_SIZES, *columns.values(), strict=True):
        print(
            f"| {beats:,} × {features}, {units} units |",
            " | ".join(f"{1000 * s:.1f} ms" for s in seconds),
            "|",
        )


if __name__ == "__main__":
    measured = _lightning_epochs(sys.argv[1], int(sys.argv[2]))
    if not torch.distributed.is_initialized() or torch.distributed.get_rank() == 0:
        print(*measured)
