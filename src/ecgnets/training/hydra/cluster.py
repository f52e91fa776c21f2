"""A sweep whose runs are submitit's jobs: one that is killed fails alone, and one that is requeued resumes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig
from submitit import Job
from submitit.core.utils import UncompletedJobError

from ecgnets._slurm import OutOfTime, how_it_ended, stopping_on_signals, watching_the_queue
from ecgnets.errors import EcgnetsError
from ecgnets.training.hydra.records import read_yaml
from ecgnets.training.hydra.search import worst_score
from ecgnets.training.hydra.sweep_folder import begun_runs, note_failure


@contextmanager
def following_jobs(config: DictConfig) -> Iterator[None]:
    """In the process that submits, count a job that is lost as a failed run.

    Hydra's launcher would end at the first one, with a traceback. It has no hook for this, so submitit's
    ``Job.results`` is replaced within the block.
    """
    sweep = Path(config.hydra.sweep.dir)
    usual_results = Job.results

    def results_or_failure(job: Any) -> list[Any]:
        try:
            return usual_results(job)
        except UncompletedJobError:
            if not job.task_id:  # of a job's several tasks, the first speaks for all
                message = f"stopped: job {job.job_id} {how_it_ended(job)}. See {job.paths.stderr}.\n"
                note_failure(_folder_of(job, sweep), message)
            result = JobReturn(status=JobStatus.COMPLETED)
            result.return_value = worst_score(config.hydra.sweeper)
            return [result]

    with watching_the_queue(), patch.object(Job, "results", results_or_failure):
        yield


def _folder_of(job: Any, sweep: Path) -> Path:
    """Return the folder of the run that a job was to do."""
    for run in begun_runs(sweep):
        recorded = read_yaml(run / ".hydra" / "hydra.yaml")["hydra"]
        if recorded["job"]["id"] == job.job_id:
            return run
    # It never began. Hydra's launcher gives a job its number as the third argument.
    number = job.submission().args[2]
    return sweep / str(number)


@contextmanager
def as_a_job(config: DictConfig) -> Iterator[None]:
    """In the job itself, resume if Slurm has requeued it, and stop on Slurm's signals."""
    n_restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
    if n_restarts:
        config.resume = True
    try:
        with stopping_on_signals():
            yield
    except OutOfTime:
        raise EcgnetsError(
            "it ran out of time too often. Repeat the sweep with resume=true and a larger "
            "hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
        ) from None
