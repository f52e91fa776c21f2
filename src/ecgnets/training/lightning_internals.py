"""Every use of the private attributes of Lightning's objects. Look here first when a new release breaks a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import Logger


@contextmanager
def counted_step(module: LightningModule) -> Iterator[Any]:
    """Yield the bare optimiser, and count its step in ``trainer.global_step``.

    The public way to count a step is that of Lightning's wrapper, which would hide the closure from the optimiser.
    """
    wrapper: Any = module.optimizers()
    wrapper._on_before_step()
    yield wrapper.optimizer
    wrapper._on_after_step()


def loggers_step(trainer: Trainer) -> int:
    """Return the step under which Lightning logs. Unlike ``global_step``, it grows without an optimiser too."""
    return trainer.fit_loop.epoch_loop._batches_that_stepped


def started_wandb_run(logger: Logger) -> Any:
    """Return the run of a W&B logger, or None if it has none. Its public ``experiment`` would start one."""
    return getattr(logger, "_experiment", None)


def keep_logged_value_in_place(module: LightningModule, name: str) -> None:
    """Stop Lightning from moving the accumulator of a value that was just logged, and is always on the CPU.

    On every call of ``log`` it searches the accumulator for tensors to move to the value's device. That takes a
    third as long as an epoch of a small network.
    """
    accumulators = getattr(module.trainer, "_results", None) or {}
    accumulator = accumulators.get(f"{module._current_fx_name}.{name}")
    if accumulator is not None:
        accumulator.to = _stay


def _stay(*_: Any, **__: Any) -> None:
    """Stand in for the ``to`` of something that need not move."""
