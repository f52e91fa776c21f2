"""Let an Optuna search go on from the trials in its storage."""

import hashlib
from typing import Any

from omegaconf import DictConfig, OmegaConf, read_write

from ecgnets.training.hydra.overrides import override_key

# A search may go on with these changed, since they do not alter a trial's score.
_FREE_KEYS = ("figures", "export", "logger", "workers", "trainer.accelerator", "trainer.devices")


def continue_search(config: DictConfig) -> None:
    """Adjust the sweeper's settings in place, before Hydra builds it.

    On its own it would open a new study each time. Given a name, it would draw the same first trials again
    from the same seed, and write them over the earlier runs.
    """
    import optuna

    sweeper: Any = config.hydra.sweeper
    with read_write(config.hydra):
        sweeper.study_name = sweeper.study_name or _study_name(config)
        studies = optuna.get_all_study_summaries(sweeper.storage)
        begun = sum(study.n_trials for study in studies if study.study_name == sweeper.study_name)
        if not begun:
            return
        if sweeper.sampler.get("seed") is not None:
            sweeper.sampler.seed += begun
        config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='after{begun}_\\${{hydra.job.num}}'")
    print(f"The study {sweeper.study_name} has {begun} trials. Going on with {sweeper.n_trials} more.")


def _study_name(config: DictConfig) -> str:
    """The same search gets the same name, and another in the same storage does not mix with it."""
    typed = sorted(item for item in config.hydra.overrides.task if override_key(item) not in _FREE_KEYS)
    space = OmegaConf.to_yaml(config.hydra.sweeper.params or {}, sort_keys=True)
    return f"ecgnets-{hashlib.sha256(repr((typed, space)).encode()).hexdigest()[:8]}"
