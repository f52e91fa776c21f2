"""``ecgnets evaluate``: score a run's saved model, on its own or other data."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.utils import get_class
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.models import load_model
from ecgnets.models.user_code import look_beside, open_model, run_folder
from ecgnets.training.hardware import announce, scoring_device
from ecgnets.training.hydra.overrides import (
    CHOICES,
    completed,
    compose_config,
    explain,
    flag_value,
    flatten,
    override_key,
    override_value,
    split_flags,
    unknown_key,
)
from ecgnets.training.hydra.records import Origin, read_yaml, recorded_origin
from ecgnets.training.hydra.settings import check_settings
from ecgnets.training.hydra.user_code import register_network
from ecgnets.training.trainer import check_trainer

_SPLIT_KEYS = ("seed", "group", "val_share", "test_share")


def evaluate(arguments: Sequence[str]) -> dict[str, float]:
    """Score the model of ``run=DIR``. The run's own results stay as they are."""
    flags, arguments = split_flags(arguments)
    run = override_value(arguments, "run")
    out = override_value(arguments, "hydra.run.dir")
    given_dir = flag_value(flags, "--config-dir", "-cd")
    if unknown := [
        flag for flag in flags if not flag.startswith(("--config-dir", "-cd")) and flag != given_dir
    ]:
        raise UsageError(f"evaluate has no option {unknown[0]}. See ecgnets evaluate --help.")
    if not run:
        raise UsageError("Say which run to score: ecgnets evaluate run=DIR.")
    if out and Path(out).resolve() == Path(run).resolve():
        raise UsageError(f"{out}: holds the run's own results. Give hydra.run.dir another folder.")
    overrides = [
        item for item in completed(arguments) if override_key(item).split(".")[0] not in ("run", "hydra")
    ]
    home = run_folder(run)
    origin = recorded_origin(home) if home else Origin()
    if given_dir:
        origin = Origin(Path.cwd(), Path(given_dir).absolute())
    look_beside(origin.config_dir, origin.cwd)
    # With no run, a user's network is known only once the configuration is.
    model = None if given_dir and not home else open_model(run)
    try:
        config = _configuration(home and home / "config.yaml", run, overrides, origin.config_dir)
        check_settings(config, overrides, groups=["data"])
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from error
    if model is None:
        register_network(config)
        model = load_model(run)
    check_trainer(config.trainer)
    device = scoring_device(
        config.trainer, insist=override_value(overrides, "trainer.accelerator") is not None
    )
    task = get_class(config.task)(config, Path(out).absolute() if out else _unused_folder())
    if home and not (model.metadata["training_data"] or {}).get("simulated"):
        _warn_of_new_split(read_yaml(home / "config.yaml"), config)
    model = task.on_device(model, device)
    weight = next(model.parameters())
    announce("Scoring", task.folder, weight.device, weight.dtype, 1)
    return dict(task.report(model))


def _warn_of_new_split(recorded: dict[str, Any], config: DictConfig) -> None:
    """The same data, dealt out anew, put samples that the model has learnt into the test split."""
    then = OmegaConf.create(recorded).data
    if any(then.get(key) != config.data.get(key) for key in ("_target_", "path", "folder")):
        return
    if changed := [key for key in _SPLIT_KEYS if then.get(key) != config.data.get(key)]:
        message = (
            f"data.{changed[0]} is not the run's, so the splits differ and the test split may hold samples that "
            "the model has learnt. Its score would flatter the model."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)


def _unused_folder() -> Path:
    return Path(f"outputs/{datetime.now():%Y-%m-%d/%H-%M-%S-%f}-evaluation").absolute()


def _configuration(
    recorded: Path | None, run: str, overrides: list[str], config_dir: Path | None
) -> DictConfig:
    """Start from what the run recorded, so that later changes to the defaults do not alter its score."""
    choices = [item for item in overrides if override_key(item) in CHOICES]
    chosen = set(map(override_key, choices))
    if recorded is None and not chosen & {"data", "experiment"}:
        raise UsageError(
            f"{run}: has no config.yaml to say what data to use. Add experiment=NAME or data=NAME."
        )
    if recorded is None or "experiment" in chosen:
        return compose_config(overrides, config_dir)
    try:
        config: Any = OmegaConf.load(recorded)
        known = list(flatten(OmegaConf.to_container(config)))  # type: ignore[arg-type]
    except Exception as error:  # YAML's errors are not OmegaConf's
        raise EcgnetsError(f"{recorded}: is damaged. Restore it, or add experiment=NAME.") from error
    started = recorded.parent / ".hydra" / "config.yaml"
    if started.is_file() and read_yaml(started).get("figures") == "auto":
        config.figures = True  # left out only because the run was one of a sweep
    if "data" in chosen:
        config.data = compose_config(choices, config_dir).data
        known += [f"data.{key}" for key in config.data]
    for override in OverridesParser.create().parse_overrides(
        [item for item in overrides if item not in choices]
    ):
        key = override.key_or_group
        if override.is_sweep_override():
            raise UsageError(
                f"{override.input_line}: evaluate takes one value for each key. For a list, use [a,b]."
            )
        if not (
            override.is_add() or override.is_force_add() or any(f"{k}.".startswith(f"{key}.") for k in known)
        ):
            raise unknown_key(key, known)
        OmegaConf.update(config, key, override.value(), merge=False, force_add=True)
    return config
