"""``ecgnets train``: hand the command line to Hydra, and run each job that it makes.

Hydra composes a configuration for each run, and calls `_Jobs.run` with it. A single run is done in this process.
The runs of a sweep may be pickled and sent to others, so they report through their folders. Lightning and torch
are imported only once a job starts, which keeps ``--help`` and a mistyped key quick.
"""

import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from ecgnets._pipes import watching_for_closed_pipes
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.hydra.overrides import (
    CONFIG_PATH,
    completed,
    explain,
    flag_value,
    is_first_process,
    override_key,
    split_flags,
)
from ecgnets.training.hydra.records import record_resumption, recorded_origin, resumed_run, resuming
from ecgnets.training.hydra.search import is_search, worst_score
from ecgnets.training.hydra.sweep import Sweep, uses_submitit
from ecgnets.training.hydra.sweep_folder import ERROR_FILE, note_failure
from ecgnets.training.launch import at_sweep_start


class _NothingToOptimise(UsageError):
    """No trial of this search would have a score."""


def train(arguments: Sequence[str]) -> int:
    """Run one training or a sweep, and return the exit status."""
    with ExitStack() as while_running:
        sweep = Sweep(while_running)
        with at_sweep_start(sweep.begin):
            launch(arguments)
    return sweep.report()


def launch(arguments: Sequence[str], from_python: bool = False) -> Path | None:
    """Hand the arguments to Hydra. Return the folder, if they made a single run."""
    flags, overrides = split_flags(arguments)
    resumed = resumed_run(overrides)
    if resumed:
        flags, overrides = resuming(resumed, flags, overrides)

    jobs = _Jobs(
        config_dir=_config_dir(flags),
        started_in=recorded_origin(resumed).cwd if resumed else Path.cwd(),
        is_resumed=resumed is not None,
        from_python=from_python,
    )
    overrides = completed(overrides)
    if not is_first_process():
        overrides.append("hydra.output_subdir=null")
    _run_hydra(jobs, flags, overrides)

    if jobs.failure is not None:
        raise jobs.failure
    return jobs.finished_run


def _config_dir(flags: Sequence[str]) -> Path | None:
    """Return the user's own folder of configurations, if the flags name one."""
    given = flag_value(flags, "--config-dir", "-cd")
    if not given:
        return None
    folder = Path(given).absolute()
    if not folder.is_dir():
        raise UsageError(f"{folder}: there is no such folder of configurations. Give it with --config-dir.")
    return folder


@dataclass
class _Jobs:
    """What the jobs of one command share, and what became of its single run.

    Attributes:
        config_dir: a folder in which to look for the user's own modules.
        started_in: another such folder.
        from_python: the caller is a program or a notebook, and not the command.
    """

    config_dir: Path | None
    started_in: Path | None
    is_resumed: bool
    from_python: bool
    finished_run: Path | None = None
    failure: EcgnetsError | None = None

    def run(self, config: DictConfig) -> float | None:
        """Do one run. In a sweep, return the metric that a search optimises."""
        from ecgnets.training.hydra.user_code import look_beside

        look_beside(self.config_dir, self.started_in)
        hydra_config = HydraConfig.get()
        if hydra_config.mode == RunMode.MULTIRUN:
            return _sweep_job(config, hydra_config)

        try:
            _train(config, hydra_config, self.is_resumed, self.from_python)
            self.finished_run = Path(hydra_config.runtime.output_dir)
        except EcgnetsError as error:
            # Passing through Hydra, it would gain a line that lists every override.
            self.failure = error
        return None


def _run_hydra(jobs: _Jobs, flags: list[str], overrides: list[str]) -> None:
    """Call ``hydra.main`` on these arguments.

    Two libraries read ``sys.argv``. Hydra takes its arguments from nowhere else, and has parsed them before its
    first job. Lightning, within a job, starts its other processes by repeating the real command line. So Hydra's
    arguments stand in ``sys.argv`` only until a job starts.
    """
    real_command_line = sys.argv

    def job(config: DictConfig) -> float | None:
        sys.argv = real_command_line
        return jobs.run(config)

    sys.argv = ["ecgnets train", *flags, *overrides]
    try:
        with _environment_restored():
            # Without this, Hydra prints an error itself and exits with 1.
            os.environ["HYDRA_FULL_ERROR"] = "1"
            hydra_main = hydra.main(CONFIG_PATH, "train", version_base="1.3")(job)
            hydra_main()
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from error
    finally:
        sys.argv = real_command_line


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Put the whole environment back afterwards, since Lightning's launchers write their ranks into it."""
    before = os.environ.copy()
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _sweep_job(config: DictConfig, hydra_config: Any) -> float | None:
    """Return the metric that a search optimises. A failure is noted, and the other runs go on."""
    try:
        # A launcher's worker has streams of its own, which the command's watch does not reach.
        with watching_for_closed_pipes():
            return _train_for_metric(config, hydra_config)
    except Exception as error:
        if isinstance(error.__context__, SystemExit):  # a signal to end is meant for the whole sweep
            raise SystemExit(
                "The sweep was stopped. To go on, repeat the command with resume=true."
            ) from None
        _report_failure(error, Path(hydra_config.runtime.output_dir))
        if isinstance(error, _NothingToOptimise):
            raise
        return worst_score(hydra_config.sweeper)


