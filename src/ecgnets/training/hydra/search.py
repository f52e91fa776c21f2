"""Fit an Optuna search to its experiment, and let it go on from the trials in its storage."""

import hashlib
import math
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from ecgnets.training.hydra.overrides import override_key
from ecgnets.training.hydra.sweep_folder import FREE_KEYS

# That of conf/sweep/search.yaml.
_BASIS_SPACE = {"model.n_units": "range(4,33)", "init.width_scale": "interval(0.5,5.0)"}
_RAW_LEAD_WIDTHS = "choice(32,48,64)"
# Learning rates are drawn within this factor of the experiment's own.
_LR_FACTOR = 5


def is_search(sweeper: DictConfig) -> bool:
    """Whether the sweeper optimises what the runs return."""
    return "direction" in sweeper


def worst_score(sweeper: DictConfig) -> float:
    """What a failed run returns."""
    return math.inf if is_search(sweeper) and "min" in str(sweeper.direction) else -math.inf


def fit_search(config: DictConfig) -> None:
    """Give the search a validation split, and parameters that matter to its network. In place."""
    data = config.data
    space = config.hydra.sweeper.params
    searched = {*map(override_key, config.hydra.overrides.task), *(space or ())}
    with read_write(config.hydra), open_dict(config.hydra):
        if "fold" in data and data.fold is None and not data.get("val") and "data.fold" not in searched:
            config.hydra.overrides.task.append("data.fold=0")
            print("These data have no validation split, so the search validates on data.fold=0.")
        # On raw leads, the encoder and its training decide the score, and not the few units after it.
        if "batch_s" in data and space and _BASIS_SPACE.items() <= dict(space).items():
            lr = config.optimizer.lr
            own = {"optimizer.lr": f"tag(log,interval({lr / _LR_FACTOR:.3e},{lr * _LR_FACTOR:.3e}))"}
            if "width" in config.model and not config.get("start_from"):
                own["model.width"] = _RAW_LEAD_WIDTHS
            given = {key: values for key, values in space.items() if key not in _BASIS_SPACE}
            config.hydra.sweeper.params = own | given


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
        begun = sum(study.n_trials for study in studies if study.study_name == sweeper.study_name)
        if not begun:
            return False
        if sweeper.sampler.get("seed") is not None:
            sweeper.sampler.seed += begun
        config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='after{begun}_${{hydra.job.num}}'")
    print(f"The study {sweeper.study_name} has {begun} trials. Going on with {sweeper.n_trials} more.")
    return True


def _study_name(config: DictConfig) -> str:
    """The same search gets the same name, and another in the same storage does not mix with it."""
    typed = sorted(item for item in config.hydra.overrides.task if override_key(item) not in FREE_KEYS)
    space = OmegaConf.to_yaml(config.hydra.sweeper.params or {}, sort_keys=True)
    return f"ecgnets-{hashlib.sha256(repr((typed, space)).encode()).hexdigest()[:8]}"
