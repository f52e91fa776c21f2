"""What a training step asks of a device: copies to it, waits for it, and operations on it. For docs/scaling.md.

    python -m benchmarks.device_steps [EXPERIMENT ...]
    python -m benchmarks.device_steps --compile

The first counts on the stand-in device of the tests, which is no GPU. The second counts the operations of `holter`
under ``compile=true``. That is on the CPU, since the compiler has no code for the stand-in, and takes some minutes.

Both start a real training with one more callback, which counts a few steps and then ends the run.
"""

import argparse
import contextlib
import io
import tempfile
import warnings
from collections import Counter
from typing import Any
from unittest.mock import patch

import torch
from lightning import Callback, Trainer
from torch._inductor import metrics

from benchmarks.tables import print_headings, print_row
from ecgnets.datamodules.holter import loader
from ecgnets.training import train
from ecgnets.training.rehearsal import Rehearsal
from tests import standin

_TWO_RECORDS = (
    "data.train=[mitdb/106,mitdb/119] data.val=[] data.strips=[] data.test_strips=[] data.spliced=0"
)
# Overrides for less data than each experiment has by default. That leaves the counts of a step as they are.
_EXPERIMENTS = {
    "holter": _TWO_RECORDS,
    "detector": _TWO_RECORDS,
    "records": "data=ptbxl data.train=[1,2,3,4,5] data.val=[6] data.test=[]",
    "beats": "data.train=[mitdb/106,mitdb/119,mitdb/209]",
    "nebf_paper": "",
    "st": "data.minutes=1",
    "aiqp_narx": "data=simulated_cohort data.patients=4",
}
# The first step also builds the optimiser's state.
_UNCOUNTED_STEPS = 1
_COUNTED_STEPS = 4
_COUNTS = ("blocking copies", "other copies", "waits", "operations")
# Operations whose names begin so set memory aside or look at it in another way, and start nothing on a device.
_NO_WORK = ("empty", "resize", "set_", "_unsafe_view", "lift_fresh", "detach", "item", "_local_scalar")
# The profiler's names of torch's operations begin with this.
_TORCH_PREFIX = "aten::"


class _Enough(BaseException):
    """Ends a run before it is saved and scored."""


def _train_with(callback: Callback, overrides: list[str]) -> None:
    """Train quietly until the callback raises `_Enough`. It takes the place of the run's `Rehearsal`."""
    original_fit = Trainer.fit

    def fit_with_callback(trainer: Any, *arguments: Any, **options: Any) -> None:
        others = [other for other in trainer.callbacks if not isinstance(other, Rehearsal)]
        trainer.callbacks = [*others, callback]
        original_fit(trainer, *arguments, **options)

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Trainer, "fit", fit_with_callback),
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(_Enough),
    ):
        train([*overrides, f"hydra.run.dir={folder}"])


def _does_work(operation: str) -> bool:
    return not operation.startswith(_NO_WORK)


class _StandInCounter(Callback):
    """Counts from the end of one step to the end of another, so that fetching the batches is included."""

    def __init__(self) -> None:
        self._steps = 0

    def on_train_batch_end(self, *_: Any) -> None:
        self._steps += 1
        if self._steps == _UNCOUNTED_STEPS:
            standin.operations.clear()
            standin.traffic.clear()
        if self._steps == _UNCOUNTED_STEPS + _COUNTED_STEPS:
            working = [count for operation, count in standin.operations.items() if _does_work(operation)]
            self.counts = standin.traffic.copy()
            self.counts["operations"] = sum(working)
            raise _Enough


def count_on_standin(overrides: list[str]) -> dict[str, float]:
    """Return the mean counts of a step. The stand-in must be installed."""
    counter = _StandInCounter()
    _train_with(counter, [*overrides, f"trainer.accelerator={standin.NAME}"])
    return {name: counter.counts[name] / _COUNTED_STEPS for name in _COUNTS}


def _print_standin_table(experiments: list[str]) -> None:
    standin.install()
    print_headings("A step of", *(name.capitalize() for name in _COUNTS))
    for experiment in experiments:
        counts = count_on_standin([f"experiment={experiment}", *_EXPERIMENTS[experiment].split()])
        print_row(f"`{experiment}`", *(f"{count:,.4g}" for count in counts.values()))


class _SecondStepProfiler(Callback):
    """Counts the calls of each of torch's operations in the second step. The first step does the compiling."""

    def __init__(self) -> None:
        self._profile: Any = None

    def on_train_batch_end(self, *_: Any) -> None:
        if self._profile is None:
            self._profile = torch.profiler.profile()
            self._profile.start()
            return
        self._profile.stop()
        events = filter(_is_outermost_operation, self._profile.events())
        self.calls = Counter(event.name.removeprefix(_TORCH_PREFIX) for event in events)
        raise _Enough


def _is_outermost_operation(event: Any) -> bool:
    """Tell whether a profiler's event is an operation of torch that no other one has called."""
    if not event.name.startswith(_TORCH_PREFIX):
        return False
    caller = event.cpu_parent
    while caller is not None:
        if caller.name.startswith(_TORCH_PREFIX):
            return False
        caller = caller.cpu_parent
    return True


def _is_view(operation: str) -> bool:
    packet = getattr(torch.ops.aten, operation)
    return any(getattr(packet, overload).is_view for overload in packet.overloads())


def _always_the_first_batch() -> contextlib.AbstractContextManager[Any]:
    """Make the loader of `holter` give the same batch of two leads in every step."""
    draw = loader._Batches.__getitem__
    drawn: list[Any] = []

    def first_batch(dataset: Any, number: int) -> Any:
        if not drawn:
            drawn.append(draw(dataset, 0) | {"leads": 2})
        return drawn[0]

    return patch.object(loader._Batches, "__getitem__", first_batch)


def _print_compiled() -> None:
    profiler = _SecondStepProfiler()
    overrides = ["experiment=holter", *_TWO_RECORDS.split(), "compile=true", "trainer.accelerator=cpu"]
    # With one batch nothing is compiled twice, so each loop that was generated runs once in a step.
    with _always_the_first_batch():
        _train_with(profiler, overrides)
    loops = metrics.generated_kernel_count

    calls = 0
    for operation, count in profiler.calls.items():
        if _does_work(operation) and not _is_view(operation):
            calls += count
    total = loops + calls
    print(f"holter, compiled: {total} operations: {loops} generated loops, and {calls} calls of torch.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiments", nargs="*", default=list(_EXPERIMENTS))
    parser.add_argument("--compile", action="store_true")
    arguments = parser.parse_args()
    if arguments.compile:
        _print_compiled()
    else:
        _print_standin_table(arguments.experiments)


if __name__ == "__main__":
    main()
