"""``ecgnets evaluate``: score a run's saved model, on its own or other data."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.utils import get_class
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.models import load_model
from ecgnets.training.hydra.overrides import (
    CHOICES,
    completed,
    compose_config,
    explain,
    flatten,
    override_key,
    override_value,
    unknown_key,
)
from ecgnets.training.hydra.settings import check_settings


def evaluate(arguments: Sequence[str]) -> dict[str, float]:
    """Score the model of ``run=DIR``. The run's own results stay as they are."""
    run, out = override_value(arguments, "run"), override_value(arguments, "hydra.run.dir")
    if not run:
        raise UsageError("Say which run to score: ecgnets evaluate run=DIR.")
    if out and Path(out).resolve() == Path(run).resolve():
        raise UsageError(f"{out}: holds the run's own results. Give hydra.run.dir another folder.")
    model = load_model(run)
    overrides = [
        item for item in completed(arguments) if override_key(item).split(".")[0] not in ("run", "hydra")
    ]
    recorded = [
        folder / "config.yaml"
        for folder in (Path(run), Path(run).parent if Path(run).name == "model" else None)
        if folder
    ]
    try:
        config = _configuration(next(filter(Path.is_file, recorded), None), run, overrides)
        check_settings(config, overrides, groups=["data"])
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from error
    task = get_class(config.task)(config, Path(out).absolute() if out else _unused_folder())
    return dict(task.report(model))


def _unused_folder() -> Path:
    return Path(f"outputs/{datetime.now():%Y-%m-%d/%H-%M-%S-%f}-evaluation").absolute()


def _configuration(recorded: Path | None, run: str, overrides: list[str]) -> DictConfig:
    """Start from what the run recorded, so that later changes to the defaults do not alter its score."""
    choices = [item for item in overrides if override_key(item) in CHOICES]
    chosen = set(map(override_key, choices))
    if recorded is None and not chosen & {"data", "experiment"}:
        raise UsageError(
            f"{run}: has no config.yaml to say what data to use. Add experiment=NAME or data=NAME."
        )
    if recorded is None or "experiment" in chosen:
        return compose_config(overrides)
    try:
        config: Any = OmegaConf.load(recorded)
        known = list(flatten(OmegaConf.to_container(config)))  # type: ignore[arg-type]
    except Exception as error:  # YAML's errors are not OmegaConf's
        raise EcgnetsError(f"{recorded}: is damaged. Restore it, or add experiment=NAME.") from error
    if "data" in chosen:
        config.data = compose_config(choices).data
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
