"""``ecgnets train``: hand the command line to Hydra, and run each job that it makes."""

import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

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
from ecgnets.training.hydra.search import continue_search, fit_search, is_search, worst_score
from ecgnets.training.hydra.sweep_folder import ERROR_FILE, claim_folder, note_failure
from ecgnets.training.launch import sweep_listeners


class _SweepRefused(BaseException):
    """Carries its cause out of a callback, where Hydra would turn an ordinary error into a warning."""


class _NothingToOptimise(UsageError):
    """No trial of this search would have a score."""


def train(arguments: Sequence[str]) -> int:
    """Run one training or a sweep, and return the exit status."""
    sweeps: list[Path] = []

    def begin(config: DictConfig) -> None:
        try:
            cleanup.enter_context(_begin_sweep(config))
        except EcgnetsError as error:
            raise _SweepRefused(error) from None
        sweeps.append(Path(config.hydra.sweep.dir))

    with ExitStack() as cleanup:
        sweep_listeners.append(begin)
        cleanup.callback(sweep_listeners.remove, begin)
        try:
            launch(arguments)
        except _SweepRefused as refusal:
            raise refusal.args[0] from None
    return _report_sweep(sweeps[0]) if sweeps else 0


def _begin_sweep(config: DictConfig) -> AbstractContextManager[None]:
    """Settle the sweep's settings and folder. Return what must hold while it runs."""
    sweeper = config.hydra.sweeper
    if is_search(sweeper):
        fit_search(config)
    continues = bool(sweeper.get("storage")) and continue_search(config)
    claim_folder(config, continues)
    if not _uses_submitit(config.hydra):
        return nullcontext()
    from ecgnets.training.hydra.cluster import following_jobs

    return following_jobs(config)


def _uses_submitit(hydra_config: Any) -> bool:
    return "submitit" in hydra_config.launcher._target_


def launch(arguments: Sequence[str], from_python: bool = False) -> Path | None:
    """Hand the arguments to Hydra. Return the folder, if they made a single run."""
    command_line = sys.argv
    flags, overrides = split_flags(arguments)
    if resumed := resumed_run(overrides):
        flags, overrides = resuming(resumed, flags, overrides)
    config_dir = (given := flag_value(flags, "--config-dir", "-cd")) and Path(given).absolute()
    if config_dir and not config_dir.is_dir():
        raise UsageError(
            f"{config_dir}: there is no such folder of configurations. Give it with --config-dir."
        )
    folders = config_dir or None, recorded_origin(resumed).cwd if resumed else Path.cwd()
    overrides = completed(overrides) + ([] if is_first_process() else ["hydra.output_subdir=null"])
    failures: list[EcgnetsError] = []
    finished: list[Path] = []

    def job(config: DictConfig) -> float | None:
        from ecgnets.training.hydra.user_code import look_beside

        look_beside(*folders)
        hydra_config = HydraConfig.get()
        # Lightning starts its other processes by repeating the real command line.
        with _command_line(command_line):
            if hydra_config.mode == RunMode.MULTIRUN:
                return _sweep_job(config, hydra_config)
            try:
                _train(config, hydra_config, resumed is not None, from_python)
                finished.append(Path(hydra_config.runtime.output_dir))
            except EcgnetsError as error:
                # Passing through Hydra, it would gain a line that lists every override.
                failures.append(error)
            return None

    # Hydra reads sys.argv, and unless asked for full errors it prints them itself and exits with 1.
    with _command_line(["ecgnets train", *flags, *overrides]), _full_errors():
        try:
            hydra.main(CONFIG_PATH, "train", version_base="1.3")(job)()
        except (HydraException, OmegaConfBaseException) as error:
            raise explain(error, overrides) from error
    if failures:
        raise failures[0]
    return finished[0] if finished else None


@contextmanager
def _command_line(words: list[str]) -> Iterator[None]:
    before = sys.argv
    sys.argv = words
    try:
        yield
    finally:
        sys.argv = before


