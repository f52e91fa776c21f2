"""The share of ``experiment=holter``'s time that is tensor code, which would follow a GPU.

``python -m benchmarks.holter_share`` runs the whole experiment with a warm cache, but for one epoch, and scales that
epoch to the experiment's number. The rest is reading, drawing stretches, Lightning, scoring and export.
"""

import contextlib
import io
import tempfile
import time
from collections import defaultdict
from typing import Any
from unittest.mock import patch

from ecgnets.cli import main
from ecgnets.datamodules.holter.labelling import HolterData
from ecgnets.training.holter_module import HolterModule
from ecgnets.training.holter_task import HolterTask
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.hydra.settings import build

seconds: dict[str, float] = defaultdict(float)


def timed(owner: type, method: str) -> Any:
    """Add up the CPU time of a method's calls, but for those after the training."""
    original = getattr(owner, method)

    def wrapper(*arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        result = original(*arguments, **options)
        if "run_trainer" not in seconds:
            seconds[method] += time.process_time() - start
        return result

    return patch.object(owner, method, wrapper)


if __name__ == "__main__":
    config = compose_config(["experiment=holter"])
    build(config, "data").pools  # noqa: B018  (fills the cache)
    # The optimiser's step holds the forward and the backward pass.
    with (
        timed(HolterData, "examples"),
        timed(HolterModule, "optimizer_step"),
        timed(HolterTask, "run_trainer"),
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        start = time.process_time()
        if main(["train", "experiment=holter", "trainer.max_epochs=1", f"hydra.run.dir={folder}"]):
            raise SystemExit(1)
        once = time.process_time() - start - seconds["run_trainer"]
    epochs = config.trainer.max_epochs
    tensors = seconds["examples"] + seconds["optimizer_step"]
    whole = once + epochs * seconds["run_trainer"]
    print(
        f"An epoch: {seconds['run_trainer']:.1f} s, of which {tensors:.1f} s are tensor code. Once: {once:.0f} s."
    )
    print(
        f"Of {whole / 60:.0f} minutes for {epochs} epochs, {epochs * tensors / whole:.0%} follow the device."
    )
