"""The share of ``experiment=holter``'s time that is tensor code, which would follow a GPU: for docs/speed.md.

    OMP_NUM_THREADS=1 python -m benchmarks.holter_share

This runs the whole experiment with a warm cache, but for one epoch, and scales that epoch to the experiment's number.
The rest of the time is reading, drawing stretches, Lightning, scoring and export. All times are CPU time.
"""

import contextlib
import io
import tempfile
import time
from collections import defaultdict
from typing import Any, NamedTuple
from unittest.mock import patch

from ecgnets import cli
from ecgnets.datamodules.holter.labelling import HolterData
from ecgnets.training.holter_module import HolterModule
from ecgnets.training.holter_task import HolterTask
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.hydra.settings import build


class Times(NamedTuple):
    """The seconds of one epoch, of the tensor code within it, and of all that a run does only once."""

    epoch_s: float
    tensor_s: float
    once_s: float


def timed(owner: type, method: str, seconds: dict[str, float]) -> contextlib.AbstractContextManager[Any]:
    """Add the time of a method's calls to ``seconds``, under its name. Calls after the training do not count."""
    original = getattr(owner, method)

    def timed_method(*arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        result = original(*arguments, **options)
        has_training_ended = "run_trainer" in seconds
        if not has_training_ended:
            seconds[method] += time.process_time() - start
        return result

    return patch.object(owner, method, timed_method)


def time_run_of_one_epoch() -> Times:
    seconds: dict[str, float] = defaultdict(float)
    with (
        timed(HolterData, "examples", seconds),
        # The optimiser's step holds the forward and the backward pass.
        timed(HolterModule, "optimizer_step", seconds),
        timed(HolterTask, "run_trainer", seconds),
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        start = time.process_time()
        status = cli.main(["train", "experiment=holter", "trainer.max_epochs=1", f"hydra.run.dir={folder}"])
        run_s = time.process_time() - start
    if status != 0:
        raise SystemExit(1)

    epoch_s = seconds["run_trainer"]
    tensor_s = seconds["examples"] + seconds["optimizer_step"]
    return Times(epoch_s, tensor_s, once_s=run_s - epoch_s)


def main() -> None:
    config = compose_config(["experiment=holter"])
    build(config, "data").pools  # noqa: B018  (fills the cache)
    epoch_s, tensor_s, once_s = time_run_of_one_epoch()
    print(f"An epoch: {epoch_s:.1f} s, of which {tensor_s:.1f} s are tensor code. Once: {once_s:.0f} s.")

    epochs = config.trainer.max_epochs
    whole_s = once_s + epochs * epoch_s
    tensor_share = epochs * tensor_s / whole_s
    print(f"Of {whole_s / 60:.0f} minutes for {epochs} epochs, {tensor_share:.0%} follow the device.")


if __name__ == "__main__":
    main()
