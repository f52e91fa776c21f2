"""What a training step asks of a device: copies to it, waits for it, and operations on it.

``python -m benchmarks.device_steps [EXPERIMENT...]`` counts on the stand-in device of the tests, which is no GPU.
With ``--compile``, it counts the operations of `holter` under ``compile=true`` instead. That is on the CPU, since
the compiler has no code for the stand-in, and takes some minutes.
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

from ecgnets.datamodules.holter import loader
from ecgnets.training import train
from ecgnets.training.rehearsal import Rehearsal
from tests import standin

_FEW_LEADS = "data.train=[mitdb/106,mitdb/119] data.val=[] data.strips=[] data.test_strips=[] data.spliced=0"
_COHORT = "data=simulated_cohort data.patients=4"
# Less data than each has by default. That leaves the counts of a step as they are.
_EXPERIMENTS = {
    "holter": _FEW_LEADS,
    "detector": _FEW_LEADS,
    "records": "data=ptbxl data.train=[1,2,3,4,5] data.val=[6] data.test=[]",
    "beats": "data.train=[mitdb/106,mitdb/119,mitdb/209]",
    "nebf_paper": "",
    "st": "data.minutes=1",
    "aiqp_narx": _COHORT,
}
# The first step also builds the optimiser's state.
_UNCOUNTED = 1
_COUNTED = 4
# These set memory aside or look at it in another way, and start nothing on a device.
_NO_WORK = ("empty", "resize", "set_", "_unsafe_view", "lift_fresh", "detach", "item", "_local_scalar")


class _Enough(BaseException):
    """Ends a run before it is saved and scored."""


def _run(arguments: list[str], callback: Callback) -> None:
    def with_callback(trainer: Any, *others: Any, **options: Any) -> None:
        trainer.callbacks = [each for each in trainer.callbacks if not isinstance(each, Rehearsal)]
        trainer.callbacks.append(callback)
        fit(trainer, *others, **options)

    fit = Trainer.fit
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Trainer, "fit", with_callback),
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(_Enough),
    ):
        train([*arguments, f"hydra.run.dir={folder}"])


class _OnStandIn(Callback):
    """Counts from the end of one step to the end of another, so that fetching the batches is included."""

    def __init__(self) -> None:
        self._steps = 0

    def on_train_batch_end(self, *_: Any) -> None:
        self._steps += 1
        if self._steps == _UNCOUNTED:
            standin.operations.clear()
            standin.traffic.clear()
        if self._steps == _UNCOUNTED + _COUNTED:
            self.counts = standin.traffic.copy()
            self.counts["operations"] = sum(
                count for name, count in standin.operations.items() if _does_work(name)
            )
            raise _Enough


def _does_work(name: str) -> bool:
    return not name.startswith(_NO_WORK)


def count_on_standin(arguments: list[str]) -> dict[str, float]:
    """Return the mean counts of a step. The stand-in must be installed."""
    counter = _OnStandIn()
    _run([*arguments, f"trainer.accelerator={standin.NAME}"], counter)
    names = ("blocking copies", "other copies", "waits", "operations")
    return {name: counter.counts[name] / _COUNTED for name in names}


class _Compiled(Callback):
    """Profiles the second step. Every batch is the same, so each loop that was generated runs once in it."""

    def __init__(self) -> None:
        self._profile: Any = None

    def on_train_batch_end(self, *_: Any) -> None:
        if self._profile is None:
            self._profile = torch.profiler.profile()
            self._profile.start()
            return
        self._profile.stop()
        self.calls = Counter(
            event.name.removeprefix("aten::") for event in self._profile.events() if _is_outermost(event)
        )
        raise _Enough


def _is_outermost(event: Any) -> bool:
    parent = event.cpu_parent
    while parent is not None and not parent.name.startswith("aten::"):
        parent = parent.cpu_parent
    return event.name.startswith("aten::") and parent is None


def _is_view(name: str) -> bool:
    packet = getattr(torch.ops.aten, name)
    return any(getattr(packet, overload).is_view for overload in packet.overloads())


def _report_compiled() -> None:
    batches: list[Any] = []
    draw = loader._Batches.__getitem__

    def same_batch(dataset: Any, number: int) -> Any:
        batches[:] = batches or [draw(dataset, 0) | {"leads": 2}]
        return batches[0]

    counter = _Compiled()
    settings = ["compile=true", "trainer.accelerator=cpu"]
    with patch.object(loader._Batches, "__getitem__", same_batch):
        _run(["experiment=holter", *_FEW_LEADS.split(), *settings], counter)
    calls = sum(count for name, count in counter.calls.items() if _does_work(name) and not _is_view(name))
    loops = metrics.generated_kernel_count
    print(
        f"holter, compiled: {loops + calls} operations: {loops} generated loops, and {calls} calls of torch."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(_EXPERIMENTS))
    parser.add_argument("--compile", action="store_true")
    options = parser.parse_args()
    if options.compile:
        _report_compiled()
        raise SystemExit
    standin.install()
    print("| A step of | Blocking copies | Other copies | Waits | Operations |\n|---|---|---|---|---|")
    for experiment in options.experiments:
        counts = count_on_standin([f"experiment={experiment}", *_EXPERIMENTS[experiment].split()])
        print(
            f"| `{experiment}` |", " | ".join(f"{count:,.4g}" for count in counts.values()), "|", flush=True
        )
