"""Fit an Optuna search to its experiment, and let it go on from the trials in its storage."""

import hashlib
import math
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from ecgnets.training.hydra.overrides import override_key
from ecgnets.training.hydra.sweep_folder import FREE_KEYS

# That of conf/sweep/search.yaml.
_BASIS_SPACE = {"model.n_units": "range(4,33)", "init.width_scale": "interval(0.5,5.0)"}
# The values of model.width that a search on raw leads tries.
_RAW_LEAD_WIDTHS = "choice(32,48,64)"
# Learning rates are drawn within this factor of the experiment's own.
_LR_FACTOR = 5


def is_search(sweeper: DictConfig) -> bool:
    """Whether the sweeper optimises what the runs return."""
    return "direction" in sweeper


def worst_score(sweeper: DictConfig) -> float:
    """Return the score that a failed run gives the sweeper."""
    minimises = is_search(sweeper) and "min" in str(sweeper.direction)
    return math.inf if minimises else -math.inf


def fit_search(config: DictConfig) -> None:
    """Give the search a validation split, and parameters that matter to its network. In place."""
    space = config.hydra.sweeper.params
    with read_write(config.hydra), open_dict(config.hydra):
        if _lacks_validation(config):
            config.hydra.overrides.task.append("data.fold=0")
            print("These data have no validation split, so the search validates on data.fold=0.")

        is_on_raw_leads = "batch_s" in config.data
        if is_on_raw_leads and space and _BASIS_SPACE.items() <= dict(space).items():
            users_space = {key: values for key, values in space.items() if key not in _BASIS_SPACE}
            config.hydra.sweeper.params = _raw_lead_space(config) | users_space


def _lacks_validation(config: DictConfig) -> bool:
    """Whether the data have folds, but nothing gives the trials a fold or another split to validate on."""
    data = config.data
    if "fold" not in data or data.fold is not None or data.get("val"):
        return False
    typed_keys = [override_key(item) for item in config.hydra.overrides.task]
    searched_keys = config.hydra.sweeper.params or ()
    return "data.fold" not in (*typed_keys, *searched_keys)


def _raw_lead_space(config: DictConfig) -> dict[str, str]:
    """Return what to search on raw leads, where the encoder decides the score, and not the few units after it."""
    lowest_lr = config.optimizer.lr / _LR_FACTOR
    highest_lr = config.optimizer.lr * _LR_FACTOR
    space = {"optimizer.lr": f"tag(log,interval({lowest_lr:.3e},{highest_lr:.3e}))"}
    if "width" in config.model and not config.get("start_from"):
        space["model.width"] = _RAW_LEAD_WIDTHS
    return space


def continue_search(config: DictConfig) -> bool:
    """Adjust the sweeper's settings in place, before Hydra builds it. Return whether there are earlier trials.

    On its own it would open a new study each time. Given a name, it would draw the same first trials again
    from the same seed, and write them over the earlier runs.
    """
    import optuna

    sweeper: Any = config.hydra.sweeper
    with read_write(config.hydra):
        sweeper.study_name = sweeper.study_name or _study_name(config)
        studies = optuna.get_all_study_summaries(sweeper.storage)
        n_earlier = sum(study.n_trials for study in studies if study.study_name == sweeper.study_name)
        if not n_earlier:
            return False
        if sweeper.sampler.get("seed") is not None:
            sweeper.sampler.seed += n_earlier
        config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='after{n_earlier}_${{hydra.job.num}}'")
    print(f"The study {sweeper.study_name} has {n_earlier} trials. Going on with {sweeper.n_trials} more.")
    return True


def _study_name(config: DictConfig) -> str:
    """Return a name that is the same for the same search, so that another in the storage does not mix with it."""
    typed = sorted(item for item in config.hydra.overrides.task if override_key(item) not in FREE_KEYS)
    space = OmegaConf.to_yaml(config.hydra.sweeper.params or {}, sort_keys=True)
    description = repr((typed, space))
    checksum = hashlib.sha256(description.encode()).hexdigest()
    return f"ecgnets-{checksum[:8]}"