def _train_for_metric(config: DictConfig, hydra_config: Any) -> float | None:
    """Do one run of a sweep, and return its value of ``config.metric``."""
    is_trial = is_search(hydra_config.sweeper)
    if is_trial and not config.metric.startswith("val/"):
        raise _NothingToOptimise(
            f"metric={config.metric} would choose hyperparameters on other than validation data. "
            "Use one that starts with val/, such as val/score."
        )

    with _job_context(config, hydra_config):
        metrics = _train(config, hydra_config)
    if not metrics:  # a rank above 0, whose answer the launcher ignores
        return None

    if is_trial and config.metric not in metrics:
        known = [name for name in metrics if name.startswith("val/")]
        remedy = suggest(config.metric, known) if known else "Give the data a validation split."
        raise _NothingToOptimise(f"The first trial has no metric '{config.metric}'. {remedy}")
    return metrics.get(config.metric)


def _report_failure(error: Exception, folder: Path) -> None:
    """Leave the error that is being handled in the run's folder. Only the first process may write there."""
    kind = "refused" if isinstance(error, UsageError) else "stopped"
    one_line = " ".join(str(error).split())
    details = "" if isinstance(error, EcgnetsError) else traceback.format_exc()
    message = f"{kind}: {one_line}\n{details}"
    if is_first_process():
        note_failure(folder, message)
    else:
        print(message, file=sys.stderr)


def _job_context(config: DictConfig, hydra_config: Any) -> AbstractContextManager[None]:
    """Return what must hold while a run of a sweep trains."""
    if not uses_submitit(hydra_config):
        return nullcontext()
    from ecgnets.training.hydra.cluster import as_a_job

    return as_a_job(config)


def _train(
    config: DictConfig, hydra_config: Any, resumed: bool = False, from_python: bool = False
) -> dict[str, float]:
    """Check and settle the configuration, and train its task. Return the metrics; on ranks above 0, none."""
    from ecgnets.training.checkpoints import keep_released_recipe
    from ecgnets.training.hydra.settings import anchor_paths, check_settings, settle_extras

    folder = Path(hydra_config.runtime.output_dir)
    overrides = hydra_config.overrides.task
    check_settings(config, overrides)
    keep_released_recipe(config, folder, [override_key(item) for item in overrides])
    settle_extras(config, alone=hydra_config.mode != RunMode.MULTIRUN)
    data_paths = anchor_paths(config)

    task_class = hydra.utils.get_class(config.task)
    task = task_class(config, folder)
    trainer = task.prepare()
    if trainer.world_size > 1:
        _check_can_start_processes(hydra_config, from_python)

    if trainer.is_global_zero:
        (folder / ERROR_FILE).unlink(missing_ok=True)
        if resumed:
            task.on_accepted = partial(record_resumption, folder, hydra_config, data_paths)
    return dict(task.train(trainer))


def _check_can_start_processes(hydra_config: Any, from_python: bool) -> None:
    """Refuse DDP where repeating the command line, as Lightning does, would start more than this run."""
    is_on_slurm = hydra_config.launcher._target_.endswith("SlurmLauncher")
    if hydra_config.mode == RunMode.MULTIRUN and not is_on_slurm:
        raise UsageError(
            "Several processes for one run (DDP) inside a sweep would hang, since each would start the sweep "
            "again. Use trainer.devices=1 with hydra/launcher=joblib, or hydra/launcher=submitit_slurm with "
            "hydra.launcher.tasks_per_node equal to trainer.devices."
        )
    if from_python:
        raise UsageError(
            "Several processes would each start your program or notebook again. Use trainer.devices=1 here, "
            "or the command ecgnets train."
        )
