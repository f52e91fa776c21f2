"""The beginning and the end of a sweep, in the process that launches it."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from ecgnets.training.hydra.search import continue_search, fit_search, is_search
from ecgnets.training.hydra.sweep_folder import ERROR_FILE, claim_folder


def uses_submitit(hydra_config: Any) -> bool:
    """Whether the runs are submitit's jobs, on Slurm or on this machine."""
    return "submitit" in hydra_config.launcher._target_


class Sweep:
    """The sweep that a command may turn out to be.

    Args:
        while_running: takes what must hold until the last run has ended. Its owner closes it.
    """

    def __init__(self, while_running: ExitStack) -> None:
        self._while_running = while_running
        self._folder: Path | None = None

    def begin(self, config: DictConfig) -> None:
        """Settle the sweep's settings, in place, and claim its folder."""
        sweeper = config.hydra.sweeper
        if is_search(sweeper):
            fit_search(config)
        continues_search = bool(sweeper.get("storage")) and continue_search(config)
        claim_folder(config, continues_search)

        if uses_submitit(config.hydra):
            from ecgnets.training.hydra.cluster import following_jobs

            self._while_running.enter_context(following_jobs(config))
        self._folder = Path(config.hydra.sweep.dir)

    def report(self) -> int:
        """Print how the runs ended, and return the exit status.

        That is 2 if every run was refused, 1 if any failed, and otherwise 0, as it is if no sweep began.
        """
        folder = self._folder
        if folder is None:
            return 0

        reasons = []
        for path in sorted(folder.rglob(ERROR_FILE)):
            reason = path.read_text().splitlines()[0]
            print(f"error: run {path.parent} failed: {reason}", file=sys.stderr)
            reasons.append(reason)

        if any(folder.rglob("metrics.json")):
            print(f"Compare the runs with: ecgnets rank {folder}")
            if not any(folder.rglob("*.png")):
                print("With --export-best, that also draws the best run's figures.")
        elif reasons and all(reason.startswith("refused") for reason in reasons):
            return 2
        return 1 if reasons else 0
