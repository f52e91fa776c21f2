"""Fail first: after a run's first step, try all that would otherwise fail only after its last."""

import os
import random
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer

from ecgnets.errors import EcgnetsError
from ecgnets.models import Model, load_model, save_model

_SAVING_REMEDY = (
    "The constructor's arguments must be plain values that build the same layers again, and every weight must "
    "exist by the time it returns."
)
# A file under a folder of one of these names is not the user's code.
_LIBRARIES = {"site-packages", "dist-packages", "ecgnets"}
# A fault quotes at most so many characters of its cause.
_LONGEST_CAUSE = 300


class Rehearsal(Callback):
    """Saves, loads and scores the model once, after the first batch. The training does not notice.

    Args:
        model: returns the model as it stands.
        try_scoring: scores a loaded model on a little data, and may write to the folder that it is given.
        contract: what the task asks of a network, as the remedy for a fault.

    Attributes:
        has_stepped: whether the first batch is through.
    """

    def __init__(
        self, model: Callable[[], Model], try_scoring: Callable[[Model, Path], None], contract: str
    ) -> None:
        self._model = model
        self._try_scoring = try_scoring
        self._contract = contract
        self.has_stepped = False

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if self.has_stepped:
            return
        self.has_stepped = True
        with tempfile.TemporaryDirectory() as scratch, _random_numbers_kept(trainer.strategy.root_device):
            folder = Path(scratch)
            try:
                save_model(self._model(), folder / "model")
                loaded = load_model(folder / "model")
            except EcgnetsError as error:
                cause = error.__cause__ or error
                raise fault("could not be saved and loaded again", cause, _SAVING_REMEDY) from error
            with explained("could not be scored once it was saved and loaded", self._contract):
                self._try_scoring(loaded, folder)


@contextmanager
def explained(what_failed: str, remedy: str) -> Iterator[None]:
    """Turn an error that was not written for users into a `fault`."""
    try:
        yield
    except EcgnetsError:
        raise
    except Exception as error:  # a user's code may raise anything
        raise fault(what_failed, error, remedy) from error


def fault(what_failed: str, error: BaseException, remedy: str) -> EcgnetsError:
    """Return the error for a fault at the start of a run, with the last line of the user's code before it."""
    if os.environ.get("ECGNETS_DEBUG"):
        traceback.print_exception(error)

    frames = traceback.extract_tb(error.__traceback__)
    users_frames = [frame for frame in frames if _is_users(Path(frame.filename))]
    place = ""
    if users_frames:
        innermost = users_frames[-1]
        place = f", at {innermost.filename}:{innermost.lineno}"

    cause = " ".join(str(error).split())[:_LONGEST_CAUSE]
    return EcgnetsError(
        f"The model {what_failed} ({type(error).__name__}: {cause}{place}), so the run stops at its start. "
        f"{remedy} ECGNETS_DEBUG=1 prints the traceback."
    )


def _is_users(file: Path) -> bool:
    standard_library = Path(os.__file__).parent
    return _LIBRARIES.isdisjoint(file.parts) and not file.is_relative_to(standard_library)


@contextmanager
def _random_numbers_kept(device: torch.device) -> Iterator[None]:
    """Leave the global generators of Python, NumPy and torch as they were before the block."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    cuda_devices = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(devices=cuda_devices):
        yield
    random.setstate(python_state)
    np.random.set_state(numpy_state)  # noqa: NPY002