@contextmanager
def _full_errors() -> Iterator[None]:
    """The whole environment is put back, since Lightning's launchers write their ranks into it."""
    before = os.environ.copy()
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _report_sweep(folder: Path) -> int:
    failures = sorted(folder.rglob(ERROR_FILE))
    for path in failures:
        print(f"error: run {path.parent} failed: {path.read_text().splitlines()[0]}", file=sys.stderr)
    if any(folder.rglob("metrics.json")):
        print(f"Compare the runs with: ecgnets rank {folder}")
        if not any(folder.rglob("*.png")):
            print("With --export-best, that also draws the best run's figures.")
    elif failures and all(path.read_text().startswith("refused") for path in failures):
        return 2
    return 1 if failures else 0


def _sweep_job(config: DictConfig, hydra_config: Any) -> float | None:
    """Return the metric that a search optimises. A failure is noted, and the other runs go on."""
    folder = Path(hydra_config.runtime.output_dir)
    searches = is_search(hydra_config.sweeper)
    try:
        if searches and not config.metric.startswith("val/"):
            raise _NothingToOptimise(
                f"metric={config.metric} would choose hyperparameters on other than validation data. "
                "Use one that starts with val/, such as val/score."
            )
        with _job_context(config, hydra_config):
            metrics = _train(config, hydra_config)
        if not metrics:  # a rank above 0, whose answer the launcher ignores
            return None
        if searches and config.metric not in metrics:
            known = [name for name in metrics if name.startswith("val/")]
            remedy = suggest(config.metric, known) if known else "Give the data a validation split."
            raise _NothingToOptimise(f"The first trial has no metric '{config.metric}'. {remedy}")
        return metrics.get(config.metric)
    except Exception as error:
        if isinstance(error.__context__, SystemExit):  # a signal to end is meant for the whole sweep
            raise SystemExit(
                "The sweep was stopped. To go on, repeat the command with resume=true."
            ) from None
        kind = "refused" if isinstance(error, UsageError) else "stopped"
        details = "" if isinstance(error, EcgnetsError) else traceback.format_exc()
        message = f"{kind}: {' '.join(str(error).split())}\n{details}"
        if is_first_process():
            note_failure(folder, message)
        else:
            print(message, file=sys.stderr)
        if isinstance(error, _NothingToOptimise):
            raise
        return worst_score(hydra_config.sweeper)


def _job_context(config: DictConfig, hydra_config: Any) -> AbstractContextManager[None]:
    if not _uses_submitit(hydra_config):
        return nullcontext()
    from ecgnets.training.hydra.cluster import as_a_job

    return as_a_job(config)


def _train(
    config: DictConfig, hydra_config: Any, resumed: bool = False, from_python: bool = False
) -> dict[str, float]:
    from ecgnets.training.checkpoints import keep_released_recipe
    from ecgnets.training.hydra.settings import anchor_paths, check_settings, settle_extras

    folder = Path(hydra_config.runtime.output_dir)
    check_settings(config, hydra_config.overrides.task)
    keep_released_recipe(config, folder, list(map(override_key, hydra_config.overrides.task)))
    settle_extras(config, alone=hydra_config.mode != RunMode.MULTIRUN)
    paths = anchor_paths(config)
    task = hydra.utils.get_class(config.task)(config, folder)
    trainer = task.prepare()
    on_slurm = hydra_config.launcher._target_.endswith("SlurmLauncher")
    if trainer.world_size > 1 and hydra_config.mode == RunMode.MULTIRUN and not on_slurm:
        raise UsageError(
            "Several processes for one run (DDP) inside a sweep would hang, since each would start the sweep "
            "again. Use trainer.devices=1 with hydra/launcher=joblib, or hydra/launcher=submitit_slurm with "
            "hydra.launcher.tasks_per_node equal to trainer.devices."
        )
    if trainer.world_size > 1 and from_python:
        raise UsageError(
            "Several processes would each start your program or notebook again. Use trainer.devices=1 here, "
            "or the command ecgnets train."
        )
    if trainer.is_global_zero:
        (folder / ERROR_FILE).unlink(missing_ok=True)
        if resumed:
            task.on_accepted = partial(record_resumption, folder, hydra_config, paths)
    return dict(task.train(trainer))
