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
    """In the process that submits. Hydra's launcher would end at the first lost job, with a traceback."""
    sweep = Path(config.hydra.sweep.dir)
    results = Job.results

    def results_or_failure(job: Any) -> list[Any]:
        try:
            return results(job)
        except UncompletedJobError:
            if not job.task_id:
                message = f"stopped: job {job.job_id} {how_it_ended(job)}. See {job.paths.stderr}.\n"
                note_failure(_folder_of(job, sweep), message)
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=worst_score(config.hydra.sweeper))]

    with watching_the_queue(), patch.object(Job, "results", results_or_failure):
        yield


def _folder_of(job: Any, sweep: Path) -> Path:
    for run in begun_runs(sweep):
        if read_yaml(run / ".hydra" / "hydra.yaml")["hydra"]["job"]["id"] == job.job_id:
            return run
    # It never began. Hydra's launcher gives a job its number as the third argument.
    return sweep / str(job.submission().args[2])


@contextmanager
def as_a_job(config: DictConfig) -> Iterator[None]:
    """In the job itself."""
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)):
        config.resume = True
    try:
        with stopping_on_signals():
            yield
    except OutOfTime:
        raise EcgnetsError(
            "it ran out of time too often. Repeat the sweep with resume=true and a larger "
            "hydra.launcher.timeout_min or hydra.launcher.max_num_timeout."
        ) from None
