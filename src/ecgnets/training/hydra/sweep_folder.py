"""What a sweep's folder holds: which sweep it is, and which runs it was to have."""

import shutil
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from ecgnets._files import written_whole
from ecgnets.errors import UsageError
from ecgnets.training.hydra.overrides import override_key
from ecgnets.training.hydra.records import read_yaml

ERROR_FILE = "error.txt"
# Hydra's own record of a grid. It writes none for a search.
_RECORD = "multirun.yaml"
# A sweep is the same with these changed, since they do not alter a run's score.
FREE_KEYS = ("figures", "export", "logger", "workers", "resume", "trainer.accelerator", "trainer.devices")


def begun_runs(sweep: Path) -> list[Path]:
    """Return the folders of the runs, whether they finished or not."""
    return sorted(path.parents[1] for path in sweep.rglob(".hydra/overrides.yaml"))


def note_failure(run: Path, message: str) -> None:
    """Leave the reason in a run's folder, and no result that could pass for its own."""
    (run / "metrics.json").unlink(missing_ok=True)
    with written_whole(run / ERROR_FILE) as draft:
        draft.write_text(message)


def claim_folder(config: DictConfig, continues_search: bool) -> None:
    """Record the sweep in its folder. Refuse one whose runs it would overwrite, or be mixed with."""
    folder = Path(config.hydra.sweep.dir)
    now: Any = OmegaConf.to_container(config.hydra)
    numbered = [run.parents[1] for run in folder.glob("*/.hydra/overrides.yaml")]
    then = _recorded(folder)
    is_same = _identity(then) == _identity(now) if then else continues_search
    # Whoever names the runs' folders has chosen which sweeps share one.
    if numbered and not is_same and now["sweep"]["subdir"] == "${hydra.job.num}":
        if not all(map(_holds_only_a_failure, numbered)):
            raise UsageError(
                f"{folder}: holds the runs of another sweep, which this one would overwrite. Give another "
                "hydra.sweep.dir, or remove that folder."
            )
        for run in numbered:
            shutil.rmtree(run)
    with written_whole(folder / _RECORD) as draft:
        OmegaConf.save(config, draft)


def planned_runs(sweep: Path) -> list[list[str]]:
    """Return the overrides of every run of a grid. A search has no plan."""
    hydra = _recorded(sweep)
    if not hydra or not hydra["sweeper"]["_target_"].endswith("BasicSweeper"):
        return []
    space = [f"{key}={values}" for key, values in (hydra["sweeper"]["params"] or {}).items()]
    try:
        overrides = OverridesParser.create().parse_overrides(space + hydra["overrides"]["task"])
        (batch,) = BasicSweeper.split_arguments(overrides, max_batch_size=None)
    except HydraException:  # a glob(), whose choices only the sweep itself could list
        return []
    return batch


def _recorded(sweep: Path) -> dict[str, Any] | None:
    return read_yaml(sweep / _RECORD)["hydra"] if (sweep / _RECORD).is_file() else None


def _identity(hydra: dict[str, Any]) -> object:
    sweeper = hydra["sweeper"]
    typed = [item for item in hydra["overrides"]["task"] if override_key(item) not in FREE_KEYS]
    # Without a storage a search starts again at folder 0, and must draw the same trials.
    draws = [sweeper.get(key) for key in ("n_trials", "sampler") if not sweeper.get("storage")]
    return typed, sweeper.get("params"), sweeper.get("storage"), draws


def _holds_only_a_failure(run: Path) -> bool:
    return {path.name for path in run.iterdir()} == {".hydra", ERROR_FILE}
