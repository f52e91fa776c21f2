"""The callback that conf/train.yaml gives Hydra. Saved runs hold its path.

Only Hydra knows a sweep's composed configuration, and it shows it only to a callback that it builds itself. That
callback cannot own the sweep: it is pickled into every job, and Hydra does not call ``on_multirun_end`` after an
error. So the caller owns the sweep, and `at_sweep_start` lends the callback one function for the length of a block.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ecgnets.errors import EcgnetsError

# Bound only within `at_sweep_start`, and only for the thread that entered it.
_begin_sweep: ContextVar[Callable[[DictConfig], None] | None] = ContextVar("begin_sweep", default=None)


class _SweepRefused(BaseException):
    """Carries an error out of a callback, where Hydra would turn an ordinary one into a warning."""

    def __init__(self, error: EcgnetsError) -> None:
        self.error = error


class SweepEnd(Callback):
    """Hands over a sweep's configuration before the sweeper is built from it."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        begin = _begin_sweep.get()
        if begin is None:
            return
        try:
            begin(config)
        except EcgnetsError as error:
            raise _SweepRefused(error) from None


@contextmanager
def at_sweep_start(begin: Callable[[DictConfig], None]) -> Iterator[None]:
    """Call ``begin`` if Hydra starts a sweep within the block.

    It may change the configuration in place. An `EcgnetsError` that it raises stops the sweep, and leaves the block.
    """
    token = _begin_sweep.set(begin)
    try:
        yield
    except _SweepRefused as refusal:
        raise refusal.error from None
    finally:
        _begin_sweep.reset(token)
