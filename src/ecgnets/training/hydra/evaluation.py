"""``ecgnets evaluate``: score a run's saved model, on its own or other data."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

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
    is_within,
    override_key,
    override_value,
    split_flags,
    unknown_key,
)
from ecgnets.training.hydra.records import Origin, read_yaml, recorded_origin
from ecgnets.training.hydra.settings import check_settings
from ecgnets.training.hydra.user_code import register_network
from ecgnets.training.trainer import check_trainer

# The data.* keys that say which data these are.
_SOURCE_KEYS = ("_target_", "path", "folder")
# Those that say how the data are split.
_SPLIT_KEYS = ("seed", "group", "val_share", "test_share")


def evaluate(arguments: Sequence[str]) -> dict[str, float]:
    """Score the model of ``run=DIR``. The run's own results stay as they are."""
    run, out, config_dir, overrides = _read_arguments(arguments)
    home = run_folder(run)
    origin = recorded_origin(home) if home else Origin()
    if config_dir:
        origin = Origin(Path.cwd(), Path(config_dir).absolute())
    look_beside(origin.config_dir, origin.cwd)

    # With no run, a user's network is known only once the configuration is.
    needs_config_first = config_dir and not home
    model = None if needs_config_first else open_model(run)
    recorded = home / "config.yaml" if home else None
    try:
        config = _configuration(recorded, run, overrides, origin.config_dir)
        check_settings(config, overrides, groups=["data"])
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from error
    if model is None:
        register_network(config)
        model = load_model(run)

    check_trainer(config.trainer)
    is_device_typed = override_value(overrides, "trainer.accelerator") is not None
    device = scoring_device(config.trainer, insist=is_device_typed)
    folder = Path(out).absolute() if out else _unused_folder()
    task = get_class(config.task)(config, folder)

    training_data = model.metadata["training_data"] or {}
    if recorded and not training_data.get("simulated"):
        _warn_of_new_split(read_yaml(recorded), config)

    model = task.on_device(model, device)
    weight = next(model.parameters())
    announce("Scoring", task.folder, weight.device, weight.dtype, processes=1)
    return dict(task.report(model))


class _Arguments(NamedTuple):
    """The values of ``run``, ``hydra.run.dir`` and ``--config-dir``, and the overrides of the configuration."""

    run: str
    out: str | None
    config_dir: str | None
    overrides: list[str]


def _read_arguments(arguments: Sequence[str]) -> _Arguments:
    flags, overrides = split_flags(arguments)
    config_dir = flag_value(flags, "--config-dir", "-cd")
    for flag in flags:
        if not flag.startswith(("--config-dir", "-cd")) and flag != config_dir:
            raise UsageError(f"evaluate has no option {flag}. See ecgnets evaluate --help.")

    run = override_value(overrides, "run")
    if not run:
        raise UsageError("Say which run to score: ecgnets evaluate run=DIR.")
    out = override_value(overrides, "hydra.run.dir")
    if out and Path(out).resolve() == Path(run).resolve():
        raise UsageError(f"{out}: holds the run's own results. Give hydra.run.dir another folder.")

    settings = []
    for item in completed(overrides):
        top_level_key = override_key(item).split(".")[0]
        if top_level_key not in ("run", "hydra"):
            settings.append(item)
    return _Arguments(run, out, config_dir, settings)


def _warn_of_new_split(recorded: dict[str, Any], config: DictConfig) -> None:
    """Warn if the run's own data are split anew, which puts samples that it has learnt into the test split."""
    then = OmegaConf.create(recorded).data
    now = config.data
    if any(then.get(key) != now.get(key) for key in _SOURCE_KEYS):
        return
    changed = [key for key in _SPLIT_KEYS if then.get(key) != now.get(key)]
    if changed:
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
    """Return the configuration to score with.

    It starts from what the run recorded, so that later changes to the defaults do not alter its score.
    """
    choices = [item for item in overrides if override_key(item) in CHOICES]
    chosen_groups = {override_key(item) for item in choices}
    if recorded is None and chosen_groups.isdisjoint({"data", "experiment"}):
        raise UsageError(
            f"{run}: has no config.yaml to say what data to use. Add experiment=NAME or data=NAME."
        )
    if recorded is None or "experiment" in chosen_groups:
        return compose_config(overrides, config_dir)

    try:
        config: Any = OmegaConf.load(recorded)
        known_keys = list(flatten(OmegaConf.to_container(config)))  # type: ignore[arg-type]
    except Exception as error:  # YAML's errors are not OmegaConf's
        raise EcgnetsError(f"{recorded}: is damaged. Restore it, or add experiment=NAME.") from error

    first_config = recorded.parent / ".hydra" / "config.yaml"
    if first_config.is_file() and read_yaml(first_config).get("figures") == "auto":
        config.figures = True  # left out only because the run was one of a sweep
    if "data" in chosen_groups:
        config.data = compose_config(choices, config_dir).data
        known_keys += [f"data.{key}" for key in config.data]

    settings = [item for item in overrides if item not in choices]
    _apply(settings, config, known_keys)
    return config


def _apply(overrides: list[str], config: DictConfig, known_keys: list[str]) -> None:
    """Set the overrides in a configuration that was loaded, and so did not pass through Hydra."""
    for override in OverridesParser.create().parse_overrides(overrides):
        if override.is_sweep_override():
            raise UsageError(
                f"{override.input_line}: evaluate takes one value for each key. For a list, use [a,b]."
            )
        key = override.key_or_group
        adds_key = override.is_add() or override.is_force_add()
        if not adds_key and not any(is_within(known, key) for known in known_keys):
            raise unknown_key(key, known_keys)
        OmegaConf.update(config, key, override.value(), merge=False, force_add=True)
